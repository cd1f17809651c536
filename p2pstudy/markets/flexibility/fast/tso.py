"""The TSO's dispatch: read off the supply curve, or a quadratic program where that would break a ramp."""

import numpy as np

from p2pstudy.base.frozen import Floats
from p2pstudy.base.program import Program
from p2pstudy.base.solvers import Solver
from p2pstudy.markets.flexibility.model import Generators, Leeway, TsoDispatch

NO_SUPPLY = 1e-9  # MW between two corners of the supply curve, which is rounding


class Tso:
    """The TSO. Past the generators' range it runs short or spills, at a price that moves on by `slope` per MW."""

    def __init__(self, generators: Generators, slope: float, solver: Solver = "clarabel") -> None:
        self._generators, self._slope, self._solver = generators, slope, solver
        low, high, a, b = (
            column[:, None] for column in (generators.p_min, generators.p_max, generators.a, generators.b)
        )
        # Each corner of the curve counts twice: before and after the generators with that constant cost come in.
        self._prices = np.repeat(np.unique([b + a * low, b + a * high]), 2)
        running = (self._prices > b) | ((self._prices == b) & (np.arange(len(self._prices)) % 2 == 1))
        wanted = np.where(a > 0, (self._prices - b) / np.where(a > 0, a, 1), np.where(running, high, low))
        self._outputs = np.clip(wanted, low, high)
        self._supply = self._outputs.sum(axis=0)

    def dispatch(self, demand: Floats, before: Floats | None, leeway: Leeway | None = None) -> TsoDispatch:
        """`before` is the output in the slot before the first, if there was one."""
        found = self.without_ramps(demand)
        path = found.output if before is None else np.column_stack([before, found.output])
        if leeway is None and (np.abs(path[:, 1:] - path[:, :-1]) <= self._generators.ramp[:, None]).all():
            return found
        return self._by_program(demand, before, leeway)

    def without_ramps(self, demand: Floats) -> TsoDispatch:
        place = np.interp(demand, self._supply, np.arange(len(self._supply)))
        corner = np.minimum(place.astype(int), len(self._supply) - 2)
        output, price = (
            values[..., corner] + (place - corner) * (values[..., corner + 1] - values[..., corner])
            for values in (self._outputs, self._prices)
        )
        imbalance = demand - np.minimum(np.maximum(demand, self._supply[0]), self._supply[-1])
        return TsoDispatch(output, imbalance, price + self._slope * imbalance)

    def jumps(self, least: float) -> Floats:
        """The demands at which the price leaps by more than `least`, because no generator's cost lies in between."""
        return self._supply[:-1][(np.diff(self._supply) < NO_SUPPLY) & (np.diff(self._prices) > least)]

    def _by_program(self, demand: Floats, before: Floats | None, leeway: Leeway | None) -> TsoDispatch:
        own, width, program = self._generators, len(demand), Program()
        size = np.maximum(own.p_max, -own.p_min).mean()
        output = program.variables(len(own) * width, size).reshape(len(own), width)
        short, spill = program.variables(2 * width, size).reshape(2, width)
        program.add_cost(output, own.b[:, None], own.a[:, None])
        program.add_cost(short, own.price_range[1], self._slope)
        program.add_cost(spill, -own.price_range[0], self._slope)
        program.at_most([(-1.0, np.concatenate([short, spill]))])
        low, high, ramp = (np.repeat(column[:, None], width, 1) for column in (own.p_min, own.p_max, own.ramp))
        if before is not None:
            low[:, 0], high[:, 0] = np.clip([before - own.ramp, before + own.ramp], own.p_min, own.p_max)
        program.between(output.ravel(), low.ravel(), high.ravel())
        limited = np.isfinite(ramp[:, 1:])
        for sign in (1.0, -1.0):
            program.at_most([(sign, output[:, 1:][limited]), (-sign, output[:, :-1][limited])], ramp[:, 1:][limited])
        supply = [*((1.0, row) for row in output), (1.0, short), (-1.0, spill)]
        if leeway:
            missed = program.variables(width, np.sqrt(leeway.power * size))
            program.add_cost(missed, leeway.price, 1 / leeway.power)
            supply.append((1.0, missed))
        balance = program.equal(supply, demand)
        solution = program.solve(self._solver)
        imbalance = solution[short] - solution[spill] + (solution[missed] if leeway else 0)
        return TsoDispatch(solution[output], imbalance, solution.marginal(balance))


def imbalance_cost(generators: Generators, slope: float, imbalance: Floats) -> Floats:
    """Spill earns the lowest marginal cost at first, so a little of it costs less than nothing."""
    lowest, highest = generators.price_range
    return np.where(imbalance > 0, highest, lowest) * imbalance + slope / 2 * imbalance**2
