"""The folder of a set of trade-off plans."""

from collections.abc import Collection
from pathlib import Path

from .._io.folder import whole_folder
from .._io.tables import write_csv, write_json
from .._io.trade_off_table import TITLES, axes, trade_off_table
from .._planning.trade_offs import TradeOffs
from .._report.charts import Chart
from .._version import NOTICE
from .results import Export, write_result


def write_trade_offs(
    trade_offs: TradeOffs,
    folder: Path,
    force: bool = False,
    export: Collection[Export] = (),
    patient: str | None = None,
) -> None:
    """The table and the chart, and each plan's results in `plan-1`, `plan-2`, ..."""
    table = trade_off_table(trade_offs)
    across, up = axes(trade_offs.kind, table)
    xs, ys = ([float(row[table.header.index(column)]) for row in table.rows] for column in (across, up))
    chart = Chart(TITLES[across], xs, TITLES[up], ys)
    chart.line(xs, ys, "#9bd")
    chart.dots(xs, ys, "#16a", [f"{number}: {label}" for number, label in enumerate(trade_offs.labels, 1)])
    with whole_folder(folder, force) as draft:
        for number, plan in enumerate(trade_offs.plans, 1):
            write_result(plan, draft / f"plan-{number}", export=export, patient=patient)
        write_csv(table, draft / "trade-offs.csv")
        (draft / "trade-offs.svg").write_text(chart.svg(), encoding="utf-8")
        plans = [{"label": label, "folder": f"plan-{n}"} for n, label in enumerate(trade_offs.labels, 1)]
        write_json({"notice": NOTICE, "trade_off": trade_offs.kind, "plans": plans}, draft / "summary.json")
