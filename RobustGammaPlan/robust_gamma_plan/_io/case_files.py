"""A case and a spec from files."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from .._anatomy.case import Case
from .._anatomy.grid import Volume
from .._anatomy.slabs import Planes, planes_of_image
from .._anatomy.source import Source
from .._anatomy.structure import Structure
from .._errors import InputError
from .._records import read_json
from .._spec.error_model import MEASURED_GAMMA_KNIFE
from .._spec.plan_spec import PlanSpec, spec_from_plain
from .dicom import files
from .dicom.segmentation import Segmentation, read_segmentation
from .dicom.series import find_series, read_series
from .dicom.structure_set import StructureSet, read_structure_set
from .images import only_volume_in, read_image, read_masks, volumes_in
from .places import PathLike, files_in, paths_in, unzipping


def read_case(
    structures: PathLike | Sequence[PathLike],
    image: PathLike | None = None,
    *,
    patient_position: str | None = None,
) -> Case:
    """Read RTSTRUCT, segmentation or mask files, and the CT or MR unless one of them is the body.

    Each may also be a folder, a zip or a DICOMDIR. `patient_position`, such as "FFS", overrides the image's.
    """
    with unzipping() as on_disk:
        places = [on_disk(path) for path in paths_in(structures)]
        return _read_case(places, None if image is None else on_disk(Path(image)), patient_position)


def _read_case(places: list[Path], image: Path | None, given_position: str | None) -> Case:
    groups = [(place, _structure_files(place, image)) for place in places]
    sets = {path: _read_set(path) for _, paths in groups for path in paths if files.is_dicom(path)}
    source, volume, slices, position, read = Source(), None, list[Planes](), "", {}
    for path, one in sets.items():
        source = source.joined(one.source, str(next(iter(sets))), str(path))
    if image is not None and files.is_collection(image) and not _holds_dicom(image):
        image = only_volume_in(image, "CT or MR series")
    if image is not None and (image.is_dir() or files.is_dicom(image)):
        headers = find_series(image, source.frame_uid, {uid for s in sets.values() for uid in s.series_uids})
        series = read_series(headers)
        volume, position = Volume(series.volume.values, series.volume.grid), series.patient_position
        slices, source = [series.slices], series.volume.source.joined(source, "the image", "the contours")
        read["image"] = files.checksum(Path(header.filename) for header in headers)
    elif image is not None:
        plain, read["image"] = read_image(image), files.checksum([image])
        volume, slices = Volume(plain.values, plain.grid), planes_of_image(plain.grid)
        source = source.warned(*plain.source.warnings)
    found: list[Structure] = []
    for number, (place, paths) in enumerate(groups, 1):
        if paths[0] in sets:
            parts = [sets[path].structures(slices) for path in paths]
        else:
            masks, told = read_masks(paths, place.is_dir())
            if not masks:
                raise InputError(f"{place} holds no mask that can be read. {' '.join(told.warnings[:1])}")
            parts = [(masks, told)]
        for own, told in parts:
            found, source = found + own, source.joined(told, "the case", str(place))
        read[f"structures {number}"] = files.checksum(paths)
    if given_position is not None:
        stated, position = position, given_position.strip().upper()
        source = replace(source, is_position_known=bool(position))
        if stated and stated != position:
            source = source.warned(
                f"The patient is taken to lie {position}, as given, but the image says {stated}."
            )
    return Case(found, volume, patient_position=position or "HFS", _source=replace(source, checksums=read))


def _holds_dicom(place: Path) -> bool:
    return not place.is_dir() or any(map(files.is_dicom, files_in(place)))


def _structure_files(place: Path, image: Path | None) -> list[Path]:
    """The file itself; of many, the one RTSTRUCT, or else every SEG, or else every mask."""
    if not files.is_collection(place):
        return [place]
    headers = files.headers_in(place)
    contours, segments = files.of_modality(headers, "RTSTRUCT"), files.of_modality(headers, "SEG")
    if len(contours) > 1:
        names = ", ".join(map(str, contours[:8]))
        raise InputError(f"{place} holds {len(contours)} RTSTRUCT files; give one: {names}.")
    masks = [path for path in volumes_in(place) if image is None or path.resolve() != image.resolve()]
    if not (found := contours or segments or masks):
        raise InputError(f"{place} holds no RTSTRUCT, DICOM SEG or masks; export the structures too.")
    return found


def _read_set(path: Path) -> StructureSet | Segmentation:
    is_segmentation = files.open_dataset(path, headers_only=True).get("Modality") == "SEG"
    return read_segmentation(path) if is_segmentation else read_structure_set(path)


def read_spec(path: PathLike) -> PlanSpec:
    """Read a spec file. Files that it names are looked for beside it."""
    path = Path(path)
    spec = spec_from_plain(read_json(path), path.name)
    if machine_file := spec.gamma_knife.machine_file:
        machine = replace(spec.gamma_knife, machine_file=str(path.parent.absolute() / machine_file))
        spec = replace(spec, gamma_knife=machine)
    if machine_file := spec.beams.machine_file:
        spec = replace(
            spec, beams=replace(spec.beams, machine_file=str(path.parent.absolute() / machine_file))
        )
    if (landmarks := spec.errors.landmarks) and landmarks != MEASURED_GAMMA_KNIFE:
        spec = replace(spec, errors=replace(spec.errors, landmarks=str(path.parent.absolute() / landmarks)))
    return spec
