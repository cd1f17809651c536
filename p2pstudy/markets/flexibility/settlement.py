"""Who pays what for a day: everyone at a nodal price, and the generators at the system price."""

import numpy as np

from p2pstudy.base.frozen import Floats
from p2pstudy.markets.flexibility.clearing import AppliedDay
from p2pstudy.markets.flexibility.model import FlexibilityCase


def accounts(market: FlexibilityCase, day: AppliedDay) -> dict[str, Floats]:
    """The columns of `agents`, as agents by slots: generators, then renewables, then consumers."""
    parts = [_generators(market, day), _renewables(market, day), _consumers(market, day)]
    joined = {
        name: np.concatenate([np.broadcast_to(part.get(name, np.nan), part["p"].shape) for part in parts])
        for name in parts[-1]
    }
    return joined | {"surplus": joined["revenue"] - joined["cost"]}


def grid_charges(day: AppliedDay, agents: dict[str, Floats]) -> Floats:
    """What each agent pays over the day for losses and limits, which is what it loses against the system price."""
    return (day.plan.dispatch.price * agents["p"] - agents["revenue"]).sum(axis=1)


def operator_surplus(market: FlexibilityCase, day: AppliedDay) -> Floats:
    """What the DSOs keep in each slot. It comes from the flows, so that it checks the agents' payments.

    Each line buys at one end and sells at the other. The DSOs also keep what flexible consumers pay beyond the final
    nodal price, which is within the tolerance.
    """
    tree, operation, flows = market.feeders.tree, day.plan.operation, day.plan.operation.flows
    price, sent = operation.price - 1j * operation.reactive_price, flows.p + 1j * flows.q
    delivered = sent - (tree.r + 1j * tree.x)[:, None] * flows.current - tree.shunt.conj()[:, None] * flows.voltage
    upstream = np.where(tree.head[:, None], day.plan.dispatch.price, price[tree.parent])
    overpaid = (day.plan.offered - market.consumer_prices(operation)) * day.plan.answer.demand
    return (price * delivered - upstream * sent).real.sum(axis=0) + overpaid.sum(axis=0)


def _generators(market: FlexibilityCase, day: AppliedDay) -> dict[str, Floats]:
    output, price = day.plan.dispatch.output, day.plan.dispatch.price
    return {"p": output, "price": price, "revenue": price * output, "cost": market.generators.cost(output)}


def _renewables(market: FlexibilityCase, day: AppliedDay) -> dict[str, Floats]:
    curtailed, price = day.plan.operation.curtailed, day.plan.operation.price[market.renewables.bus]
    output, cost = day.window.available * (1 - curtailed), market.renewables.curtailment_cost[:, None] * curtailed**2
    found = {"p": output, "q": np.zeros_like(output), "baseline": day.window.available}
    return found | {"price": price, "revenue": price * output, "cost": cost}


def _consumers(market: FlexibilityCase, day: AppliedDay) -> dict[str, Floats]:
    own, flexible, plan = market.consumers, market.flexible, day.plan
    demand, reactive = day.baseline.copy(), own.reactive[:, None] * day.window.factor
    demand[flexible], reactive[flexible] = plan.answer.demand, market.flexible_ratio * plan.answer.demand
    payment = plan.operation.price[own.bus] * demand + plan.operation.reactive_price[own.bus] * reactive
    price = np.divide(payment, demand, np.full(demand.shape, np.nan), where=demand != 0)
    cost, state = np.zeros(demand.shape), np.full(demand.shape, np.nan)
    price[flexible], payment[flexible] = plan.offered, plan.offered * plan.answer.demand
    cost[flexible], state[flexible] = plan.answer.discomfort, plan.answer.state
    found = {"p": -demand, "q": -reactive, "baseline": -day.baseline, "price": price, "revenue": -payment + 0.0}
    return found | {"cost": cost, "state": state}
