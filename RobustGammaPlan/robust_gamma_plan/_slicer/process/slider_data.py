"""All that the sliders need of a plan's anchors. Slicer mixes them by itself. Imports no Slicer."""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..._arrays import Floats
from ..._planning.navigation.figures import Figure
from ..._planning.navigation.mixtures import Guard, Mixture, Mixtures
from ..._planning.navigation.navigator import Navigator
from ..._records import from_plain, to_plain
from ..._spec.goals import Goal
from .preview import Layout, Preview, places_for


@dataclass(frozen=True, eq=False)
class SliderData:
    mixtures: Mixtures
    layout: Layout
    doses: Floats  # [anchor, place of that layout]

    @staticmethod
    def of(navigator: Navigator) -> "SliderData":
        layout, points_mm = places_for(navigator.job)
        doses = np.array([anchor.field.at(points_mm) for anchor in navigator.anchors.values()], np.float32)
        return SliderData(navigator.mixtures, layout, doses)

    def preview(self, mixture: Mixture) -> Preview:
        return self.layout.preview(mixture.weights.astype(np.float32) @ self.doses)

    def save(self, path: Path) -> None:
        mixtures = self.mixtures
        figures = [*mixtures.figures, *mixtures.coverages]
        notes = {
            "goals": [one.goal for one in figures],
            "sliders": len(mixtures.figures),
            "guards": [list(guard) for guard in mixtures.guards],
            "confidence": mixtures.confidence,
            "layout": self.layout,
        }
        header = np.frombuffer(json.dumps(to_plain(notes)).encode(), np.uint8)
        arrays = [array for one in figures for array in (one.in_anchors, one.doses, one.volumes_cc)]
        np.savez(path, header, self.doses, *arrays)

    @staticmethod
    def load(path: Path) -> "SliderData":
        with np.load(path, allow_pickle=False) as stored:
            header, doses, *arrays = (stored[f"arr_{index}"] for index in range(len(stored.files)))
        notes = json.loads(header.tobytes())
        figures = [
            Figure(from_plain(Goal, goal, "goal"), *arrays[3 * index : 3 * index + 3])
            for index, goal in enumerate(notes["goals"])
        ]
        guards = [Guard(at_most, *map(np.array, both)) for at_most, *both in notes["guards"]]
        count = notes["sliders"]
        mixtures = Mixtures(figures[:count], figures[count:], guards, notes["confidence"])
        return SliderData(mixtures, Layout.from_plain(notes["layout"]), doses)
