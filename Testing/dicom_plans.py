"""RTPLANs that say no more than a course's fractions, beams and prescriptions."""

from pydicom import uid

from dicom_files import item


def write_plan_file(path, plan_uid, groups, prescriptions_gy=None):
    """`groups` has the number of fractions and the beams of each fraction group."""
    listed = [
        item(
            FractionGroupNumber=number,
            NumberOfFractionsPlanned=fractions,
            ReferencedBeamSequence=[item(ReferencedBeamNumber=beam) for beam in beams],
        )
        for number, (fractions, beams) in groups.items()
    ]
    references = [
        item(
            DoseReferenceStructureType=kind,
            DoseReferenceDescription=name,
            DoseReferenceType="TARGET",
            TargetPrescriptionDose=gy,
        )
        for kind, doses in (("COORDINATES", {"Point": 3}), ("SITE", prescriptions_gy or {}))
        for name, gy in doses.items()
    ]
    plan = item(SOPClassUID=uid.RTPlanStorage, SOPInstanceUID=plan_uid, Modality="RTPLAN")
    plan.update({"FractionGroupSequence": listed, "DoseReferenceSequence": references})
    path.parent.mkdir(parents=True, exist_ok=True)
    plan.save_as(path, implicit_vr=True, little_endian=True, enforce_file_format=True)
    return path
