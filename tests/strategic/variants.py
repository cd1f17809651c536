"""Changes to the bundled study."""

from dataclasses import replace

import numpy as np
import pandas as pd

from p2pstudy.base.bundled import CONFIGS
from p2pstudy.markets.strategic.literal import LiteralClearing
from p2pstudy.markets.strategic.model import LinearMarket, reference_point
from tests.support import write

STUDY = "strategic_feeder"
STRATEGIC = {"market.offers": "strategic"}
LITERAL = {"market.method": "literal"}
ADMM = {"market.method": "admm"}
CONGESTED = {"network.ratings": {"832-888": 80}}


def agents(study=STUDY):
    return pd.read_csv(CONFIGS / study / "agents.csv", dtype={"bus": str})


def with_agents(table):
    return {"agents.file": str(write("agents.csv", table.to_csv(index=False)))}


def with_slots(sun, load, price):
    series = write("series.csv", "slot,sun\n" + "".join(f"{slot},{value}\n" for slot, value in enumerate(sun)))
    return {"agents.series": str(series), "network.load_factor": list(load), "market.root_price": list(price)}


def drawn(seed, slots=2):
    """Other sizes, costs and prices, with reactive power, an end condition and slots that are not an hour long."""
    random, table = np.random.default_rng(seed), agents()
    free = table["kind"] != "flexible_load"
    table["size"] = table["size"] * np.where(free, random.uniform(0.7, 1.3, len(table)), 1)
    table["cost"] *= random.uniform(0.9, 1.1, len(table))
    table.loc[0, "q"] = random.choice([0, -100, 100])
    table["ends_level"] = ~free & (random.random(len(table)) < 0.5)
    series = (random.uniform(*span, slots).tolist() for span in ((0.7, 1), (0.7, 0.9), (0.1, 0.13)))
    market = {
        "market.slot_hours": float(random.choice([0.5, 1, 2])),
        "market.reactive_price": float(random.choice([0, 0.01])),
    }
    return (
        with_agents(table) | with_slots(*series) | market | {"network.ratings": {"832-888": random.uniform(100, 250)}}
    )


def of(point, agent, column):
    return point.agents.loc[point.agents["agent"] == agent, column].to_numpy()


def linear_market(task):
    return LinearMarket.at(task.inputs, task.settings, reference_point(task.inputs, task.settings.reference))


def cost_with_free_power(market, slot, gift):
    """The least cost in the literal model, when `gift` is injected for nothing along the devices' legs."""
    grid, case, slots = market.slots[slot], market.case, list(market.slots)
    parts = {name: getattr(grid, name) for name in ("voltage", "flow", "loss")}
    slots[slot] = replace(grid, **{name: replace(part, base=part.at(gift)) for name, part in parts.items()})
    moved = replace(market, slots=slots)
    least = moved.cost(LiteralClearing(moved).clear(market.true_costs).p, market.true_costs)
    return least - (case.root_price[slot] * case.devices.direction).real @ gift * case.slot_hours
