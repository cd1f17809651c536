"""What the joint market's tests share."""

from pathlib import Path

import numpy as np
import pandas as pd

from p2pstudy.base.input_log import recording
from p2pstudy.grid.balanced.model import Links
from tests.random_markets import saved
from tests.support import CASES, Point, clear

FAULTS = Path(__file__).parent / "faults"


def five_bus(case="joint_five_bus", market=None, **changes):
    """The reference case, with columns of its first agent changed."""
    agents = pd.read_csv(CASES / case / "agents.csv", dtype=dict.fromkeys(("p_min", "a", "b"), float))
    for column, value in changes.items():
        agents.loc[0, column] = value
    limits = [0.975 if "voltage" in case else 0.95, 1.05]
    feeder = {"file": CASES / case / "feeder1", "at": [3], "voltage_limits": limits}
    network = {"file": CASES / case / "transmission", "feeders": [feeder]}
    return {"network": network, "agents": {"file": saved(agents)}, "market": {"design": "joint", **(market or {})}}


def with_link(task, rating):
    link = Links(np.array(["hvdc"]), np.array([0]), np.array([1]), *np.array([[rating], [0.0], [0.1], [0.02]]))
    return task.inputs.but(grid=task.inputs.grid.but(links=link))


def marginal_cost(case, settings, bus, kind="p", step=1e-3):
    """By central differences: what one more unit of active or reactive demand at a bus adds to the cost."""

    def cost(size):
        demand = dict.fromkeys(("p_min", "p_max") if kind == "p" else ("q",), np.array([-size]))
        probe = case.agents.of(np.array(["probe"]), np.array([bus]), **demand)
        return Point(case.but(agents=probe.join([case.agents, probe])), settings).runs["cost"]

    return (cost(step) - cost(-step)) / (2 * step)


def clear_with_warnings(study, overrides=(), run=0):
    """A point, and the warnings of its clearing as one text."""
    with recording() as log:
        point = clear(study, overrides, run)
    return point, "\n".join(log.warnings)
