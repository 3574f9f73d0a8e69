"""A set of trade-off plans as a table, and which of its columns to chart."""

import numpy as np

from .._planning.trade_offs import TradeOffs
from .._records import Cell, Table

_AXES = {
    "speed": ("beam_on_min", "paddick"),
    "robustness": ("coverage_probability", "prescription_volume_cc"),
    "navigate": ("beam_on_min", "paddick"),
    "margin": ("beam_on_min", "prescription_volume_cc"),
}
TITLES = {
    "beam_on_min": "Beam-on time (min)",
    "paddick": "Paddick index",
    "coverage_probability": "Share of treatments with the target covered",
    "prescription_volume_cc": "Prescription volume (cc)",
}


def axes(kind: str, table: Table) -> tuple[str, str]:
    """Only the Gamma Knife has a beam-on time to chart."""
    across, up = _AXES[kind]
    return "coverage_probability" if np.isnan(table.rows[0][table.header.index(across)]) else across, up


def trade_off_table(trade_offs: TradeOffs) -> Table:
    """One row a plan. Of several targets, volumes are summed and the worst index stands."""
    worst = {"coverage_probability": min, "coverage": min, "paddick": min, "gradient_index": max}
    summed = ("prescription_volume_cc", "half_prescription_volume_cc", "v12gy_cc")
    rows: list[tuple[Cell, ...]] = []
    for label, plan in zip(trade_offs.labels, trade_offs.plans, strict=True):
        summary = plan.summary
        targets = summary["targets"].values()
        values = [pick(np.nan if t[key] is None else t[key] for t in targets) for key, pick in worst.items()]
        values += [sum(np.nan if t[key] is None else t[key] for t in targets) for key in summed]
        unmet = sum(not goal["met"] for goal in summary["goals"])
        minutes, shots = (summary[key] or np.nan for key in ("beam_on_min", "shots"))
        rows.append((label, round(minutes, 1), shots, *(round(v, 3) for v in values), unmet))
    return Table(("plan", "beam_on_min", "shots", *worst, *summed, "goals_not_met"), rows)
