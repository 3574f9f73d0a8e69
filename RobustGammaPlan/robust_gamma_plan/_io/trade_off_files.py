"""A set of trade-off plans as a table, a chart and a folder of results."""

from html import escape
from pathlib import Path

import numpy as np

from .._planning.trade_offs import TradeOffs
from .._records import Cell, Table
from .._version import NOTICE
from .folder import whole_folder
from .results import write_json, write_result
from .tables import write_csv

AXES = {
    "speed": ("beam_on_min", "paddick"),
    "robustness": ("coverage_probability", "prescription_volume_cc"),
    "margin": ("beam_on_min", "prescription_volume_cc"),
}
TITLES = {
    "beam_on_min": "Beam-on time (min)",
    "paddick": "Paddick index",
    "coverage_probability": "Share of treatments with the target covered",
    "prescription_volume_cc": "Prescription volume (cc)",
}


def trade_off_table(trade_offs: TradeOffs) -> Table:
    """One row a plan. Of several targets, volumes are summed and the worst index stands."""
    worst = {"coverage_probability": min, "coverage": min, "paddick": min, "gradient_index": max}
    summed = ("prescription_volume_cc", "half_prescription_volume_cc", "v12gy_cc")
    rows: list[tuple[Cell, ...]] = []
    for label, plan in zip(trade_offs.labels, trade_offs.plans, strict=True):
        summary = plan.summary
        targets = summary["targets"].values()
        values = [pick(np.nan if t[key] is None else t[key] for t in targets) for key, pick in worst.items()]
        values += [sum(target[key] for target in targets) for key in summed]
        unmet = sum(not goal["met"] for goal in summary["goals"])
        rows.append(
            (label, round(summary["beam_on_min"], 1), summary["shots"], *(round(v, 3) for v in values), unmet)
        )
    return Table(("plan", "beam_on_min", "shots", *worst, *summed, "goals_not_met"), rows)


def write_trade_offs(trade_offs: TradeOffs, folder: Path, force: bool = False) -> None:
    """The table and the chart, and each plan's results in `plan-1`, `plan-2`, ..."""
    table = trade_off_table(trade_offs)
    with whole_folder(folder, force) as draft:
        for number, plan in enumerate(trade_offs.plans, 1):
            write_result(plan, draft / f"plan-{number}")
        write_csv(table, draft / "trade-offs.csv")
        (draft / "trade-offs.svg").write_text(_chart(table, *AXES[trade_offs.kind]), encoding="utf-8")
        plans = [{"label": label, "folder": f"plan-{n}"} for n, label in enumerate(trade_offs.labels, 1)]
        write_json({"notice": NOTICE, "trade_off": trade_offs.kind, "plans": plans}, draft / "summary.json")


def _chart(table: Table, across: str, up: str) -> str:
    def text(x: float, y: float, words: str, anchor: str = "middle", turn: int = 0) -> str:
        place = f"translate({x:.0f} {y:.0f}) rotate({turn})"
        return f'<text transform="{place}" text-anchor="{anchor}">{escape(words)}</text>'

    def axis(column: str, start: int, end: int) -> tuple[list[float], dict[float, float]]:
        """The plans' positions, and round ticks with theirs."""
        values = np.array([row[table.header.index(column)] for row in table.rows], float)
        span = max(np.ptp(values), 0.02 * values.max(), 1e-3)
        step = next(s for s in np.array([1, 2, 5, 10]) * 10 ** np.floor(np.log10(span / 5)) if span / s <= 5)
        ticks = step * np.arange(np.floor(values.min() / step), np.floor(values.max() / step - 1e-9) + 2)
        ticks = ticks if len(ticks) > 1 else np.append(ticks, ticks[0] + step)
        places = np.linspace(start, end, len(ticks))
        return list(np.interp(values, ticks, places)), dict(zip(ticks, places, strict=True))

    (xs, x_ticks), (ys, y_ticks) = axis(across, 90, 620), axis(up, 370, 40)
    parts = [
        f'<path d="M{x:.0f} 40V370" stroke="#ddd"/>{text(x, 390, f"{tick:g}")}' for tick, x in x_ticks.items()
    ]
    parts += [
        f'<path d="M90 {y:.0f}H620" stroke="#ddd"/>{text(80, y + 4, f"{tick:g}", "end")}'
        for tick, y in y_ticks.items()
    ]
    line = " ".join(f"{x:.0f},{y:.0f}" for x, y in zip(xs, ys, strict=True))
    parts.append(f'<polyline points="{line}" fill="none" stroke="#9bd"/>')
    for number, (row, x, y) in enumerate(zip(table.rows, xs, ys, strict=True), 1):
        parts.append(f'<circle cx="{x:.0f}" cy="{y:.0f}" r="5" fill="#16a"/>')
        parts.append(text(x + 8, y + (18 if number % 2 else -9), f"{number}: {row[0]}", "start"))
    parts += [text(355, 418, TITLES[across]), text(25, 205, TITLES[up], turn=-90)]
    head = '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 760 435" style="font:14px sans-serif">'
    return "\n".join([head, '<rect width="760" height="435" fill="white"/>', *parts, "</svg>\n"])
