"""plan.json: the spec and the delivery, enough to recompute the dose."""

import os
from pathlib import Path
from typing import Any

from .._anatomy.grid import MAX_VOXELS, Grid, Volume
from .._compute import single_threaded_blas
from .._errors import InputError
from .._evaluate.dose_field import DoseField
from .._modalities.registry import MODALITIES
from .._planning.result import PlanResult, Recipe
from .._records import read_json, to_plain, without_version
from .._spec.plan_spec import spec_to_plain
from .._version import NOTICE, VERSION

FORMAT_VERSION = 3


def plan_to_plain(result: PlanResult) -> dict[str, Any]:
    recipe = result._recipe
    return {
        "format_version": FORMAT_VERSION,
        "version": VERSION,
        "notice": NOTICE,
        "spec": spec_to_plain(result.spec),
        "dose_grid": to_plain(recipe.grid),
        "dose_patches": to_plain(recipe.patches),
        "delivery": recipe.delivery.to_plain(),
    }


def recipe_from_plain(data: Any, source: str) -> Recipe:
    data = without_version(data, FORMAT_VERSION, source)
    try:
        patches = tuple(Grid(**patch) for patch in data["dose_patches"])
        delivery = MODALITIES[data["spec"]["modality"]].load(data["delivery"])
        recipe = Recipe(delivery, patches, Grid(**data["dose_grid"]))
    except (IndexError, KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"{source} is damaged or is not a plan ({error!r:.80}); give a plan.json."
        ) from error
    if not patches or sum(grid.size for grid in (recipe.grid, *patches)) > MAX_VOXELS // 8:
        raise InputError(f"{source} has no dose grids or absurdly large ones; give an unedited plan.json.")
    return recipe


def read_recipe(path: Path) -> Recipe:
    return recipe_from_plain(read_json(path), str(path))


def recomputed_field(recipe: Recipe) -> DoseField:
    with single_threaded_blas():
        return DoseField([recipe.delivery.dose_on(grid) for grid in recipe.patches])


def recompute_dose(plan_file: str | os.PathLike[str]) -> Volume:
    """The dose of a saved plan, from its plan.json alone."""
    recipe = read_recipe(Path(plan_file))
    return recomputed_field(recipe).on(recipe.grid)
