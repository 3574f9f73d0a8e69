"""Images and label maps in the formats that ITK reads: NRRD, NIfTI, .seg.nrrd."""

from pathlib import Path
from typing import Any

import numpy as np
import SimpleITK as sitk

from .._anatomy.grid import MAX_VOXELS, Grid, Volume
from .._anatomy.structure import Structure
from .._arrays import triple
from .._errors import InputError

MAX_LABELS = 500
_SUFFIXES = (".seg.nrrd", ".nii.gz", ".nrrd", ".nhdr", ".nii", ".mha", ".mhd")


def read_image(path: Path) -> Volume:
    image = _read(path)
    if image.GetNumberOfComponentsPerPixel() != 1:
        raise InputError(f"{path} has several values per voxel; give a plain CT or MR volume.")
    return Volume(sitk.GetArrayFromImage(image).T, _grid(image))


def read_label_file(path: Path) -> list[Structure]:
    """Slicer's segments by their names; a mask by the file's stem; other labels as `stem_value`."""
    image = _read(path)
    grid, values = _grid(image), sitk.GetArrayFromImage(image)
    layers = values.reshape(*values.shape[:3], -1).T
    if layers.dtype.kind not in "biu" and not (layers.dtype.kind == "f" and np.isfinite(layers).all()):
        raise InputError(f"{path} holds NaN or values that are not labels; replace those voxels by 0.")
    if image.HasMetaDataKey("Segment0_ID") or image.HasMetaDataKey("Segment0_Name"):
        return _segments(image, layers, grid, path)
    if len(layers) != 1:
        raise InputError(f"{path} has several values per voxel and names no segments; save it as .seg.nrrd.")
    suffix = next((s for s in _SUFFIXES if path.name.lower().endswith(s)), path.suffix)
    stem = path.name[: len(path.name) - len(suffix)]
    labels = np.unique(layers[layers != 0])
    if len(labels) and labels[0] > 0 and labels[-1] <= 1:  # a mask, or the share of each voxel inside
        return [Structure(stem, Volume(layers[0], grid))]
    if len(labels) > MAX_LABELS or (labels < 0).any() or (labels % 1).any():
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


def _segments(image: Any, layers: Any, grid: Grid, path: Path) -> list[Structure]:
    def field(index: int, key: str, default: str) -> str:
        name = f"Segment{index}_{key}"
        return image.GetMetaData(name) if image.HasMetaDataKey(name) else default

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


def _read(path: Path) -> Any:
    if not path.is_file():
        raise InputError(f"There is no file {path}; check the path.")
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
    return image if len(size) == 3 else image[(slice(None),) * 3 + (0,) * (len(size) - 3)]


def _grid(image: Any) -> Grid:
    steps_mm = np.reshape(image.GetDirection(), (3, 3)) * image.GetSpacing()
    return Grid(image.GetSize(), image.GetOrigin(), steps_mm)
