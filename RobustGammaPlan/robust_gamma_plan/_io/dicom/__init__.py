"""DICOM images, RTSTRUCT and RTDOSE, in and out."""
