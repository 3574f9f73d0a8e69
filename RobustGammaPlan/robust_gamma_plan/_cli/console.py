"""What the command shows: progress on stderr, the verdict and the figures on stdout."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from tqdm import tqdm

from .._evaluate.job import Progress
from .._report.wording import (
    all_lesions_line,
    delivery_line,
    figure,
    finding_lines,
    goal_rows,
    headline,
    lesion_rows,
    other_warnings,
    position_line,
)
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


def account(summary: dict[str, Any], spec: PlanSpec) -> str:
    lines = [headline(summary), *(f"  - {finding}" for finding in finding_lines(summary))]
    lines += [
        f"{'met' if row.passes else 'NOT MET'}: {row.goal} ({row.planned} as planned; treatments that pass: "
        f"{row.chance}, {row.interval})"
        for row in goal_rows(summary, spec.coverage_percent)
    ]
    lines += [
        f"{name} as planned: selectivity {figure(target['selectivity'], '.3f')}, "
        f"Paddick {figure(target['paddick'], '.3f')}, "
        f"gradient index {figure(target['gradient_index'], '.2f')}, "
        f"V12Gy {figure(target['v12gy_cc'], '.2f', 'cc')}"
        for name, target in summary["targets"].items()
    ]
    if len(summary["lesions"]) > 1 or any(
        one["margin_mm"] or "bed_median_gy" in one for one in summary["lesions"]
    ):
        titles, rows = lesion_rows(summary)
        lines += [
            f"{name}: " + ", ".join(map(" ".join, zip(titles[1:], cells, strict=True)))
            for name, *cells in rows
        ]
    lines += filter(None, [all_lesions_line(summary)])
    if delivery := delivery_line(summary):
        lines += [delivery, position_line(summary)]
    lines += [f"Warning: {warning}" for warning in other_warnings(summary)]
    return "\n".join([*lines, summary["notice"]])
