"""Small markets for the tests of this folder."""

import os
from itertools import islice

import numpy as np

from p2pstudy.markets.flexibility.clearing import roll
from p2pstudy.markets.flexibility.forecasts import Forecasts
from p2pstudy.study.plan import Plan
from tests.support import task_of

THOROUGH = os.environ.get("HYPOTHESIS_PROFILE") == "thorough"
QUIET = {"load": 0, "renewables": 0, "disturbance": 0, "state": 0}
STRESS = ("default", "all_flexible", "steep", "low_voltage", "line", "high_voltage", "surplus")


def study(feeder=None, agents=None, **market):
    """The bundled day cut to one feeder and three slots, with nothing drawn unless it is asked for."""
    small = {"load_profile": [0.7, 1.0, 0.8], "renewable_profile": [1.0, 0.3, 0.6], "noise": QUIET}
    return {
        "extends": "flexibility_day",
        "network": {"feeders": [feeder or {"case": "case33bw"}]},
        "agents": agents or {},
        "market": {**small, "flexible_buses": 0, "renewable_buses": 0, **market},
    }


def stress_task(scenario, overrides=None, seed=0):
    return Plan("flexibility_stress", {"seed": seed, **(overrides or {})}).task(STRESS.index(scenario))


def clearing(task, slot=0, **changes):
    return next(islice(roll(task.inputs, task.settings.model_copy(update=changes)), slot, None))


def first_window(chosen):
    """The market, and its first window."""
    task = task_of(chosen)
    market = task.inputs
    state = np.concatenate([market.schedulable.state, market.non_schedulable.state])
    return market, Forecasts(market, task.settings.noise).window(0, task.settings.look_ahead, state, None)
