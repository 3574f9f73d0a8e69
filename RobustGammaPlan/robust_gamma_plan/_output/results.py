"""The folder of a plan or an audit."""

import os
from collections.abc import Collection
from pathlib import Path
from typing import Literal, get_args

from .._errors import InputError
from .._evaluate.whole_dose import whole_dose
from .._io.folder import whole_folder
from .._io.images import write_nrrd
from .._io.plan_file import plan_to_plain
from .._io.tables import dvh_table, write_csv, write_json
from .._planning.result import DoseResult, PlanResult
from .._records import suggestion
from .._report.page import naming, report
from .._slicer.process.scene_file import check_scene_file, write_scene_file

Export = Literal["dicom", "mrb"]


def check_exports(export: Collection[str]) -> None:
    for kind in [export] if isinstance(export, str) else export:
        if kind not in get_args(Export):
            raise InputError(f"There is no export {kind!r}; {suggestion(str(kind), get_args(Export))}")
    if "mrb" in export:
        check_scene_file()


def write_result(
    result: DoseResult,
    folder: str | os.PathLike[str],
    *,
    force: bool = False,
    export: Collection[Export] = (),
    patient: str | None = None,
) -> None:
    """Write the files of the command. The folder appears whole or not at all; `force` replaces results.

    The report names no one, unless `patient` is given.
    """
    check_exports(export)
    with whole_folder(Path(folder), force) as draft:
        fill_folder(result, draft, export, patient)


def fill_folder(
    result: DoseResult, folder: Path, export: Collection[Export] = (), patient: str | None = None
) -> None:
    job = result._job
    volumes = {"dose": result.dose, "dose-expected": result.expected_dose, "dose-sigma": result.dose_sigma}
    for name, volume in (volumes | result._all_volumes).items():
        write_nrrd(volume, folder / f"{name}.nrrd")
    dvhs = {"dvh": result._evaluation.dvhs, "dvh-summed-eqd2": result._summed_dvhs}
    for name, table in (
        {name: dvh_table(own) for name, own in dvhs.items() if own} | result._all_tables
    ).items():
        write_csv(table, folder / f"{name}.csv")
    if isinstance(result, PlanResult):
        write_json(plan_to_plain(result), folder / "plan.json", indent=None)
    (folder / "report.html").write_text(naming(report(result), patient), "utf-8", "replace")
    if "dicom" in export:
        from .._io.dicom.export import dose_files, with_roi_types, write_dicom  # pydicom is slow to import

        planned = result.dose
        if isinstance(result, PlanResult):
            planned = whole_dose(job, result._field.patches, result._delivery.dose_on)
        doses = dose_files(planned, result.dose, result.expected_dose)
        is_effective = "rbe" in result._facts or job.case._source.is_ion_dose
        source = with_roi_types(job.case, job.prescription.covered_gy, job.spec.body)
        structures = [structure for structure in job.case.structures if not structure.is_empty]
        write_dicom(folder, source, structures, doses, is_effective, job.spec.fractions)
    if "mrb" in export:
        write_scene_file(result, folder / "scene.mrb")
    write_json(result.summary, folder / "summary.json")
