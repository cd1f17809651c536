"""The agents of a single-slot market, from the user's table."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from p2pstudy.agents.model import Agents, q_ratio
from p2pstudy.agents.table import AgentColumn, AgentColumns, read_agents
from p2pstudy.base.columns import POWER, PRICE, REACTIVE
from p2pstudy.base.frozen import memoize
from p2pstudy.base.settings import Units
from p2pstudy.base.tables.rules import POWER_FACTOR
from p2pstudy.base.tables.units import COST_SLOPE
from p2pstudy.grid.balanced.model import Grid

COLUMNS = AgentColumns(
    (
        AgentColumn("p_min", unit=POWER),
        AgentColumn("p_max", unit=POWER),
        AgentColumn("a", unit=COST_SLOPE),
        AgentColumn("b", unit=PRICE),
        *(
            AgentColumn(name, default=np.nan, unit=REACTIVE, also_called=(f"{name}_kvar", f"{name}_mvar"))
            for name in ("q", "q_min", "q_max")
        ),
        AgentColumn("power_factor", default=np.nan, rule=POWER_FACTOR, also_called=("pf", "cos phi", "cos φ")),
    )
)


@memoize(8)  # a sweep of the grid reads the table once
def listed_agents(path: Path, grid: Grid, power_factor: float, units: Units) -> tuple[Agents, dict[str, Sequence[str]]]:
    """The agents, and the columns that are only carried into the results."""
    with read_agents(path, COLUMNS, units, grid) as rows:
        a, q, factor = rows["a"], rows["q"], rows["power_factor"]
        rows.check_order("p_min", "p_max", "consumption is negative, so a buyer of 2 to 5 has p_min -5 and p_max -2")
        rows.reject(a < 0, lambda row: f"a is {a[row]:g}; it cannot be negative, for buyers either")
        rows.reject(
            np.isnan(rows["q_min"]) != np.isnan(rows["q_max"]),
            lambda _: "has one of q_min and q_max; give both or neither",
        )
        rows.check_order("q_min", "q_max")
        rows.reject(~np.isnan(q) & ~np.isnan(factor), lambda _: "has both q and power_factor; keep one")
    ratio = np.where(np.isnan(q), q_ratio(np.nan_to_num(factor, nan=power_factor)), 0.0)
    as_given = {name: rows[name] for name in ("p_min", "p_max", "a", "b", "q_min", "q_max")}
    agents = Agents.of(rows.name, rows.bus, phases=rows.phases, q=np.nan_to_num(q), q_ratio=ratio, **as_given)
    return agents, rows.carried
