"""A case and a spec from files."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from .._anatomy.case import Case
from .._records import read_json
from .._spec.plan_spec import PlanSpec, spec_from_plain
from .images import read_image, read_label_file

PathLike = str | os.PathLike[str]


def read_case(structures: PathLike | Sequence[PathLike], image: PathLike | None = None) -> Case:
    """Read one or more segmentation or mask files, and the CT or MR unless one of them is the body."""
    paths = [structures] if isinstance(structures, str | os.PathLike) else structures
    found = [structure for path in paths for structure in read_label_file(Path(path))]
    return Case(found, None if image is None else read_image(Path(image)))


def read_spec(path: PathLike) -> PlanSpec:
    """Read a spec file. A machine file that it names is looked for beside it."""
    path = Path(path)
    spec = spec_from_plain(read_json(path), path.name)
    if spec.gamma_knife.machine_file is None:
        return spec
    machine_file = str(path.parent.absolute() / spec.gamma_knife.machine_file)
    return replace(spec, gamma_knife=replace(spec.gamma_knife, machine_file=machine_file))
