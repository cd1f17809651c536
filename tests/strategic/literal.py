"""The DSO's market as it reads on paper, in cvxpy: every limit, the loads' states, and a variable for each trade."""

import cvxpy as cp
import numpy as np

from p2pstudy.markets.strategic.network import slot_models


def least_cost(case, settings, extra=None):
    """At true costs. `extra` is a slot, a device, and power injected for nothing along that device's legs."""
    devices, nodes, rating, hours = case.devices, case.feeder.nodes, case.feeder.terminals.rating, settings.slot_hours
    p, cost = cp.Variable((case.slots, len(devices))), 0
    state = cp.Variable((case.slots + 1, len(devices)))
    limited, rated, stores = np.isfinite(nodes.v_max), np.isfinite(rating), np.flatnonzero(np.isfinite(devices.storage))
    rules = [p >= devices.p_min, p <= devices.p_max, state[0] == 0, cp.multiply(state[-1], devices.ends_level) == 0]
    for slot, model in enumerate(slot_models(case, settings.reference)):
        at = p[slot] + (extra[2] * np.eye(len(devices))[extra[1]] if extra and extra[0] == slot else 0)
        voltage = model.voltage.base[limited] + model.voltage.slope[limited] @ at
        rules += [voltage >= nodes.v_min[limited], voltage <= nodes.v_max[limited]]
        for turn in np.exp(-2j * np.pi * np.arange(12) / 12):
            along = (turn * model.flow.base[rated]).real + (turn * model.flow.slope[rated]).real @ at
            rules.append(along <= rating[rated] * np.cos(np.pi / 12))
        rules.append(state[slot + 1] == state[slot] + (devices.nominal[slot] - p[slot]) * hours)
        rules.append(cp.abs(state[slot + 1, stores]) <= devices.storage[stores])
        trades = cp.Variable((len(devices.sellers), len(devices.buyers)), nonneg=True)
        rules += [trades.sum(axis=1) == p[slot, devices.sellers], trades.sum(axis=0) == -p[slot, devices.buyers]]
        fixed = model.loss.base - case.injection(slot, np.zeros(len(devices))).sum()
        active = fixed.real + model.loss.slope.real @ at - cp.sum(at)
        reactive = fixed.imag + model.loss.slope.imag @ at - devices.q_ratio @ at
        cost += settings.root_price[slot] * active + settings.reactive_price * reactive + devices.cost @ p[slot]
    return cp.Problem(cp.Minimize(cost * hours), rules).solve(solver="HIGHS")
