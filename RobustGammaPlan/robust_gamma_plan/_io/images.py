"""Images and label maps in the formats that ITK reads: NRRD, NIfTI, .seg.nrrd."""

from pathlib import Path
from typing import Any

import numpy as np
import SimpleITK as sitk

from .._anatomy.grid import MAX_VOXELS, Grid, Volume
from .._anatomy.source import Source, SourcedVolume
from .._anatomy.structure import Structure
from .._arrays import triple
from .._errors import InputError
from .nifti import read_sheared, sform_warnings
from .places import files_in

MAX_LABELS = 500
FEW_LABELS = 16
_SUFFIXES = (".seg.nrrd", ".nii.gz", ".nrrd", ".nhdr", ".nii", ".mha", ".mhd")


def read_image(path: Path, what: str = "the image") -> SourcedVolume:
    layers, grid, _ = _read(path)
    if len(layers) != 1:
        raise InputError(f"{path} has several values per voxel; give a plain CT or MR volume.")
    return SourcedVolume(layers[0], grid, Source().warned(*sform_warnings(path, grid, what)))


def volumes_in(folder: Path) -> list[Path]:
    return (
        [path for path in files_in(folder) if path.name.lower().endswith(_SUFFIXES)]
        if folder.is_dir()
        else []
    )


def only_volume_in(folder: Path, instead_of: str) -> Path:
    """The one NRRD or NIfTI file of a folder that lacks the DICOM that was looked for."""
    found = volumes_in(folder)
    if not found:
        raise InputError(f"{folder} holds no {instead_of}, and no NRRD or NIfTI file; check the path.")
    if len(found) > 1:
        names = ", ".join(map(str, found[:8]))
        raise InputError(
            f"{folder} holds no {instead_of}, and {len(found)} other volumes; give one: {names}."
        )
    return found[0]


def read_masks(paths: list[Path], is_folder: bool) -> tuple[list[Structure], Source]:
    """In a folder, images and doses often lie among the masks, and are left out by name."""
    found, source = [], Source()
    for path in paths:
        try:
            layers, grid, keys = _read(path)
            found += _structures(path, layers, grid, keys, is_folder)
            source = source.warned(*sform_warnings(path, grid, repr(_stem(path))))
        except InputError as error:
            if not is_folder:
                raise
            # Warnings reach the report, and a folder's name can be the patient's.
            source = source.without({_stem(path): str(error).replace(str(path), path.name)})
    return found, source


def _structures(
    path: Path, layers: Any, grid: Grid, keys: dict[str, str], may_be_image: bool
) -> list[Structure]:
    """Slicer's segments by their names; a mask by the file's stem; other labels as `stem_value`."""
    if layers.dtype.kind not in "biu" and not (layers.dtype.kind == "f" and np.isfinite(layers).all()):
        raise InputError(f"{path} holds NaN or values that are not labels; replace those voxels by 0.")
    if "Segment0_ID" in keys or "Segment0_Name" in keys:
        return _segments(keys, layers, grid, path)
    if len(layers) != 1:
        raise InputError(f"{path} has several values per voxel and names no segments; save it as .seg.nrrd.")
    stem, labels = _stem(path), np.unique(layers[layers != 0])
    if len(labels) and labels[0] > 0 and labels[-1] <= 1:  # a mask, or the share of each voxel inside
        return [Structure(stem, Volume(layers[0], grid))]
    is_grainy = may_be_image and len(labels) > FEW_LABELS and _is_grainy(layers[0])
    if is_grainy or len(labels) > MAX_LABELS or (labels < 0).any() or (labels % 1).any():
        raise InputError(f"{path} looks like an image, not labels; give a mask or a segmentation.")
    if len(labels) <= 1:
        return [Structure(stem, Volume(layers[0] != 0, grid))]
    return [Structure(f"{stem}_{int(label)}", Volume(layers[0] == label, grid)) for label in labels]


def write_nrrd(volume: Volume, path: Path) -> None:
    image = sitk.GetImageFromArray(np.ascontiguousarray(volume.values.T))
    image.SetOrigin(volume.grid.origin_mm.tolist())
    image.SetSpacing(volume.grid.spacing_mm.tolist())
    image.SetDirection((volume.grid.steps_mm / volume.grid.spacing_mm).ravel().tolist())
    try:
        # Dose hardly compresses; the maps of a scattered case are mostly smooth and large.
        sitk.WriteImage(image, str(path), volume.grid.size > 4_000_000, 1)
    except RuntimeError as error:
        raise OSError(f"cannot write {path.name}") from error


def _stem(path: Path) -> str:
    suffix = next((s for s in _SUFFIXES if path.name.lower().endswith(s)), path.suffix)
    return path.name[: len(path.name) - len(suffix)]


def _is_grainy(values: Any) -> bool:
    """Whether most voxels differ from the next, as in an 8-bit image and in no label map."""
    return bool(2 * np.count_nonzero(values[1:] != values[:-1]) > np.count_nonzero(values))


def _segments(keys: dict[str, str], layers: Any, grid: Grid, path: Path) -> list[Structure]:
    def field(index: int, key: str, default: str) -> str:
        return keys.get(f"Segment{index}_{key}", default)

    structures: list[Structure] = []
    while name := field(index := len(structures), "Name", "") or field(index, "ID", ""):
        try:
            # Files from before shared layers give each segment its own, with no label value.
            layer = layers[int(field(index, "Layer", str(index if len(layers) > 1 else 0)))]
            label = field(index, "LabelValue", "")
            mask = layer == int(label) if label else layer != 0
            colour = field(index, "Color", "").split()
            rgb = triple(colour) if colour else None
        except (ValueError, IndexError) as error:
            raise InputError(f"Segment {index} of {path} is damaged; save the file again.") from error
        name = name.encode(errors="surrogateescape").decode(errors="replace")
        structures.append(Structure(name, Volume(mask, grid), rgb))
    return structures


def _read(path: Path) -> tuple[Any, Grid, dict[str, str]]:
    """Values, [component, i, j, k], their grid, and the header's keys."""
    if not path.is_file():
        raise InputError(f"There is no file {path}; check the path.")
    if sheared := read_sheared(path):
        return sheared.values[None], sheared.grid, {}
    reader = sitk.ImageFileReader()
    reader.SetFileName(str(path))
    try:
        reader.ReadImageInformation()
        size = reader.GetSize()
        if len(size) < 3 or any(n != 1 for n in size[3:]):
            raise InputError(f"{path} has {len(size)} dimensions; give a three-dimensional volume.")
        if np.prod(size, dtype=float) * reader.GetNumberOfComponents() > MAX_VOXELS:
            raise InputError(f"{path} has more than {MAX_VOXELS:,} voxels; crop it to the patient.")
        image = reader.Execute()
    except RuntimeError as error:
        raise InputError(f"Cannot read {path} as a volume; give a complete NRRD or NIfTI file.") from error
    image = image if len(size) == 3 else image[(slice(None),) * 3 + (0,) * (len(size) - 3)]
    values = sitk.GetArrayFromImage(image)
    keys = {key: image.GetMetaData(key) for key in image.GetMetaDataKeys() if key.startswith("Segment")}
    return values.reshape(*values.shape[:3], -1).T, _grid(image), keys


def _grid(image: Any) -> Grid:
    steps_mm = np.reshape(image.GetDirection(), (3, 3)) * image.GetSpacing()
    return Grid(image.GetSize(), image.GetOrigin(), steps_mm)
