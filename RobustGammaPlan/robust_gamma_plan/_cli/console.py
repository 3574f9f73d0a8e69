"""What the command shows: progress on stderr, the verdict on stdout."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from tqdm import tqdm

from .._planning.job import Progress
from .._report.wording import delivery_line
from .._spec.plan_spec import PlanSpec


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """A bar that appears with the first stage, so that an input error stands alone on its line."""
    with ExitStack() as stack:
        bars: list[Any] = []

        def show(stage: str, share: float) -> None:
            if not bars:
                layout = "{desc:24} {percentage:3.0f}% |{bar:30}| {elapsed}"
                bars.append(stack.enter_context(tqdm(total=1, bar_format=layout, leave=False, disable=None)))
            bars[0].n = share
            bars[0].set_description_str(stage)

        yield show


def verdict(summary: dict[str, Any], spec: PlanSpec) -> str:
    lines = []
    for name, target in summary["targets"].items():
        low, high = target["coverage_probability_interval"]
        fall_off = "none" if target["gradient_index"] is None else f"{target['gradient_index']:.2f}"
        lines += [
            f"{name}: {spec.coverage_percent:g} % gets {target['prescription_gy']:g} Gy in "
            f"{target['coverage_probability']:.1%} of treatments ({low:.1%} to {high:.1%})",
            f"  as planned: coverage {target['coverage']:.3f}, selectivity {target['selectivity']:.3f}, "
            f"Paddick {target['paddick']:.3f}, gradient index {fall_off}, V12Gy {target['v12gy_cc']:.2f} cc",
        ]
    for goal in summary["goals"]:
        lines.append(
            f"{'met' if goal['met'] else 'NOT MET'}: {goal['goal']} ({goal['nominal']:.2f} {goal['unit']} as "
            f"planned; passes in {goal['pass_probability']:.1%} of treatments)"
        )
    lines += filter(None, [delivery_line(summary)])
    lines += [f"Warning: {warning}" for warning in summary["warnings"]]
    return "\n".join([*lines, summary["notice"]])
