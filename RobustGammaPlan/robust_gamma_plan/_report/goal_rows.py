"""The verdict as the command, the report and the panel show it: a row for each goal, and each thing once."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from .._evaluate.evaluation import holds_at
from .._evaluate.verdict import beside_bound, chance
from .._spec.goal_text import structure_named_in
from .wording import UNKNOWN

State = Literal["pass", "partly", "fail"]
MARKS = {"pass": "✓ pass", "partly": "⚠ partly", "fail": "✗ FAIL"}


@dataclass(frozen=True)
class GoalRow:
    goal: str
    is_met: bool
    number: int  # among the targets, lesions, goals and default goals, in that order
    planned: str
    chance: str = ""  # blank where errors do not change the figure, or are not counted
    interval: str = ""
    texts: tuple[str, ...] = ()  # of the goals that it stands for
    target: str | None = None  # or whose coverage it is
    findings: tuple[int, ...] = ()  # the numbers of those that speak against it
    why: str = ""  # what they add to its figures, and its cause and price

    @property
    def state(self) -> State:
        return "fail" if not self.is_met else "partly" if self.findings else "pass"


def goal_rows(summary: dict[str, Any], coverage_percent: float, confidence_percent: float) -> list[GoalRow]:
    """Each target's coverage and its prescribed median or maximum, then each limit, goal and default goal."""
    confidence = confidence_percent / 100
    coverages = list(_coverage_rows(summary, coverage_percent, confidence))
    goals = dict(enumerate([*summary["goals"], *summary.get("default_goals", ())], len(coverages)))
    rows = [
        *coverages,
        *_prescription_rows(goals, summary.get("prescribe", "")),
        *(
            _goal_row(goal, n, confidence, summary)
            for n, goal in goals.items()
            if not goal.get("normalised_gy")
        ),
    ]
    if not summary.get("has_errors", True):
        rows = [replace(row, chance="", interval="") for row in rows]
    return _with_yields([_with_findings(row, summary) for row in rows], summary)


def other_findings(summary: dict[str, Any], rows: Sequence[GoalRow]) -> dict[int, str]:
    """Those that are in no goal's row, by their numbers."""
    told = {number for row in rows for number in row.findings}
    return {n: text for n, text in enumerate(summary["verdict"]["findings"]) if n not in told}


def other_warnings(summary: dict[str, Any]) -> list[str]:
    told = {*summary["verdict"]["findings"], *(one["text"] for one in summary.get("yields", ()))}
    return [text for text in summary["warnings"] if text not in told]


def headline(summary: dict[str, Any], rows: Sequence[GoalRow]) -> str:
    """The verdict in a line. It counts what is shown below it."""
    states, others = [row.state for row in rows], len(other_findings(summary, rows))
    failed, partly = states.count("fail"), states.count("partly")
    findings = f"finding{'s' if others > 1 else ''}"
    if failed or partly:
        parts = [f"{failed or partly} of {len(rows)} goals {'not met' if failed else 'only partly met'}"]
        parts += [f"{partly} only partly met"] if failed and partly else []
        parts += [f"{others} other {findings}"] if others else []
        return f"✗ {'; '.join(parts)}"
    if others:
        return f"✗ {'The goals are met, but with' if rows else 'No goals given, and'} {others} {findings}"
    words = "✓ All goals met" if rows else "No goals given"
    return f"{words}; mind the warnings" if summary["warnings"] else words


def with_verdict(summary: dict[str, Any], confidence_percent: float) -> dict[str, Any]:
    """A stored summary that has no verdict gets one, which cannot be a pass."""
    if "verdict" in summary:
        return summary
    targets = {
        name: target | {"met": holds_at(confidence_percent / 100, target["coverage_probability"])}
        for name, target in summary["targets"].items()
    }
    finding = (
        "An earlier release judged this dose, and did not look for hot or cold spots; plan or audit it again."
    )
    return summary | {"targets": targets, "verdict": {"passes": False, "findings": [finding]}}


def _coverage_rows(summary: dict[str, Any], percent: float, confidence: float) -> Iterator[GoalRow]:
    """The targets, and then the lesions of those that are in pieces."""
    pieces = {one["lesion"]: one for one in summary.get("lesions", ()) if one["lesion"] != one["target"]}
    for number, (name, one) in enumerate((summary["targets"] | pieces).items()):
        skin_mm = summary["targets"][one.get("target", name)].get("skin_mm")
        where = f", from {skin_mm:g} mm below the skin" if skin_mm else ""
        goal = f"{name}{where}: {percent:g} % gets {one.get('covered_gy', one['prescription_gy']):g} Gy"
        planned = UNKNOWN
        if one["coverage"] is not None:
            reached = 100 * one["coverage"]
            planned = f"{beside_bound(reached, percent, is_met=reached >= percent, decimals=1)} %"
        odds = _odds(one["coverage_probability"], one["coverage_probability_interval"], confidence)
        yield GoalRow(goal, one["met"], number, planned, *odds, target=name)


def _prescription_rows(goals: dict[int, dict[str, Any]], kind: str) -> Iterator[GoalRow]:
    """A prescribed median or maximum is held by two default goals, one on either side."""
    pairs: dict[str, list[int]] = {}
    for number, goal in goals.items():
        if goal.get("normalised_gy"):
            pairs.setdefault(goal["structure"], []).append(number)
    for name, numbers in pairs.items():
        number = min(numbers, key=lambda one: goals[one]["met"])  # the one that is missed, if any is
        goal = goals[number]
        percent = 100 * abs(goal["bound"] / goal["normalised_gy"] - 1)
        text = f"{name}: a {kind} of {goal['normalised_gy']:g} Gy ± {percent:.0f} % (prescription)"
        yield GoalRow(
            text, goal["met"], number, _planned(goal), texts=tuple(goals[n]["goal"] for n in numbers)
        )


def _goal_row(goal: dict[str, Any], number: int, confidence: float, summary: dict[str, Any]) -> GoalRow:
    notes = ["default"] if "is_limit" not in goal else ["limit"] if goal["is_limit"] else []
    if alpha_beta_gy := goal.get("alpha_beta_gy"):
        notes.append(f"α/β {alpha_beta_gy:g} Gy")
        notes += ["all courses"] if summary.get("prior_courses") else []
    if goal.get("unit") == "Gy" and "bound" in goal and "gy" not in goal["goal"].rpartition(":")[2].lower():
        notes.insert(0, f"{goal['bound']:.4g} Gy")  # its bound is in %, and its value is not
    if goal.get("unit") in ("MU", "min") and summary.get("fractions", 1) > 1:
        notes.append("each fraction")
    text = f"{goal['goal']} ({', '.join(notes)})" if notes else goal["goal"]
    odds = _odds(
        goal.get("pass_probability"),
        goal.get("pass_probability_interval"),
        goal.get("confidence") or confidence,
    )
    return GoalRow(text, goal["met"], number, _planned(goal), *odds, texts=(goal["goal"],))


def _planned(goal: dict[str, Any]) -> str:
    if goal["nominal"] is None:
        return UNKNOWN
    unit = goal.get("unit", "Gy")
    decimals = {"MU": 0, "min": 1}.get(unit, 2)
    value = beside_bound(goal["nominal"], goal.get("bound"), is_met=goal["met"], decimals=decimals)
    return f"{value} {unit}".strip()


def _odds(share: float | None, interval: Sequence[float] | None, confidence: float) -> tuple[str, str]:
    if interval is None:
        return "", ""
    span = "{:.1f} to {:.1f} %".format(*np.multiply(100, interval))
    return UNKNOWN if share is None else chance(share, confidence), span


def _with_findings(row: GoalRow, summary: dict[str, Any]) -> GoalRow:
    if "findings" in summary:
        remarks = {
            number: one["remark"]
            for number, one in enumerate(summary["findings"])
            if one["goal"] in row.texts or (row.target and one["target"] == row.target)
        }
    else:  # in an earlier release, only a finding's words tell its goal
        signs = [f"% of {row.target} gets "] if row.target else [f" {text!r} " for text in row.texts]
        remarks = {
            number: "" if " is not met: " in text else text
            for number, text in enumerate(summary["verdict"]["findings"])
            if any(sign in text for sign in signs)
        }
    return replace(row, findings=tuple(remarks), why=" ".join(filter(None, dict.fromkeys(remarks.values()))))


def _with_yields(rows: Sequence[GoalRow], summary: dict[str, Any]) -> list[GoalRow]:
    """A coverage yields under a goal's text too, which a goal of the user's may share."""
    rows = list(rows)
    for one in summary.get("yields", ()):
        named = [index for index, row in enumerate(rows) if one["goal"] in row.texts]
        covered = [index for index, row in enumerate(rows) if row.target == structure_named_in(one["goal"])]
        missed = [index for index in (*named, *covered) if rows[index].state != "pass"]
        for index in (*missed, *named, *covered)[:1]:
            rows[index] = replace(
                rows[index], why=f"{rows[index].why} {one.get('cause', one['text'])}".strip()
            )
    return rows
