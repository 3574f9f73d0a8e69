"""A deliverable Gamma Knife plan. It holds all that is needed to recompute its dose."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._anatomy.grid import Grid, Volume
from ..._anatomy.matter import Matter
from ..._arrays import Floats, triple
from ..._optimize.optimiser import WarmStart
from ..._records import Table, from_plain, to_plain
from ..delivery import Shot
from .beams import Beams
from .dose import DoseEngine, Isocentre
from .far_dose import dose_near_and_far
from .fine_dose import dose_on_grid
from .machine import Machine
from .sector_table import SectorTable
from .shots import BLOCKED, Shots


@dataclass(frozen=True, eq=False)
class GammaKnifeDelivery:
    engine: DoseEngine
    isocentres: Sequence[Isocentre]
    shots: Shots
    tables: Sequence[SectorTable] = field(default=(), repr=False)  # for a replan to reuse
    warm_start: WarmStart = field(default_factory=dict, repr=False, kw_only=True)  # the same
    gaps_min: Floats | None = None  # after each shot, where a sheet tells; NaN where it does not

    @staticmethod
    def joined(parts: Sequence["GammaKnifeDelivery"]) -> "GammaKnifeDelivery":
        """The parts' shots one after another, without the isocentres that none uses."""
        firsts = np.cumsum([0] + [len(part.isocentres) for part in parts])
        indices = np.concatenate([part.shots.isocentres + firsts[i] for i, part in enumerate(parts)])
        used, renumbered = np.unique(indices, return_inverse=True)
        isocentres = [isocentre for part in parts for isocentre in part.isocentres]
        states = np.concatenate([part.shots.states for part in parts])
        shots = Shots(renumbered, states, np.concatenate([part.shots.minutes for part in parts]))
        # Helmets are changed by hand, so each one's shots come together.
        helmets = states[:, 0] * (states.shape[1] == 1)
        in_order = np.lexsort((-shots.minutes, renumbered, -helmets))
        return GammaKnifeDelivery(
            parts[0].engine,
            [isocentres[i] for i in used],
            shots[in_order],
            [t for part in parts for t in part.tables],
            warm_start=parts[0].warm_start,
        )

    def __len__(self) -> int:
        return len(self.shots)

    @property
    def beam_on_min(self) -> float:
        return float(self.shots.minutes.sum())

    def scaled(self, factor: float) -> "GammaKnifeDelivery":
        return replace(self, shots=replace(self.shots, minutes=(self.shots.minutes * factor).round(5)))

    def deliverable(self) -> "GammaKnifeDelivery":
        long_enough = self.shots.minutes >= self.shots.shortest_minutes(
            self.engine.machine, self.engine.fractions
        )
        return self if long_enough.all() else self.joined([replace(self, shots=self.shots[long_enough])])

    def dose_at(self, points_mm: Floats) -> Floats:
        return dose_near_and_far(self.engine, self._beams, points_mm)

    @cached_property
    def _beams(self) -> Beams:
        minutes = self.shots.sector_minutes((len(self.isocentres), *self.engine.settings_shape))
        return self.engine.beams(self.isocentres, minutes)

    def shot_doses(self, points_mm: Floats) -> Floats:
        """[shot, point]."""
        shape = len(self.isocentres), *self.engine.settings_shape
        rates = self.engine.sector_rates(self.isocentres, points_mm, self.shots.sector_minutes(shape) > 0)
        return (self.shots.minutes[:, None].astype(np.float32) * self.shots.settings(shape)) @ rates

    def dose_on(self, grid: Grid, known: Sequence[Volume] = ()) -> Volume:
        return dose_on_grid(self.dose_at, grid, known)

    def in_moved_head(self, transform: Floats, matter: Matter) -> "GammaKnifeDelivery":
        """The same shots, with their depths traced through a head that a scenario has moved."""
        back = np.linalg.inv(np.vstack([transform, (0, 0, 0, 1)]))[:3]
        depths = [
            matter.depths_mm(
                back @ np.append(one.position_mm, 1),
                self.engine.directions_at(one.gamma_angle_deg).reshape(-1, 3) @ back[:, :3].T,
            )
            for one in self.isocentres
        ]
        traced = zip(self.isocentres, depths, strict=True)
        return replace(
            self, isocentres=[replace(one, depths_mm=d.reshape(one.depths_mm.shape)) for one, d in traced]
        )

    def listed(self) -> tuple[Shot, ...]:
        sizes = np.array([*self.engine.machine.sizes_mm, 0])  # BLOCKED indexes the last
        shots = []
        for index, states, minutes in zip(
            self.shots.isocentres, self.shots.states, self.shots.minutes, strict=True
        ):
            position = self.isocentres[index].position_mm
            leksell = self.engine.to_leksell(position)
            shots.append(
                Shot(
                    position_mm=triple(position.round(4) + 0.0),
                    leksell_mm=None if leksell is None else triple(leksell.round(1)),
                    gamma_angle_deg=self.isocentres[index].gamma_angle_deg or self.engine.gamma_angle_deg,
                    sectors_mm=tuple(sizes[states].tolist()),
                    minutes=float(minutes),
                    minutes_per_fraction=round(float(minutes) / self.engine.fractions, 5),
                )
            )
        return tuple(shots)

    def facts(self) -> dict[str, Any]:
        return {
            "beam_on_min": self.beam_on_min,
            "shots": len(self.shots),
            "isocentres": len(self.isocentres),
            "dose_rate_gy_per_min": self.engine.dose_rate_gy_per_min,
        }

    def table(self) -> tuple[str, Table]:
        shots = self.listed()
        header = ["shot", "l_mm", "p_mm", "s_mm"]
        header += [f"leksell_{axis}_mm" for axis in "xyz" if shots[0].leksell_mm]
        header += [f"sector_{number + 1}" for number in range(len(shots[0].sectors_mm))]
        rows = [
            (
                n,
                *s.position_mm,
                *(s.leksell_mm or ()),
                *s.sectors_mm,
                s.gamma_angle_deg,
                s.minutes,
                s.minutes_per_fraction,
                self.engine.dose_rate_gy_per_min,
            )
            for n, s in enumerate(shots, 1)
        ]
        header += ["gamma_angle_deg", "minutes", "minutes_per_fraction", "dose_rate_gy_per_min"]
        return "shots", Table(header, rows)

    def volumes(self) -> dict[str, Volume]:
        return {}

    def to_plain(self) -> dict[str, Any]:
        shots = [
            {"isocentre": int(index), "sectors_mm": shot.sectors_mm, "minutes": shot.minutes}
            for index, shot in zip(self.shots.isocentres, self.listed(), strict=True)
        ]
        return to_plain({**to_plain(self.engine), "isocentres": self.isocentres, "shots": shots})

    @staticmethod
    def from_plain(data: dict[str, Any]) -> "GammaKnifeDelivery":
        machine, frame = from_plain(Machine, data["machine"], "machine"), data["lps_to_leksell"]
        engine = DoseEngine(
            machine,
            float(data["dose_rate_gy_per_min"]),
            float(data["gamma_angle_deg"]),
            int(data["fractions"]),
            None if frame is None else np.array(frame, float).reshape(4, 4),
        )
        isocentres = [
            Isocentre(
                np.array(item["position_mm"], float).reshape(3),
                np.array(item["depths_mm"], float).reshape(engine.directions.shape[:3]),
                float(item["gamma_angle_deg"]) if item.get("gamma_angle_deg") else None,
            )
            for item in data["isocentres"]
        ]
        state_of = {0: BLOCKED} | {size: state for state, size in enumerate(machine.sizes_mm)}
        shots = Shots(
            np.array([shot["isocentre"] for shot in data["shots"]], int),
            np.array([[state_of[size] for size in shot["sectors_mm"]] for shot in data["shots"]]),
            np.array([shot["minutes"] for shot in data["shots"]], float),
        )
        return GammaKnifeDelivery(engine, isocentres, shots)
