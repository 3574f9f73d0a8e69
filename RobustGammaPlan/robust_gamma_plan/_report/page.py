"""report.html: one printable page that loads nothing and runs nothing."""

import itertools
from collections.abc import Iterable, Sequence
from html import escape
from typing import Any

import numpy as np

from .._anatomy.structure import Structure
from .._evaluate.evaluation import Dvh
from .._planning.result import DoseResult, PlanResult
from .._records import Table
from .._version import NOTICE, VERSION
from .charts import Chart
from .colours import LINE_COLOURS
from .goal_rows import MARKS, GoalRow, goal_rows, headline, other_findings, other_warnings
from .markup import listed, page, table
from .matter import matter_section
from .pictures import pictures
from .titles import column_title
from .wording import (
    all_lesions_line,
    assumptions,
    delivery_line,
    is_stereotactic,
    lesion_rows,
    prescription_line,
    target_rows,
    title,
)

_PATIENT = "<!--patient-->"


def report(result: DoseResult) -> str:
    """The page in ASCII, which survives any store. It names no patient."""
    summary, spec = result.summary, result.spec
    rows = goal_rows(summary, spec.coverage_percent, spec.confidence_percent)
    verdict, sums = summary["verdict"], result._tables.get("summed-eqd2")
    partly_known = {name for name, own in summary["structures"].items() if own["mean_gy"] is None}
    partly_summed = {str(row[0]) for row in sums.rows if row[-1] == "no"} if sums else set()
    summed_title = "All courses summed" if summary["prior_courses"] else "This course in EQD2"
    parts = [
        f"<h1>{title(summary, spec)}</h1>{_PATIENT}",
        f"<p>{escape(prescription_line(summary))}</p>",
        f'<p class="verdict {"pass" if verdict["passes"] else "fail"}">{headline(summary, rows)}.</p>',
        f"<p><small>{NOTICE}</small></p>",
        *_goals(rows, spec.confidence_percent),
        listed("Other findings", list(other_findings(summary, rows).values())),
        listed("Warnings", other_warnings(summary)),
        *_comparison(result),
        *_targets(summary),
        *_lesions(summary, spec.confidence_percent),
        *pictures(result, _in_order(result)),
        *_histograms(result, result._evaluation.dvhs, "Dose-volume histograms", "Dose (Gy)", partly_known),
        *_histograms(result, result._summed_dvhs, summed_title, "EQD2 (Gy)", partly_summed),
        _structures(result),
        *matter_section(result, _in_order(result)),
        _delivery(result) if isinstance(result, PlanResult) else "",
        listed("Assumptions", assumptions(summary, spec)),
        listed(
            "Provenance",
            [f"RobustGammaPlan {VERSION}, seed {spec.seed}."]
            + [f"SHA-256 of the {role}: {digest}" for role, digest in summary["checksums"].items()],
        ),
    ]
    return page(parts)


def naming(html: str, patient: str | None) -> str:
    return html.replace(_PATIENT, f"<p>Patient: <b>{escape(patient)}</b></p>" if patient else "", 1)


def _goals(rows: Sequence[GoalRow], confidence_percent: float) -> Iterable[str]:
    if not rows:
        return
    titles: Sequence[str] = ("Verdict", "Goal", "As planned", "Treatments that pass", "95 % interval")
    titles = titles if (has_chances := any(row.chance for row in rows)) else titles[:3]
    yield f'<table class="goals"><thead><tr>{"".join(f"<th>{one}</th>" for one in titles)}</tr></thead>'
    for row in rows:
        mark = f'<td class="{row.state}">{MARKS[row.state]}</td>'
        why = f"<small>{escape(row.why)}</small>" if row.why else ""
        cells = (row.planned, row.chance, row.interval) if has_chances else (row.planned,)
        figures = "".join(f"<td>{escape(cell)}</td>" for cell in cells)
        yield f"<tr>{mark}<td>{escape(row.goal)}{why}</td>{figures}</tr>"
    yield (
        f"</table><p><small>A target passes if it is covered in {confidence_percent:g} % of treatments. "
        "Another goal is met as planned, unless it states a confidence. It passes only partly if it is met, "
        "but a finding speaks against it. A default goal is one that the planner adds.</small></p>"
    )


def _in_order(result: DoseResult) -> list[Structure]:
    """Targets, then structures with goals, then the rest."""
    job = result._job
    asked = {goal.structure for goal in (*job.prescription.goals, *job.prescription.limits)}
    targets = [job.prescription.by_name[target.name] for target in job.prescription.given_targets]
    others = [one for one in job.prescription.structures if one not in targets]
    return [*targets, *sorted(others, key=lambda one: one.name not in asked)]


def _comparison(result: DoseResult) -> Iterable[str]:
    if found := result._tables.get("comparison"):
        rows = [
            (subject, column_title(str(key)), *(f"{one}" for one in both))
            for subject, key, *both in found.rows
        ]
        yield "<h2>Beside the given plan</h2>" + table(("", "", "Given plan", "This plan"), rows)


def _targets(summary: dict[str, Any]) -> Iterable[str]:
    if not summary["targets"]:
        return
    yield "<h2>Targets, as planned</h2>" + table(*target_rows(summary))
    if not is_stereotactic(summary):
        yield "<small>Homogeneity is (D2 − D98) / median, as in ICRU 83.</small>"


def _lesions(summary: dict[str, Any], confidence_percent: float) -> Iterable[str]:
    titles, rows = lesion_rows(summary)
    if not rows:
        return
    numbered = [["No.", *titles], *([str(number), *row] for number, row in enumerate(rows, 1))]
    yield f"<h2>Each lesion</h2><p>{all_lesions_line(summary)}</p>"
    for columns in (slice(2, 9), slice(9, None)):  # one table would be wider than a page
        header, *cells = ([*row[:2], *row[columns]] for row in numbered)
        yield table(header, cells) if header[2:] else ""
    yield (
        "<small>Near-minimum and near-maximum are those of ICRU 91. The distance is from the centre of "
        "rotation.</small>"
    )
    lesions = enumerate(summary["lesions"], 1)
    known = [one | {"number": str(n)} for n, one in lesions if one["coverage_probability"] is not None]
    if len(known) > 1 and known[0]["margin_mm"] is not None:
        known.sort(key=lambda one: one["distance_mm"])
        distances, chances = np.transpose(
            [(one["distance_mm"], 100 * one["coverage_probability"]) for one in known]
        )
        reach, span = (0, 1.15 * distances.max()), (max(min(*chances, confidence_percent) - 5, 0), 100)
        chart = Chart("Distance from the centre of rotation (mm)", reach, "Chance of coverage (%)", span)
        chart.line(reach, [confidence_percent] * 2, LINE_COLOURS[1])
        chart.key("Asked", LINE_COLOURS[1])
        chart.dots(distances, chances, LINE_COLOURS[0], [one["number"] for one in known])
        yield f'<div class="whole">{chart.svg()}</div>'


def _histograms(
    result: DoseResult, found: dict[str, Dvh], heading: str, axis: str, partly_known: set[str]
) -> Iterable[str]:
    structures = iter(_in_order(result) if found else ())
    caption = f"<h2>{heading}</h2><small>As planned, with the band from 5 to 95 % of treatments.</small>"
    while group := [s.name for s in itertools.islice(structures, len(LINE_COLOURS))]:
        dvhs = [found[name] for name in group]
        reached_gy = max(dvh.dose_gy[np.maximum(dvh.p95, dvh.nominal) > 0].max() for dvh in dvhs)
        chart = Chart(axis, (0, reached_gy), "Volume (%)", (0, 100))
        for name, dvh, colour in zip(group, dvhs, LINE_COLOURS, strict=False):
            chart.band(dvh.dose_gy, dvh.p5, dvh.p95, colour)
            chart.line(dvh.dose_gy, dvh.nominal, colour)
            chart.key(f"≥ {name}" if name in partly_known else name, colour)
        yield f'<div class="whole">{caption}{chart.svg()}</div>'
        caption = ""


def _structures(result: DoseResult) -> str:
    doses = (f"{name} (Gy)" for name in ("Mean", "Min", "Max", "D98", "D95", "D10", "D5"))
    rows = [
        (name, f"{own.volume_cc:.3f}", *list(vars(own).values())[1:])
        for name, own in result._evaluation.structures.items()
    ]
    return "<h2>Structures, as planned</h2>" + table(("Structure", "Volume (cc)", *doses), rows)


def _delivery(result: PlanResult) -> str:
    name, sheet = result._delivery.table()
    if beams := result.summary.get("beams"):
        sheet = Table(list(beams[0]), [list(beam.values()) for beam in beams])
    if sheet.header[-1] == "dose_rate_gy_per_min":  # the line above the table has it
        sheet = Table(sheet.header[:-1], [row[:-1] for row in sheet.rows])
    sheet = _with_sectors_joined(sheet)
    header = list(map(column_title, sheet.header))
    line = escape(delivery_line(result.summary))
    return f"<h2>Delivery</h2><p>{line} They are in {name}.csv.</p>{table(header, sheet.rows)}"


def _with_sectors_joined(sheet: Table) -> Table:
    """Eight columns of them would not fit the page."""
    columns = [index for index, key in enumerate(sheet.header) if key.startswith("sector_")]
    if len(columns) < 2:
        return sheet
    first, stop = columns[0], columns[-1] + 1
    rows = [
        (*row[:first], " ".join(f"{size:g}" for size in row[first:stop]), *row[stop:]) for row in sheet.rows
    ]
    return Table([*sheet.header[:first], f"Sectors 1 to {len(columns)} (mm)", *sheet.header[stop:]], rows)
