"""What the command shows: progress on stderr, the verdict and the figures on stdout."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from tqdm import tqdm

from .._evaluate.job import Progress
from .._report.goal_rows import GoalRow, goal_rows, headline, other_findings, other_warnings
from .._report.wording import (
    all_lesions_line,
    delivery_line,
    lesion_rows,
    position_line,
    prescription_line,
    target_rows,
)
from .._spec.plan_spec import PlanSpec

STATES = {"pass": "met", "partly": "PARTLY MET", "fail": "NOT MET"}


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
    rows = goal_rows(summary, spec.coverage_percent, spec.confidence_percent)
    lines = [headline(summary, rows), prescription_line(summary), *map(_goal_line, rows)]
    lines += [f"Finding: {text}" for text in other_findings(summary, rows).values()]
    lines += _figure_lines(*target_rows(summary))
    if len(summary["lesions"]) > 1 or any(
        one["margin_mm"] or "bed_median_gy" in one for one in summary["lesions"]
    ):
        lines += _figure_lines(*lesion_rows(summary))
    lines += filter(None, [all_lesions_line(summary)])
    if delivery := delivery_line(summary):
        lines += [delivery, position_line(summary)]
    lines += [f"Warning: {warning}" for warning in other_warnings(summary)]
    return "\n".join([*lines, summary["notice"]])


def _goal_line(row: GoalRow) -> str:
    odds = f"; treatments that pass: {row.chance}, {row.interval}" if row.chance else ""
    why = f"\n    {row.why}" if row.why else ""
    return f"{STATES[row.state]}: {row.goal}; {row.planned} as planned{odds}{why}"


def _figure_lines(titles: list[str], rows: list[list[str]]) -> list[str]:
    return [
        f"{name} as planned: " + ", ".join(map(" ".join, zip(titles[1:], cells, strict=True)))
        for name, *cells in rows
    ]
