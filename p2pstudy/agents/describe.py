"""What `p2pstudy check` says of a Case."""

import numpy as np

from p2pstudy.agents.model import Case


def describe_case(case: Case) -> list[str]:
    grid, agents, unit = case.grid, case.agents, case.grid.power_unit
    supply, demand = np.maximum(agents.p_max, 0).sum(), np.maximum(-agents.p_min, 0).sum()
    return [
        f"Grid: {grid.name}, {grid.buses.listed.sum()} buses, {len(grid.branches)} branches",
        f"Agents: {len(agents)}, who can sell {supply:.6g} {unit} and buy {demand:.6g} {unit}",
    ]
