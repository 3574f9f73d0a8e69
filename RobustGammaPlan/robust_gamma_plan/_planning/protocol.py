"""A protocol applied to a case."""

from .._anatomy.case import Case
from .._errors import InputError
from .._spec.plan_spec import PlanSpec
from .._spec.protocols import BY_NAME, under_protocol
from .derivation import with_derived


def with_protocol(case: Case, spec: PlanSpec, protocol: str) -> PlanSpec:
    """The spec with a protocol's fractions, and its goals for each organ that it knows by name."""
    organs = organ_volumes_cc(with_derived(case, spec), spec)
    found = under_protocol(spec, protocol, organs)
    if len(missing := BY_NAME[protocol].missing(organs)) == len(BY_NAME[protocol].goals):
        raise InputError(
            f"No structure is named like an organ of the protocol {protocol!r} ({', '.join(missing)}); "
            "rename one, or give the goals yourself."
        )
    return found


def organ_volumes_cc(case: Case, spec: PlanSpec) -> dict[str, float]:
    targets = [case.structure(target.name) for target in spec.targets]
    return {one.name: one.volume_cc for one in case.structures if one not in targets and not one.is_empty}
