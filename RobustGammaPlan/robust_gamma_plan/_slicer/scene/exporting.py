"""A plan in the scene as a report and as DICOM files."""

from pathlib import Path

from ..._anatomy.case import Case
from ..._errors import InputError
from ..._io.dicom.export import dose_files, write_dicom
from ..._io.folder import whole_folder
from ..._io.tables import write_json
from ..._report.page import naming
from .scene_in import read_volume
from .scene_out import PlanNodes, required, widest_dose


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
    doses = dose_files(
        *map(read_volume, (widest_dose(plan), plan.node("dose"), required(plan, "expectedDose")))
    )
    is_effective = plan.stored("plan")["spec"]["modality"] == "protons" or plan.stored("views").get(
        "is_ion_dose", False
    )
    folder = next(path for n in range(1, 10_000) if not (path := parent / f"RobustGammaPlan-{n}").exists())
    structures = [structure for structure in case.structures if not structure.is_empty]
    with whole_folder(folder) as draft:
        write_dicom(draft, case._source, structures, doses, is_effective)
        write_json(plan.summary, draft / "summary.json")
    return folder
