"""An exported proton dose is read back as one of ions, and not as a dose in EQD2."""

import numpy as np

from robust_gamma_plan import Grid, Volume, read_dose
from robust_gamma_plan._anatomy.phantoms import ellipsoid
from robust_gamma_plan._anatomy.source import Source
from robust_gamma_plan._io.dicom.export import write_dicom


def test_an_exported_proton_dose_is_not_suspected_of_being_in_eqd2(tmp_path):
    dose = Volume(np.full((4, 4, 4), 54.0), Grid((4, 4, 4), (-6, -6, -6), 4 * np.eye(3)))
    doses, structures = {"rtdose": ("planned dose", dose)}, [ellipsoid("T", 0, 4, spacing_mm=2)]
    write_dicom(tmp_path, Source(), structures, doses, is_effective=True, fractions=27)
    source = read_dose(tmp_path).source
    assert source.is_ion_dose and not source.may_be_eqd2 and source.course.fractions == 27
