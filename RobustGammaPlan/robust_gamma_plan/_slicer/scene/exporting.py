"""A plan in the scene as a report and as DICOM files."""

from pathlib import Path
from typing import Any

from ..._anatomy.case import Case
from ..._anatomy.grid import Volume
from ..._errors import InputError
from ..._evaluate.whole_dose import whole_dose
from ..._io.dicom.export import dose_files, with_roi_types, write_dicom
from ..._io.folder import whole_folder
from ..._io.plan_file import recipe_from_plain, recomputed_field
from ..._io.tables import write_json
from ..._planning.preparation import prepare
from ..._report.page import naming
from ..._spec.plan_spec import spec_from_plain
from .scene_in import read_volume
from .scene_out import PlanNodes, required, widest_dose
from .waiting import aside


def save_report(plan: PlanNodes, path: Path, patient: str | None) -> None:
    page, draft = naming(required(plan, "report").GetText(), patient), path.with_name(f".{path.name}.draft")
    try:
        draft.write_text(page, "utf-8", "replace")
        draft.replace(path)
    except OSError as error:
        draft.unlink(missing_ok=True)
        raise InputError(f"Cannot write {path} ({error.strerror}); choose another place.") from error


def export_dicom(plan: PlanNodes, case: Case, parent: Path) -> Path:
    """Into a new folder in `parent`, which is returned."""
    nodes = plan.node("dose"), widest_dose(plan), required(plan, "expectedDose")
    stored = {part: plan.stored(part) for part in ("plan", "summary", "views")}
    fine, wide, expected = map(read_volume, nodes)
    wide = wide if plan.node("wideDose") else fine
    return aside("Writing DICOM", lambda: _export(stored, case, (wide, fine, expected), parent))


def _export(stored: dict[str, Any], case: Case, doses: tuple[Volume, Volume, Volume], parent: Path) -> Path:
    planned, fine, expected = doses
    spec = spec_from_plain(stored["plan"]["spec"])
    if "delivery" in stored["plan"]:  # the scene holds the dose finely only near the targets
        recipe, job = recipe_from_plain(stored["plan"], "The plan"), prepare(case, spec, is_audit=True)
        case = job.case
        planned = whole_dose(job, recomputed_field(recipe).patches, recipe.delivery.dose_on)
    is_effective = spec.modality == "protons" or stored["views"].get("is_ion_dose", False)
    source = with_roi_types(case, stored["summary"]["targets"], spec.body)
    folder = next(path for n in range(1, 10_000) if not (path := parent / f"RobustGammaPlan-{n}").exists())
    structures = [structure for structure in case.structures if not structure.is_empty]
    with whole_folder(folder) as draft:
        write_dicom(
            draft,
            source,
            structures,
            dose_files(planned, fine, expected),
            is_effective,
            spec.fractions,
        )
        write_json(stored["summary"], draft / "summary.json")
    return folder
