"""A protocol applied to a case."""

import warnings
from collections.abc import Callable, Collection
from dataclasses import replace

from .._anatomy.case import Case
from .._errors import InputError
from .._modalities.registry import has_gantry
from .._records import suggestion
from .._spec.plan_spec import PlanSpec
from .._spec.protocol import account_of, changed_in, for_small_organs, value_at, with_values
from .._spec.protocols import BY_NAME
from .derivation import with_derived

OF_PLANNING = ("modality", "gamma_knife.max_shots", "robustness")


def with_protocol(case: Case, spec: PlanSpec, protocol: str) -> PlanSpec:
    """The spec with a protocol's fractions and goals, and its settings where the spec has the defaults."""
    return under_protocol(case, spec, protocol, changed_in(spec), warnings.warn, tells_settings=False)


def under_protocol(
    case: Case,
    spec: PlanSpec,
    name: str,
    given: Collection[str],
    warn: Callable[[str], object],
    *,
    is_audit: bool = False,
    tells_settings: bool = True,
) -> PlanSpec:
    """`given` are the keys of the spec that the user has stated. The protocol's goals come before its own."""
    if name not in BY_NAME:
        raise InputError(f"There is no protocol {name!r}; {suggestion(str(name), BY_NAME)}")
    protocol, case = BY_NAME[name], with_derived(case, spec)
    if spec.fractions != protocol.fractions and (spec.fractions != 1 or "fractions" in given):
        raise InputError(
            f"The doses of the protocol {name!r} are for a course of {protocol.fractions}, not "
            f"{spec.fractions} fractions; choose another, or give the goals yourself."
        )
    targets = {(one := case.structure(target.name)).name: one.volume_cc for target in spec.targets}
    organs = {one.name: one.volume_cc for one in case.structures if not (one.name in targets or one.is_empty)}
    missing = protocol.missing(organs)
    # One that sets a style has a use without any organ.
    if len(missing) == len(protocol.goals) and protocol.style is None:
        raise InputError(
            f"No structure is named like an organ of the protocol {name!r} ({', '.join(missing)}); "
            "rename one, or give the goals yourself."
        )
    offered = protocol.settings_for(spec, list(targets), given)
    if is_audit:  # its dose has been made already, on whatever machine
        offered = {key: value for key, value in offered.items() if key not in OF_PLANNING}
    taken = {key: value for key, value in offered.items() if key not in given}
    spec = with_values(spec, taken)
    kept = [key for key, value in offered.items() if value_at(spec, key) != value]
    if tells_settings and (account := account_of(protocol, spec, taken, kept)):
        warn(account)
    if "modality" in kept and not has_gantry(spec):
        warn("The protocol is for a site that a Gamma Knife cannot treat; choose another modality.")
    if protocol.bounds_fall_off and not protocol.fall_off_goals(replace(spec, goals=(), limits=()), targets):
        warn("The protocol's goals on R50, D2cm and D99% are left out, since they are for a PTV.")
    critical = [organ for organ in missing if "rank 1" in protocol.goals[organ]]
    if critical:
        warn(
            f"Nothing bounds the dose to {', '.join(critical)}, which the protocol puts before the coverage: "
            "no structure is named so. If one is near, rename it, or give its goals yourself."
        )
    if others := ", ".join(organ for organ in missing if organ not in critical):
        warn(f"The protocol's goals for {others} are left out, since no structure is named so.")
    goals = [f"{organ}: {text}" for organ in organs for text in protocol.goals_for(organ).split("; ") if text]
    ours = for_small_organs(PlanSpec(targets=(), goals=tuple(goals)), organs).goals
    return replace(
        spec,
        goals=tuple(dict.fromkeys(protocol.fall_off_goals(spec, targets) + ours + spec.goals)),
        fractions=protocol.fractions,
        goals_at_confidence=spec.goals_at_confidence or protocol.goals_at_confidence,
    )
