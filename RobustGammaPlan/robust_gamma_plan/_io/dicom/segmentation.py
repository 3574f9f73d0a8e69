"""DICOM SEG in: binary, fractional or a label map."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..._anatomy.case import MAX_STRUCTURES
from ..._anatomy.grid import MAX_VOXELS, Grid, Volume
from ..._anatomy.slabs import THICK_SLICE_MM, Planes, distinct
from ..._anatomy.source import Source
from ..._anatomy.structure import Structure
from ..._arrays import Bools, Floats, Ints
from ..._errors import InputError
from . import files

Patch = tuple[Ints, Bools]  # a segment's part of a frame: its first voxel's indices, and its mask


@dataclass(frozen=True, eq=False)
class Segmentation:
    segments: list[Structure]
    series_uids: set[str]
    source: Source

    def structures(self, image: Sequence[Planes]) -> tuple[list[Structure], Source]:
        """As a structure set gives them. Segments have their own grid, whatever the image's."""
        return self.segments, Source()


def read_segmentation(path: Path) -> Segmentation:
    dataset = files.open_dataset(path)
    with files.reading(path):
        if len(dataset.SegmentSequence) > MAX_STRUCTURES:
            raise InputError(f"{path} has over {MAX_STRUCTURES} segments; export those that matter.")
        grid, layers, notes = _geometry(dataset)
        patches, segments = _patches(dataset, layers), dict[str, Structure]()
        for segment in dataset.SegmentSequence:
            if (number := int(segment.SegmentNumber)) != _background(dataset):
                name = files.unique_name(segment.get("SegmentLabel"), f"segment {number}", segments)
                segments[name] = Structure(name, _joined(patches[number], grid))
        series_uids = {
            str(one.get("SeriesInstanceUID")) for one in dataset.get("ReferencedSeriesSequence") or ()
        }
        return Segmentation(list(segments.values()), series_uids, files.source(dataset).warned(*notes))


def _background(dataset: Any) -> int | None:
    return int(dataset.get("PixelPaddingValue") or 0) if dataset.SegmentationType == "LABELMAP" else None


def _patches(dataset: Any, layers: Ints) -> dict[int, list[Patch]]:
    """By segment. Each has frames of its own, mostly empty, so all of them together would not fit."""
    found, voxels = defaultdict(list), 0
    for index, frame in enumerate(files.each_frame(dataset)):
        for number, inside in _segments_in(dataset, index, frame):
            rows, columns = (np.flatnonzero(inside.any(axis=axis)) for axis in (1, 0))
            if len(rows):
                patch = inside[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1].T[:, :, None].copy()
                found[number].append((np.array([columns[0], rows[0], layers[index]]), patch))
                voxels += patch.size
        if voxels > MAX_VOXELS:
            raise InputError(
                f"The segments of {dataset.filename} span over {MAX_VOXELS:,} voxels; "
                "export those that matter."
            )
    return found


def _segments_in(dataset: Any, index: int, frame: Ints) -> Iterator[tuple[int, Bools]]:
    if dataset.SegmentationType == "LABELMAP":
        for number in np.unique(frame[frame != _background(dataset)]):
            yield int(number), frame == number
    else:
        full = int(dataset.MaximumFractionalValue) if dataset.SegmentationType == "FRACTIONAL" else 1
        owner = files.frame_group(dataset, index, "SegmentIdentificationSequence").ReferencedSegmentNumber
        yield int(owner), frame >= (full + 1) // 2


def _joined(patches: Sequence[Patch], grid: Grid) -> Volume:
    patches = patches or [(np.zeros(3, int), np.zeros((1, 1, 1), bool))]
    first = np.min([corner for corner, _ in patches], axis=0)
    stop = np.max([corner + patch.shape for corner, patch in patches], axis=0)
    inside = np.zeros(stop - first, bool)
    for corner, patch in patches:
        inside[tuple(map(slice, corner - first, corner - first + patch.shape))] |= patch
    return Volume(inside, grid.window(first, inside.shape))


def _geometry(dataset: Any) -> tuple[Grid, Ints, list[str]]:
    """The grid, each frame's layer in it, and warnings. Empty frames are often left out."""
    if "ImagePositionPatient" not in files.frame_group(dataset, 0, "PlanePositionSequence"):
        raise InputError(f"{dataset.filename} does not say where its frames lie; export it from a CT or MR.")
    places = [files.frame_geometry(dataset, n) for n in range(files.frame_count(dataset))]
    corners_mm, steps = (np.array(part) for part in zip(*places, strict=True))
    steps_mm = files.common_steps_mm(steps, dataset.filename)
    normal = np.cross(*steps_mm.T) / np.linalg.norm(np.cross(*steps_mm.T))
    first, last = corners_mm[(corners_mm @ normal).argmin()], corners_mm[(corners_mm @ normal).argmax()]
    heights = (corners_mm - first) @ normal
    spacing_mm, notes = _spacing_mm(dataset, np.diff(distinct(heights)))
    # Gap by gap, since a rounded spacing would drift over hundreds of slices.
    order = np.argsort(heights)
    layers = np.zeros(len(heights), int)
    layers[order[1:]] = np.cumsum(np.rint(np.diff(heights[order]) / spacing_mm))
    files.check_size(dataset, layers.max() + 1)
    advance_mm = (last - first) / layers.max() if layers.max() else normal * spacing_mm
    if np.abs(first + layers[:, None] * advance_mm - corners_mm).max() > 0.1 * spacing_mm:
        raise InputError(
            f"The frames of {dataset.filename} are not evenly stacked; export it as an RTSTRUCT."
        )
    shape = dataset.Columns, dataset.Rows, layers.max() + 1
    return Grid(shape, first, np.column_stack([steps_mm, advance_mm])), layers, notes


def _spacing_mm(dataset: Any, gaps: Floats) -> tuple[float, list[str]]:
    """The declared spacing of the slices, unless the frames' own positions contradict it."""
    measures = files.frame_group(dataset, 0, "PixelMeasuresSequence")
    declared = abs(float(measures.get("SpacingBetweenSlices") or measures.get("SliceThickness") or 0))
    if not len(gaps):
        if not declared:
            raise InputError(f"{dataset.filename} has one slice, of no stated thickness; export it again.")
        return declared, []
    narrowest = float(gaps.min())
    if abs(narrowest - declared) < 0.05 * narrowest:
        return narrowest, []
    is_regular = (gaps < 1.05 * narrowest).sum() >= 3 and narrowest <= THICK_SLICE_MM
    if 0 < declared < narrowest and not is_regular:
        slices = gaps / declared
        if np.abs(slices - np.rint(slices)).max() < 0.1:  # islands
            return declared, []
    if is_regular and not measures.get("SpacingBetweenSlices"):
        return narrowest, []
    return narrowest, [
        f"The segmentation's frames are {narrowest:.3g} mm apart, which is not the spacing that it states, "
        "and are taken to be that thick; check its volumes."
    ]
