"""What an RTPLAN tells: its isocentres, and the time at each."""

import itertools
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..._arrays import Triple, triple
from ..._errors import InputError
from ..._modalities.gamma_knife.given_shots import GivenShot, GivenShots
from . import files
from .course import treats


def read_isocentre(path: Path) -> tuple[Triple, str]:
    """The one isocentre of all its treatment beams, and its frame of reference."""
    plan = _opened(path)
    with files.reading(path):
        positions = np.array([position for beam in _beams(plan) for position, _ in _stops(beam)])
        if not len(positions) or np.ptp(positions, axis=0).max() > 0.1:
            count = len(np.unique(positions.round(1), axis=0))
            raise InputError(f"{path} has {count} isocentres; give the centre of rotation as L,P,S.")
        return triple(positions[0]), files.source(plan).frame_uid


def read_plan_shots(path: Path) -> GivenShots:
    """A shot is a beam, or a stretch between two control points of one."""
    plan, shots = _opened(path), []
    with files.reading(path):
        minutes = defaultdict[int, float](float)  # of each beam over the course, in all its fraction groups
        for group in plan.get("FractionGroupSequence", ()):
            fractions = int(group.get("NumberOfFractionsPlanned") or 1)
            for beam in group.get("ReferencedBeamSequence", ()):
                if beam.get("BeamMeterset") is not None:
                    minutes[int(beam.ReferencedBeamNumber)] += fractions * float(beam.BeamMeterset)
        for beam in _beams(plan):
            if beam.get("PrimaryDosimeterUnit") != "MINUTE" or int(beam.BeamNumber) not in minutes:
                raise InputError(f"{path} gives no times in minutes; give the RTPLAN of a Gamma Knife.")
            total = minutes[int(beam.BeamNumber)]
            shots += [
                GivenShot(label=f"beam {beam.BeamNumber}", position_mm=position, minutes=share * total)
                for position, share in _stops(beam)
            ]
        if not shots:
            raise InputError(f"{path} holds no shots; export the plan with its beams.")
        return GivenShots(shots, files.checksum([path]), frame_uid=files.source(plan).frame_uid)


def _opened(path: Path) -> Any:
    plan = files.open_dataset(path)
    files.require_modality(plan, "RTPLAN")
    return plan


def _beams(plan: Any) -> list[Any]:
    beams = [*plan.get("BeamSequence", ()), *plan.get("IonBeamSequence", ())]
    return [beam for beam in beams if treats(beam)]


def _stops(beam: Any) -> Iterator[tuple[Triple, float]]:
    """Each place, with its share of the beam's meterset. A control point repeats only what changes."""
    points = beam.get("ControlPointSequence") or beam.get("IonControlPointSequence") or ()
    weights, places = [float(point.get("CumulativeMetersetWeight") or 0) for point in points], list[Triple]()
    for point in points:
        places.append(triple(point.IsocenterPosition) if point.get("IsocenterPosition") else places[-1])
    shares = np.diff(weights) / max(weights) if any(weights) else np.eye(1, max(len(points) - 1, 1))[0]
    for place, run in itertools.groupby(zip(places, shares, strict=False), key=lambda pair: pair[0]):
        if share := float(sum(own for _, own in run)):
            yield place, share
