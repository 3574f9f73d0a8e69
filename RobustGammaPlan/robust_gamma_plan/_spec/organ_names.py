"""Which organ a structure is, by its name."""

import re

from .._records import plain_name

# Found anywhere in a name, a PRV's too. Scenes and saved protocols depend on these keys.
_LOOSE = {
    "brainstem": "brainstem",
    "cochlea": "cochlea",
    "optic": "optic|chiasm",
    "brain": "brain((-|minus)[gcp]tvs?)?$",
    "bladder": "(?<!gall)bladder",
    "rectum": "rect(um|al)",
    "femur": "fem(ur|oral)",
}
_SIDE = "(l|r|lt|rt|left|right)?"
_BOTH = "(both|total|whole|combined|bilateral)?"
# By the name in TG-263. These must be the whole name, so that no PRV, ring or cropped copy is taken.
_PAIRED = {
    "BrachialPlex": "brachialplex(us|s)?",
    "Bronchus": "(main|prox|proximal)?bronch(us|i|ialtree|tree)(main|prox)?|pbt|airwayprox",
    "Chestwall": "chestwall|cw",
    "Cochlea": "cochlea[es]?",
    "Femur_Head": "(femur|femoral|fem)(heads?)?|headoffemur",
    "OpticNrv": "optic(nrv|nerve)s?",
    "Parotid": "(glnd)?parotid(gland)?s?",
}
_SINGLE = {
    "Bladder": "(urinary)?bladder",
    "Brainstem": "brainstem",
    "CaudaEquina": "cauda(equina)?",
    "Cavity_Oral": "cavityoral|oralcavity",
    "Esophagus": "o?esophagus",
    "GreatVes": "greatves(sels?)?|a?aorta|v?venacava[si]?|svc|ivc|apulmonary|pulmonaryartery",
    "Heart": "heart|pericardium",
    "Larynx": "larynx",
    # Both together, with or without the tumour. A share of one lung would be twice as large.
    "Lungs": f"{_BOTH}lungs?{_BOTH}((minus)?(i?gtv|itv))?",
    "Mandible": "(bone)?mandible",
    "OpticChiasm": "(optic)?chiasma?",
    "PenileBulb": "penilebulb",
    "Rectum": "(ano)?rectum",
    "SpinalCord": "(partial)?(spinal)?cord|myelon",
    "Stomach": "stomach",
    "Trachea": "trachea",
}
_WHOLE = _SINGLE | {organ: f"{_SIDE}({pattern}){_SIDE}" for organ, pattern in _PAIRED.items()}


def organs_named(name: str) -> list[str]:
    """The keys under which a protocol may have goals for it, the best first."""
    plain = plain_name(name)
    letters = re.sub(r"[-.,()]", "", plain)
    return [
        plain,
        *(organ for organ, pattern in _WHOLE.items() if re.fullmatch(pattern, letters)),
        *(organ for organ, pattern in _LOOSE.items() if re.search(pattern, plain)),
    ]


def is_ptv(name: str) -> bool:
    return "ptv" in name.casefold()
