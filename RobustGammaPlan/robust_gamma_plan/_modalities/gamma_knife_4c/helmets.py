"""Plans with only some of the helmets, and the shots that each combination needs (Lim's 3.4.2)."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

from ..._errors import InputError
from ..._evaluate.job import Job
from ..._records import Table
from ..gamma_knife.dose import DoseEngine
from ..gamma_knife.first_sites import lesions_of
from .set_up import covered, set_up
from .shot_model import fit_shot_model
from .start import Packing


def with_helmets(engine: DoseEngine, sizes_mm: Sequence[int]) -> DoseEngine:
    machine = engine.machine
    if unknown := sorted(set(sizes_mm) - set(machine.sizes_mm)):
        known = ", ".join(map(str, machine.sizes_mm))
        raise InputError(f"The machine has no {unknown[0]} mm helmet; use some of {known}.")
    kept = tuple(one for one in machine.collimators if one.size_mm in sizes_mm)
    return replace(engine, machine=replace(machine, collimators=kept))


def _combinations(job: Job, engine: DoseEngine) -> list[tuple[int, ...]]:
    sizes_mm = engine.machine.sizes_mm
    return list(combinations(sizes_mm[::-1], min(job.spec.gamma_knife.max_helmets or 8, len(sizes_mm))))


def best_helmets(
    job: Job, engine: DoseEngine, groups: Sequence[Sequence[int]], budgets: Sequence[int]
) -> DoseEngine:
    """The combination that does best in the conformity estimate. Lim leaves this choice to the user."""

    def cost(own: DoseEngine) -> float:
        model, total = fit_shot_model(own), 0.0
        for group, budget in zip(groups, budgets, strict=True):
            rng = job.rng("points", group[0], 0, 0)
            for lesion in lesions_of(job, group):
                method, start, shots = set_up(job, own, model, lesion, budget // len(group), rng)
                total += method.least_cost(start, shots)
        return total

    return min((with_helmets(engine, sizes_mm) for sizes_mm in _combinations(job, engine)), key=cost)


def shot_estimates(job: Job, engine: DoseEngine, chosen_mm: Sequence[int]) -> Table:
    """The skeleton's count of shots. It stops at 25 in a target, so the table says how much they cover."""
    targets, rows = [covered(lesion) for lesion in lesions_of(job, range(len(job.targets)))], []
    for sizes_mm in _combinations(job, engine):
        packings = [Packing(target, sizes_mm[::-1]).along_skeleton() for target in targets]
        rows.append(
            (
                " and ".join(map(str, sizes_mm)),
                sum(len(packing.helmets) for packing in packings),
                round(100 * min(packing.covered_share for packing in packings)),
                "yes" if set(sizes_mm) == set(chosen_mm) else "no",
            )
        )
    return Table(("helmets_mm", "estimated_shots", "covered_percent", "chosen"), rows)
