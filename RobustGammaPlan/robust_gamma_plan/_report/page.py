"""report.html: one printable page that loads nothing and runs nothing."""

import itertools
from collections.abc import Iterable, Sequence
from functools import partial
from html import escape
from pathlib import Path

import numpy as np

from .._anatomy.structure import Structure
from .._compute import map_each
from .._planning.result import DoseResult, PlanResult
from .._records import Table
from .._version import NOTICE, VERSION
from .charts import Chart
from .colours import DOSE_COLOURS, LINE_COLOURS, SIGMA_COLOURS
from .planes import VIEWS, Plane, colour_bar
from .wording import assumptions, delivery_line, figure, goal_rows, headline, other_warnings

MOST_PICTURED_TARGETS = 6
_PATIENT = "<!--patient-->"


def report(result: DoseResult) -> str:
    """The page in ASCII, which survives any store. It names no patient."""
    summary, spec = result.summary, result.spec
    rows, is_plan = goal_rows(summary, spec.coverage_percent), isinstance(result, PlanResult)
    verdict = summary["verdict"]
    parts = [
        f"<h1>{'Robust plan' if is_plan else 'Robustness audit'}</h1>{_PATIENT}",
        f'<p class="verdict {"pass" if verdict["passes"] else "fail"}">{headline(summary)}.</p>',
        _listed("Findings", verdict["findings"]),
        f"<p><small>{NOTICE}</small></p>",
        _table(
            ("Goal", "Verdict", "As planned", "Treatments that pass", "95 % interval"),
            [(row.goal, "✓ pass" if row.passes else "✗ FAIL", *row[2:]) for row in rows],
        ),
        f"<p><small>A target passes if it is covered in {spec.confidence_percent:g} % of treatments. "
        "Another goal "
        "passes as planned, unless it states a confidence.</small></p>",
        _listed("Warnings", other_warnings(summary)),
        *_pictures(result),
        *_histograms(result),
        *_figures(result),
        _delivery(result) if isinstance(result, PlanResult) else "",
        _listed("Assumptions", assumptions(summary, spec)),
        _listed(
            "Provenance",
            [f"RobustGammaPlan {VERSION}, seed {spec.seed}."]
            + [f"SHA-256 of the {role}: {digest}" for role, digest in summary["checksums"].items()],
        ),
    ]
    head = Path(__file__).with_name("head.html").read_text("ascii")
    return "\n".join([head, *parts, "</body></html>\n"]).encode("ascii", "xmlcharrefreplace").decode()


def naming(page: str, patient: str | None) -> str:
    return page.replace(_PATIENT, f"<p>Patient: <b>{escape(patient)}</b></p>" if patient else "", 1)


def _table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    def row(tag: str, cells: Iterable[object]) -> str:
        texts = ("–" if c is None else f"{c:.2f}" if isinstance(c, float) else escape(str(c)) for c in cells)
        return "<tr>" + "".join(f"<{tag}>{text}</{tag}>" for text in texts) + "</tr>\n"

    return f"<table><thead>{row('th', header)}</thead>{''.join(row('td', r) for r in rows)}</table>" * bool(
        rows
    )


def _listed(title: str, lines: Sequence[str]) -> str:
    return f"<h2>{title}</h2><ul>{''.join(f'<li>{escape(line)}</li>' for line in lines)}</ul>" * bool(lines)


def _in_order(result: DoseResult) -> list[Structure]:
    """Targets, then structures with goals, then the rest."""
    job = result._job
    asked = {goal.structure for goal in (*job.prescription.goals, *job.prescription.limits)}
    others = sorted(
        (s for s in job.prescription.structures if s not in job.targets), key=lambda s: s.name not in asked
    )
    return [*job.targets, *others]


def _pictures(result: DoseResult) -> Iterable[str]:
    job, dose = result._job, result.dose
    colours = dict(zip(_in_order(result), LINE_COLOURS, strict=False))
    hottest_mm = dose.grid.to_mm(np.unravel_index(dose.values.argmax(), dose.grid.shape))
    places = [
        (t.name, t.centre_mm, np.ptp(t.bounds_mm, axis=0).max()) for t in job.targets[:MOST_PICTURED_TARGETS]
    ]
    highest_gy, highest_sigma = float(dose.values.max()), max(float(result.dose_sigma.values.max()), 1e-3)
    for index, (name, centre_mm, size_mm) in enumerate(places or [("the hottest point", hottest_mm, 60)]):
        width_mm, levels = (
            1.4 * size_mm + 16,
            [t.prescription_gy for t in job.prescription.targets[index : index + 1]],
        )
        outlines = colours | {target: colours.get(target, LINE_COLOURS[0]) for target in job.targets}
        cut = partial(Plane, centre_mm=centre_mm, width_mm=width_mm, image=job.case.image, outlines=outlines)
        washes = (
            (dose, DOSE_COLOURS, highest_gy, levels),
            (result.dose_sigma, SIGMA_COLOURS, highest_sigma, ()),
        )
        figures = map_each(
            lambda pair: pair[0].figure(*pair[1]), list(itertools.product(map_each(cut, list(VIEWS)), washes))
        )
        doses, sigmas = "".join(figures[::2]), "".join(figures[1::2])
        yield (
            f'<div class="whole"><h2>Dose and σ around {escape(name)}</h2><small>{width_mm:.0f} mm '
            "across. Above: "
            f"the planned dose in Gy{', with the prescription in white' * len(levels)}. Below: its standard "
            "deviation over treatments in Gy. Outlines have the colours of the first histograms.</small>"
            f'<div class="row">{doses}</div>{colour_bar(DOSE_COLOURS, highest_gy)}'
            f'<div class="row">{sigmas}</div>{colour_bar(SIGMA_COLOURS, highest_sigma)}</div>'
        )


def _histograms(result: DoseResult) -> Iterable[str]:
    structures = iter(_in_order(result))
    title = (
        "<h2>Dose-volume histograms</h2><small>As planned, with the band from 5 to 95 % of "
        "treatments.</small>"
    )
    while group := [s.name for s in itertools.islice(structures, len(LINE_COLOURS))]:
        dvhs = [result._evaluation.dvhs[name] for name in group]
        reached_gy = max(dvh.dose_gy[np.maximum(dvh.p95, dvh.nominal) > 0].max() for dvh in dvhs)
        chart = Chart("Dose (Gy)", (0, reached_gy), "Volume (%)", (0, 100))
        for name, dvh, colour in zip(group, dvhs, LINE_COLOURS, strict=False):
            chart.band(dvh.dose_gy, dvh.p5, dvh.p95, colour)
            chart.line(dvh.dose_gy, dvh.nominal, colour)
            is_known = result._evaluation.structures[name].mean_gy is not None
            chart.key(name if is_known else f"≥ {name}", colour)
        yield f'<div class="whole">{title}{chart.svg()}</div>'
        title = ""


def _figures(result: DoseResult) -> list[str]:
    found = result._evaluation
    return [
        "<h2>As planned</h2>",
        _table(
            ("Target", "Coverage", "Selectivity", "Paddick", "Gradient index", "V12Gy (cc)", "Isodose (%)"),
            [
                (
                    n,
                    figure(t.coverage, ".3f"),
                    t.selectivity,
                    t.paddick,
                    t.gradient_index,
                    t.v12gy_cc,
                    t.prescription_isodose_percent,
                )
                for n, t in found.targets.items()
            ],
        ),
        _table(
            ("Structure", "cc", "Mean (Gy)", "Min", "Max", "D98", "D95", "D10", "D5"),
            [
                (name, f"{s.volume_cc:.3f}", *list(vars(s).values())[1:])
                for name, s in found.structures.items()
            ],
        ),
    ]


def _delivery(result: PlanResult) -> str:
    name, table = result._delivery.table()
    if beams := result.summary.get("beams"):
        table = Table(list(beams[0]), [list(beam.values()) for beam in beams])
    header = [title.replace("sector_", "S").replace("_", " ") for title in table.header]
    line = escape(delivery_line(result.summary))
    return f"<h2>Delivery</h2><p>{line} They are in {name}.csv.</p>{_table(header, table.rows)}"
