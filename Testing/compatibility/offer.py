"""All that a release offers, as lines of text: `python Testing/compatibility/offer.py` adds the new ones."""

import ast
import dataclasses
import inspect
import typing
from pathlib import Path

import robust_gamma_plan as rgp
from robust_gamma_plan._cli.main import build_parser
from robust_gamma_plan._spec.objective import KINDS
from robust_gamma_plan._spec.plan_spec import MODALITY_NAMES

PINNED = Path(__file__).with_name("offered.txt")
MADE_BY_US = (rgp.PlanResult, rgp.DoseResult, rgp.TradeOffs)
# The rest of these classes' methods are the package's own.
MEMBERS = {
    rgp.Grid: ("shape", "origin_mm", "steps_mm", "spacing_mm", "to_mm", "to_indices"),
    rgp.Volume: ("values", "grid", "at"),
    rgp.Structure: ("name", "mask", "volume_cc"),
    rgp.Case: ("structures", "image", "structure"),
    rgp.DoseResult: ("summary", "dose", "expected_dose", "dose_sigma", "warnings", "spec", "tables"),
    rgp.PlanResult: ("shots", "wide_dose"),
    rgp.TradeOffs: ("kind", "labels", "plans", "plan_at"),
}


def _parameters(name, signature):
    for place, one in enumerate(signature.parameters.values()):
        if not one.name.startswith("_"):
            how = "keyword" if one.kind is one.KEYWORD_ONLY else f"place {place}"
            yield f"{name}({one.name}): {how}, {'needed' if one.default is one.empty else 'optional'}"


def api():
    for name in rgp.__all__:
        thing = getattr(rgp, name)
        yield name
        if inspect.isfunction(thing) or (dataclasses.is_dataclass(thing) and thing not in MADE_BY_US):
            yield from _parameters(name, inspect.signature(thing))
        if dataclasses.is_dataclass(thing):
            fields = typing.get_type_hints(thing)
            yield from (
                f"{name}.{own}" for own in MEMBERS.get(thing, ()) if own in fields or hasattr(thing, own)
            )
            for field, kind in fields.items():
                if typing.get_origin(kind) is typing.Literal:
                    yield from (f"{name}({field}={choice})" for choice in typing.get_args(kind))


def choices():
    yield from (f"PlanSpec(modality={name})" for name in MODALITY_NAMES)
    yield from (f"Objective(kind={kind})" for kind in KINDS)


def logic():
    module = ast.parse((Path(rgp.__file__).parents[1] / "RobustGammaPlan.py").read_text(encoding="utf-8"))
    own = next(node for node in module.body if getattr(node, "name", "") == "RobustGammaPlanLogic")
    for method in (node for node in own.body if isinstance(node, ast.FunctionDef)):
        yield from (f"logic.{method.name}({one.arg}): place {n}" for n, one in enumerate(method.args.args))
        yield from (f"logic.{method.name}({one.arg}): keyword" for one in method.args.kwonlyargs)


def commands():
    for name, parser in build_parser()._subparsers._group_actions[0].choices.items():
        for action in parser._actions[1:]:
            flag = f"{name} {(action.option_strings or [action.dest])[0]}"
            yield f"{flag}: {'needed' if action.required else 'optional'}"
            yield from (f"{flag} {choice}" for choice in action.choices or ())


def summary_keys(summary):
    yield from (f"summary.{key}" for key in summary)
    for group in ("structures", "targets"):
        yield from (f"summary.{group}.{key}" for key in next(iter(summary[group].values())))
    yield from (f"summary.goals.{key}" for key in summary["goals"][0])
    yield from (f"summary.verdict.{key}" for key in summary["verdict"])


def offered(summary):
    return {*api(), *choices(), *logic(), *commands(), *summary_keys(summary)}


if __name__ == "__main__":
    asked = rgp.PlanSpec(targets=[rgp.Target("Tumour", 12)], goals=["Cochlea: Dmean <= 4 Gy"])
    lines = offered(rgp.plan(rgp.demo_case(), asked).summary) | set(PINNED.read_text().splitlines())
    PINNED.write_text("\n".join(sorted(lines)) + "\n")
