"""The built-in protocols. docs/protocols.md says which of their figures have been checked."""

from dataclasses import replace

from .error_model import ErrorModel, Move
from .protocol import POINT, Protocol

# Assumed, under daily image guidance. 2.5 Σ + 0.7 σ gives the usual margins of about 5, 2, 5 and 3 mm.
LUNG_ERRORS = ErrorModel(setup_sd_mm=1.5, rotation_sd_deg=1, random_sd_mm=1.5)
SPINE_ERRORS = ErrorModel(setup_sd_mm=0.7, rotation_sd_deg=0.5, random_sd_mm=0.5)
PELVIS_ERRORS = ErrorModel(setup_sd_mm=1.5, rotation_sd_deg=2, random_sd_mm=2)
NECK_ERRORS = ErrorModel(setup_sd_mm=1, rotation_sd_deg=1, random_sd_mm=1)
# Table 3.2 of the chance-constraint thesis.
SEVEN_SHIFTS = ErrorModel(
    setup_sd_mm=0,
    rotation_sd_deg=0,
    random_moves=(
        Move(probability=2),
        *(Move(shift_mm=mm) for mm in ((0, -5, 0), (0, 3, 0), (2, 0, 0), (-2, 0, 0), (0, 0, -3), (0, 0, 4))),
    ),
)


def _tg101(optic: tuple[float, float], brainstem: tuple[float, float], cochlea: float) -> dict[str, str]:
    """Threshold and maximum doses over the whole course. Benedict et al., Med Phys 37:4078 (2010)."""
    return {
        "optic": f"D0.2cc <= {optic[0]:g} Gy; {POINT} {optic[1]:g} Gy",
        "brainstem": f"D0.5cc <= {brainstem[0]:g} Gy; {POINT} {brainstem[1]:g} Gy",
        "cochlea": f"{POINT} {cochlea:g} Gy",
    }


_SINGLE = _tg101((8, 10), (10, 15), 9)
# Table 3.1 of the chance-constraint thesis.
_PROSTATE = {
    "bladder": "Dmax <= 81 Gy; V60Gy <= 50 %",
    "rectum": "Dmax <= 79.2 Gy; V25Gy <= 50 %; V50Gy <= 30 %; V60Gy <= 25 %; V73.8Gy <= 15 %",
    "femur": "Dmax <= 50 Gy",
}
# At rank 1, a goal comes before the coverage.
_LUNG = {
    "SpinalCord": f"{POINT} 18 Gy rank 1",
    "Esophagus": f"{POINT} 27 Gy",
    "BrachialPlex": f"{POINT} 24 Gy",
    "Heart": f"{POINT} 30 Gy",
    "Trachea": f"{POINT} 30 Gy",
    "Bronchus": f"{POINT} 30 Gy",
    "GreatVes": f"{POINT} 45 Gy",
    "Stomach": f"{POINT} 22.2 Gy",
    "Lungs": "V20Gy <= 10 %",
    "Chestwall": "V30Gy <= 30 cc rank 5",
}
_SPINE = {
    "SpinalCord": f"D0.35cc <= 10 Gy rank 1; {POINT} 14 Gy rank 1",
    "CaudaEquina": f"D5cc <= 14 Gy rank 1; {POINT} 16 Gy rank 1",
    "Esophagus": f"D5cc <= 11.9 Gy; {POINT} 15.4 Gy",
    "BrachialPlex": f"{POINT} 17.5 Gy",
    "Heart": f"{POINT} 22 Gy",
    "Trachea": f"{POINT} 20.2 Gy",
    "Bronchus": f"{POINT} 20.2 Gy",
    "GreatVes": f"{POINT} 37 Gy",
    "Stomach": f"{POINT} 12.4 Gy",
}
_CHHIP = {
    "Rectum": "V40.8Gy <= 60 %; V48.6Gy <= 50 %; V52.8Gy <= 30 %; V57Gy <= 15 %; V60Gy <= 3 %",
    "Bladder": "V40.8Gy <= 50 %; V48.6Gy <= 25 %; V60Gy <= 5 %",
    "Femur_Head": "V40.8Gy <= 50 %",
    "PenileBulb": "Dmean <= 20 Gy rank 5",
}
_HEAD_AND_NECK = {
    "SpinalCord": f"{POINT} 45 Gy rank 1",
    "Brainstem": f"{POINT} 54 Gy rank 1",
    "OpticNrv": f"{POINT} 54 Gy rank 1",
    "OpticChiasm": f"{POINT} 54 Gy rank 1",
    "BrachialPlex": f"{POINT} 66 Gy",
    "Mandible": f"{POINT} 73.5 Gy",
    "Parotid": "Dmean <= 26 Gy",
    "Cochlea": "Dmean <= 35 Gy",
    "Larynx": "Dmean <= 45 Gy rank 5",
    "Esophagus": "Dmean <= 34 Gy rank 5",
    "Cavity_Oral": "Dmean <= 30 Gy rank 5",
}


def _of_body(protocol: Protocol, errors: ErrorModel) -> Protocol:
    """The default modality, the Gamma Knife, reaches only the head."""
    return replace(protocol, modality="imrt", errors=errors, ptv_holds_errors=True)


# The name for the command and the API, and the title in the panel.
_LISTED = (
    (
        "schwannoma",
        "Schwannoma, 12 Gy",
        Protocol(12, _SINGLE | {"cochlea": "Dmean <= 4 Gy"}, goals_at_confidence=True),
    ),
    ("meningioma", "Meningioma, 14 Gy", Protocol(14, _SINGLE)),
    ("metastases", "Metastases, 20 Gy", Protocol(20, _SINGLE | {"brain": "V12Gy <= 10 cc"})),
    ("tg101-1", "TG-101 limits, 1 fraction", Protocol(None, _SINGLE)),
    ("tg101-3", "TG-101 limits, 3 fractions", Protocol(None, _tg101((15.3, 17.4), (18, 23.1), 17.1), 3)),
    ("tg101-5", "TG-101 limits, 5 fractions", Protocol(None, _tg101((23, 25), (23, 31), 25), 5)),
    (
        "trigeminal",
        "Trigeminal neuralgia, 80 Gy",
        Protocol(
            80,
            {"Brainstem": f"D0.5cc <= 10 Gy rank 1; {POINT} 15 Gy rank 1"},
            source="Kondziolka et al. and TG-101",
            style="stereotactic",
            prescribe="maximum",
            coverage_percent=50,  # a nerve is often drawn longer than the shot is wide
            max_shots=1,
        ),
    ),
    (
        "lung-sbrt",
        "Lung SBRT, 54 Gy in 3",
        _of_body(
            Protocol(
                54,
                _LUNG,
                3,
                source="RTOG 0618 and 0915",
                style="stereotactic",
                coverage_percent=95,
                bounds_fall_off=True,
            ),
            LUNG_ERRORS,
        ),
    ),
    (
        "spine-sbrt",
        "Spine SBRT, 16 Gy",
        _of_body(
            Protocol(16, _SPINE, source="RTOG 0631 and TG-101", style="stereotactic", coverage_percent=90),
            SPINE_ERRORS,
        ),
    ),
    (
        "head-and-neck",
        "Head and neck, 70 Gy in 35",
        _of_body(
            Protocol(
                70,
                _HEAD_AND_NECK,
                35,
                source="RTOG's trials and QUANTEC",
                style="conventional",
                coverage_percent=95,
                has_levels=True,
            ),
            NECK_ERRORS,
        ),
    ),
    (
        "prostate-60",
        "Prostate, 60 Gy in 20",
        _of_body(
            Protocol(
                60, _CHHIP, 20, source="CHHiP", style="conventional", prescribe="median", has_levels=True
            ),
            PELVIS_ERRORS,
        ),
    ),
    ("prostate", "Prostate, 82.8 Gy in 45", _of_body(Protocol(82.8, _PROSTATE, 45), SEVEN_SHIFTS)),
)
BY_NAME = {name: protocol for name, _, protocol in _LISTED}
PROTOCOLS = {title: protocol for _, title, protocol in _LISTED}
