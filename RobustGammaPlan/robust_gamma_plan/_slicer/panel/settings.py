"""The panel's settings as the scene keeps them, and the request that they make."""

import hashlib
import json
import re
import zlib
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..._anatomy.case import PATIENT_POSITIONS, Case
from ..._anatomy.grid import Volume
from ..._anatomy.structure import Structure
from ..._errors import InputError
from ..._io.dicom.files import checksum
from ..._records import from_plain, parse_json, plain_name, to_plain, without_version
from ..._spec.goal_text import parse_goal, structure_named_in
from ..._spec.goals import WHOLE_PLAN
from ..._spec.plan_spec import PlanSpec, Target, derived_name, named_files, parse_density
from ..._spec.protocol import (
    ERRORS,
    PLAIN_SETTINGS,
    Protocol,
    changed_in,
    usual_values,
    value_at,
    with_values,
)
from ..._spec.protocols import PROTOCOLS
from .presets import Role, guess_role

FORMAT_VERSION = 1
_LIMIT = re.compile(r"limit\b", re.IGNORECASE)
_PLAN = re.compile(rf"\b{WHOLE_PLAN}\s*:\s*", re.IGNORECASE)


@dataclass(frozen=True)
class SegmentRow:
    """A segment's row as typed, so that a slip can be mended and not lost."""

    role: Role
    dose: str = ""
    goals: str = ""
    is_guess: bool = True  # follows the segment's name until the user edits it
    name: str = ""  # the segment's, when the row was last set
    density: str = ""
    confirmed_cc: float = 0  # its volume when the user kept a protocol's dose that is not for that size

    @staticmethod
    def under(protocol: Protocol, name: str, role: Role, dose: str = "") -> "SegmentRow":
        dose = f"{dose_gy:g}" if (dose_gy := protocol.dose_for(name)) else dose
        goals = protocol.goals_for(name) if role == "organ" else ""
        return SegmentRow(role, dose if role == "target" else "", goals, name=name)


@dataclass(frozen=True)
class PriorRow:
    """An earlier course. The parameter node refers to its dose under `role`."""

    role: str
    fractions: int
    recovery_percent: float = 0
    error_sd_mm: float = 0
    error_sd_deg: float = 0
    is_eqd2: bool = False


@dataclass(frozen=True)
class Settings:
    rows: dict[str, SegmentRow] = field(default_factory=dict)  # by segment ID
    protocol_name: str = next(iter(PROTOCOLS))
    protocol: Protocol = next(iter(PROTOCOLS.values()))  # noqa: RUF009
    spec: PlanSpec = field(default_factory=lambda: PlanSpec(targets=(), goals_at_confidence=True))
    patient_position: str = ""  # as the user states it
    derived: tuple[str, ...] = ()  # segments that are made anew before each run
    priors: tuple[PriorRow, ...] = ()
    plan_goals: str = ""  # on time or MU, as typed
    protocol_digests: dict[str, str] = field(
        default_factory=dict
    )  # of each value that it has set in the spec

    def __post_init__(self) -> None:
        if self.patient_position not in ("", *PATIENT_POSITIONS):
            raise InputError(
                f"The scene's settings hold the unknown patient position {self.patient_position!r}."
            )

    @staticmethod
    def from_text(text: str) -> "Settings":
        source = "The scene's RobustGammaPlan settings"
        data = without_version(parse_json(text or "{}", source), FORMAT_VERSION, source)
        return from_plain(Settings, data, source)

    def to_text(self) -> str:
        return json.dumps({"format_version": FORMAT_VERSION, **to_plain(self)})

    def following(self, names: Mapping[str, str], external: Collection[str] = ()) -> "Settings":
        """With a row for each segment. Rows of segments that are gone stay, for they may come back."""

        def role(id_: str) -> Role:
            guess = guess_role(names[id_], self.protocol)
            if len(external) == 1 and id_ in external:
                return "body"
            # With several of that type, planning takes the largest.
            return "organ" if id_ in external or (external and guess == "body") else guess

        guesses = {
            id_: SegmentRow.under(self.protocol, name, role(id_))
            for id_, name in names.items()
            if id_ not in self.rows or self.rows[id_].is_guess
        }
        return replace(self, rows=self.rows | guesses)

    def without_strangers(self, names: Mapping[str, str]) -> "Settings":
        """For another segmentation. Many files call their first segment Segment_1, whatever it is."""
        rows = {id_: row for id_, row in self.rows.items() if names.get(id_, row.name) == row.name}
        derived = tuple(text for text in self.derived if derived_name(text) in names.values())
        return replace(self, rows=rows, derived=derived)

    @property
    def set_by_protocol(self) -> set[str]:
        """The keys of the spec that the user has not changed since. Errors go together."""
        keys = self.protocol_digests
        changed = {key for key, then in keys.items() if digest(value_at(self.spec, key)) != then}
        return set(keys) - changed - (ERRORS if changed & ERRORS else set())

    @property
    def _own_spec(self) -> PlanSpec:
        return with_values(self.spec, usual_values(self.set_by_protocol))

    def targets(self, names: Mapping[str, str]) -> list[str]:
        return [name for id_, name in names.items() if self.rows[id_].role == "target"]

    def protocol_values(self, names: Mapping[str, str]) -> dict[str, Any]:
        """What the protocol would set in the spec, but for the user."""
        own = self._own_spec
        return self.protocol.settings_for(own, self.targets(names), changed_in(own))

    def with_protocol(self, name: str, protocol: Protocol, names: Mapping[str, str]) -> "Settings":
        """Roles and the user's settings stay. So do doses and goals where the protocol gives none."""
        rows = dict(self.rows)
        for id_, segment in names.items():
            role, dose = rows[id_].role, rows[id_].dose
            if role == guess_role(segment):
                role = guess_role(segment, protocol)
            if protocol.has_levels and dose == SegmentRow.under(self.protocol, segment, "target").dose:
                dose = ""  # a lower level must not keep the last protocol's
            row = SegmentRow.under(protocol, segment, role, dose)
            typed = "" if rows[id_].goals == self.protocol.goals_for(segment) else rows[id_].goals
            rows[id_] = replace(row, goals=row.goals or typed, is_guess=False, density=rows[id_].density)
        typed = "" if self.plan_goals == self.protocol.plan_goals else self.plan_goals
        spec = replace(
            self._own_spec, fractions=protocol.fractions, goals_at_confidence=protocol.goals_at_confidence
        )
        given = changed_in(spec)
        offered = protocol.settings_for(spec, replace(self, rows=rows).targets(names), given)
        spec = with_values(spec, {key: value for key, value in offered.items() if key not in given})
        return replace(
            self,
            rows=rows,
            protocol_name=name,
            protocol=protocol,
            spec=spec,
            plan_goals=typed or protocol.plan_goals,
            protocol_digests={key: digest(value_at(spec, key)) for key in offered if key not in given},
        )

    def with_goals(self, goals: Sequence[str], case: Case, names: Mapping[str, str]) -> "Settings":
        """These goals instead of the soft ones of the segments that they name, or of the plan."""
        demands: dict[str | None, list[str]] = {}
        for text in goals:
            is_of_plan = parse_goal(text, prescription_gy=1).goal.metric.is_of_delivery
            name = None if is_of_plan else case.structure(structure_named_in(text)).name
            demands.setdefault(name, []).append(text.rpartition(":")[2].strip())

        def instead(typed: str, name: str | None) -> str:
            limits = list(filter(_LIMIT.match, _parts(typed)))
            return "; ".join(limits + demands[name]) if name in demands else typed

        rows = dict(self.rows)
        for id_, name in names.items():
            if name in demands:
                role = "organ" if rows[id_].role == "ignore" else rows[id_].role
                rows[id_] = replace(
                    rows[id_], role=role, goals=instead(rows[id_].goals, name), is_guess=False
                )
        return replace(self, rows=rows, plan_goals=instead(self.plan_goals, None))

    def with_further_plan_goal(self, text: str) -> "Settings":
        return replace(self, plan_goals="; ".join([*_parts(self.plan_goals), text]))

    def with_further_goal(self, id_: str, text: str) -> "Settings":
        row = self.rows[id_]
        goals = "; ".join(filter(None, (row.goals.strip(" ;"), text)))
        row = replace(row, role="organ" if row.role == "ignore" else row.role, goals=goals, is_guess=False)
        return replace(self, rows=self.rows | {id_: row})

    def as_protocol(self, names: Mapping[str, str]) -> Protocol:
        targets = self.full_spec(names).targets
        goals = {
            plain_name(name): self.rows[id_].goals
            for id_, name in names.items()
            if self.rows[id_].role == "organ"
        }
        spec, changed = self.spec, changed_in(self.spec)
        has_its_errors = self.set_by_protocol >= ERRORS  # then they may be none, for this patient's PTV
        own_errors = spec.errors if changed & ERRORS else None
        plain: dict[str, Any] = {
            key: value_at(spec, key) if key in changed else None for key in PLAIN_SETTINGS
        }
        doses_gy = [target.prescription_gy for target in targets]
        return replace(
            self.protocol,
            prescription_gy=(max(doses_gy) if self.protocol.has_levels else doses_gy[0]) if targets else None,
            goals=self.protocol.goals | goals,
            fractions=spec.fractions,
            goals_at_confidence=spec.goals_at_confidence,
            source="",
            max_shots=spec.gamma_knife.max_shots,
            errors=self.protocol.errors if has_its_errors else own_errors,
            ptv_holds_errors=self.protocol.ptv_holds_errors and has_its_errors,
            plan_goals=self.plan_goals,
            **plain,
        )

    def used(self, names: Mapping[str, str]) -> dict[str, str]:
        return {id_: name for id_, name in names.items() if self.rows[id_].role != "ignore"}

    def with_density(self, names: Mapping[str, str]) -> dict[str, str]:
        """Whatever their role: an ignored couch is still in the beams' way."""
        return {id_: name for id_, name in names.items() if self.rows[id_].density.strip()}

    def ignored_sources(self, names: Mapping[str, str]) -> dict[str, str]:
        """The ignored segments that a derived one may be made from."""
        return {
            id_: name
            for id_, name in names.items()
            if self.rows[id_].role == "ignore"
            and any(plain_name(name) in plain_name(text.partition("=")[2]) for text in self.derived)
        }

    def full_spec(self, names: Mapping[str, str]) -> PlanSpec:
        targets, goals, limits, bodies = [], list[str](), list[str](), []
        typed = []
        for id_, name in self.used(names).items():
            row = self.rows[id_]
            if row.role == "target":
                try:
                    dose_gy = float(row.dose.lower().replace("gy", "").replace(",", "."))
                except ValueError:
                    raise InputError(f"The target {name!r} has no dose; type one in Gy.") from None
                targets.append(Target(name, dose_gy))
            elif row.role == "body":
                bodies.append(name)
            typed += [(name, text) for text in _parts(row.goals)]
        for name, text in typed + [(WHOLE_PLAN, _PLAN.sub("", text)) for text in _parts(self.plan_goals)]:
            (limits if _LIMIT.match(text) else goals).append(f"{name}: {_LIMIT.sub('', text).strip()}")
        if len(bodies) > 1:
            raise InputError(f"Both {bodies[0]!r} and {bodies[1]!r} are the body; give one another role.")
        body = bodies[0] if bodies else None
        spare = tuple(name for id_, name in names.items() if self.rows[id_].role == "organ")
        densities = {
            name: parse_density(self.rows[id_].density) for id_, name in self.with_density(names).items()
        }
        return replace(
            self.spec,
            targets=tuple(targets),
            goals=tuple(goals),
            limits=tuple(limits),
            body=body,
            densities=densities,
            spare=spare,
        )


def _parts(typed: str) -> list[str]:
    return list(filter(None, map(str.strip, typed.split(";"))))


def digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(to_plain(parts)).encode()).hexdigest()[:16]


def settings_digest(spec: PlanSpec) -> str:
    """Without the organs to spare, which the roles give and which an older plan does not know of."""
    return digest(replace(spec, spare=()))


def fingerprints(case: Case, spec: PlanSpec, sources: Sequence[Structure] = ()) -> dict[str, str]:
    """Digests that change when a plan's inputs do, and that survive saving the scene.

    `sources` are not in the case, but some of its structures are derived from them.
    """

    def rounded(*values: Any) -> Any:
        return np.round(np.hstack(values) + 1e-6, 4) + 0.0

    def of_volume(volume: Volume) -> Any:
        return rounded(*volume.grid.bounds_mm), zlib.crc32(np.ascontiguousarray(volume.values.T).data)

    # Saving puts all segments on one grid, so a contour is known by its size and place, not its voxels.
    contours = [
        (s.name, s.is_empty or rounded(s.volume_cc, s.centre_mm, *s.bounds_mm))
        for s in (*case.structures, *sources)
    ]
    image = case.image and of_volume(case.image)
    return {
        "contours": digest(contours),
        "image": digest(image),
        "settings": settings_digest(spec),
        "spared": digest(spec.spare),
        "position": case.patient_position,
        "priors": digest([{**vars(one), "dose": of_volume(one.dose)} for one in case._prior_courses]),
    } | _of_files(spec)


def _of_files(spec: PlanSpec) -> dict[str, str]:
    """Nothing if one is missing, as on another computer: a plan keeps its own machine."""
    try:
        return {"files": checksum(named_files(spec))}
    except OSError:
        return {}
