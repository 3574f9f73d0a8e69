"""A case and a spec from files."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from .._anatomy.case import Case
from .._records import read_json
from .._spec.error_model import MEASURED_GAMMA_KNIFE
from .._spec.plan_spec import PlanSpec, spec_from_plain
from .images import read_image, read_label_file

PathLike = str | os.PathLike[str]


def read_case(structures: PathLike | Sequence[PathLike], image: PathLike | None = None) -> Case:
    """Read one or more segmentation or mask files, and the CT or MR unless one of them is the body."""
    paths = [structures] if isinstance(structures, str | os.PathLike) else structures
    found = [structure for path in paths for structure in read_label_file(Path(path))]
    return Case(found, None if image is None else read_image(Path(image)))


def read_spec(path: PathLike) -> PlanSpec:
    """Read a spec file. Files that it names are looked for beside it."""
    path = Path(path)
    spec = spec_from_plain(read_json(path), path.name)
    if machine_file := spec.gamma_knife.machine_file:
        machine = replace(spec.gamma_knife, machine_file=str(path.parent.absolute() / machine_file))
        spec = replace(spec, gamma_knife=machine)
    if (landmarks := spec.errors.landmarks) and landmarks != MEASURED_GAMMA_KNIFE:
        spec = replace(spec, errors=replace(spec.errors, landmarks=str(path.parent.absolute() / landmarks)))
    return spec
