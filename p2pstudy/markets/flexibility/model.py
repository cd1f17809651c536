"""The market's inputs and each party's answer, as arrays. Whatever the study's units, these are in MW.

Money is counted per hour, so the length of a slot enters only where a state moves from one slot to the next.
Where an array has two axes, the second runs over slots.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from p2pstudy.base.frozen import Flags, Floats, Frozen, Ints, Names, Rows
from p2pstudy.base.program import selector
from p2pstudy.grid.balanced.model import Grid
from p2pstudy.grid.balanced.radial import Tree
from p2pstudy.markets.flexibility.settings import LimitPenalties

KINDS = ("schedulable", "non_schedulable", "controller", "inflexible", "background")
"""The kinds of consumers, in the order in which a market holds them. The first three answer prices."""

SMALLEST_FLOW = 1e-2  # of a feeder's largest; a line that carries less is still counted in this size
USUAL_V_MIN = 0.9  # sets the limit on reverse flow at a bus that has no voltage limit


def reverse_limit(tree: Tree) -> Floats:
    """The apparent power that keeps each line within its rated current, even at the lowest voltage allowed."""
    return tree.rated_current * np.where(tree.v_min > 0, tree.v_min, USUAL_V_MIN) / np.abs(tree.no_load)


@dataclass(frozen=True, eq=False)
class Feeders(Frozen):
    """The feeders side by side in one grid, whose operators are the DSOs."""

    grid: Grid
    tree: Tree
    load: Floats  # complex, by bus
    generation: Floats  # likewise: the networks' own static generators
    renewable_factor: Floats  # by feeder

    @cached_property
    def spans(self) -> list[slice]:
        ends = np.cumsum(np.bincount(self.grid.buses.operator)).tolist()
        return [slice(start, end) for start, end in zip([0, *ends], ends, strict=False)]

    @cached_property
    def reactive_ratio(self) -> Floats:
        """The reactive over the active power of each bus's load, or 0 where it has none."""
        return np.divide(self.load.imag, self.load.real, np.zeros(len(self.load)), where=self.load.real > 0)


@dataclass(frozen=True, eq=False)
class Generators(Rows):
    """The TSO's generators, each of which costs a/2 p^2 + b p per hour."""

    name: Names
    p_min: Floats
    p_max: Floats
    a: Floats
    b: Floats
    ramp: Floats  # inf for none

    @property
    def price_range(self) -> tuple[float, float]:
        """The lowest and the highest marginal cost: where spill and shortage begin."""
        return float((self.b + self.a * self.p_min).min()), float((self.b + self.a * self.p_max).max())

    def cost(self, output: Floats) -> Floats:
        return (self.a[:, None] / 2 * output + self.b[:, None]) * output


@dataclass(frozen=True, eq=False)
class Consumers(Rows):
    """Every consumer, of whatever kind."""

    name: Names
    kind: Names
    bus: Ints
    demand: Floats  # nominal; a controller's is 1, which only sets its power factor
    reactive: Floats
    profile: Floats  # the first forecast of the factor on both
    draw_index: Ints  # its row in every random draw, which no sweep changes


@dataclass(frozen=True, eq=False)
class Schedulable(Rows):
    """Next state = retention * state + gain * use + drift + disturbance, where use is demand over baseline."""

    use_min: Floats
    use_max: Floats
    set_point: Floats
    retention: Floats
    gain: Floats
    drift: Floats
    elasticity: Floats
    comfort: Floats  # by slot, the cost of the squared distance from the set point
    steadiness: Floats  # by slot, the cost of the squared distance of use from 1
    state: Floats


@dataclass(frozen=True, eq=False)
class NonSchedulable(Rows):
    """The non-schedulable consumers, each with the parameters of its `FlexibilityFunction`."""

    capacity: Floats
    price_low: Floats
    price_high: Floats  # NaN until the start price is known
    state: Floats
    hours: Floats
    steepness: Floats
    state_curve: Floats
    price_weights: Floats
    knots: Floats
    reach: Floats
    sigma: Floats


@dataclass(frozen=True, eq=False)
class Renewables(Rows):
    """The renewables on the feeders, which the DSOs may curtail."""

    name: Names
    bus: Ints
    available: Floats  # the first forecast
    curtailment_cost: Floats  # times the squared share that is curtailed
    draw_index: Ints


@dataclass(frozen=True, eq=False)
class PriceTerms(Frozen):
    """The settings that have units."""

    tolerance: float
    start_price: float
    loss_price_floor: float
    imbalance_slope: float
    penalties: LimitPenalties


@dataclass(frozen=True, eq=False)
class FlexibilityCase(Frozen):
    """All that one point is made of. Ramps and the consumers' dynamics are those of one slot."""

    feeders: Feeders
    generators: Generators
    consumers: Consumers
    schedulable: Schedulable
    non_schedulable: NonSchedulable
    controllers: tuple[bytes, ...]  # pickled, so that each point starts from a copy of its own
    renewables: Renewables
    load_profile: Floats
    disturbance: Floats  # by schedulable consumer, the standard deviation in a slot
    slot_hours: float
    times: tuple[str, ...]  # when each slot starts, if the series are dated
    series_words: tuple[str, ...]  # what `check` says of the series
    groups: dict[str, str]  # the user's own, for the agents that have one
    euler_steps: int
    terms: PriceTerms
    seed: int
    per_mw: float
    run_token: str  # differs at every run if there are controllers, whose code may have changed unseen

    @property
    def slots(self) -> int:
        return len(self.load_profile)

    @property
    def power_unit(self) -> str:
        """The study's unit of power."""
        return "MW" if self.per_mw == 1 else "kW"

    @property
    def flexible(self) -> slice:
        """The rows of `consumers` that answer prices."""
        return slice(0, len(self.schedulable) + len(self.non_schedulable) + len(self.controllers))

    @cached_property
    def flexible_ratio(self) -> Floats:
        """The flexible consumers' reactive over their active demand, as a column."""
        return (self.consumers.reactive[self.flexible] / self.consumers.demand[self.flexible])[:, None]

    @cached_property
    def flexible_at(self) -> sparse.csc_array:
        return selector(self.consumers.bus[self.flexible], len(self.feeders.tree))

    @cached_property
    def consumers_at(self) -> sparse.csc_array:
        return selector(self.consumers.bus, len(self.feeders.tree))

    @cached_property
    def renewables_at(self) -> sparse.csc_array:
        return selector(self.renewables.bus, len(self.feeders.tree))

    def demands(self, window: "Window", flexible: Floats) -> tuple[Floats, Floats]:
        """The active and reactive demands by bus, given those of the flexible consumers."""
        at = self.flexible_at
        return window.fixed_p + at @ flexible, window.fixed_q + at @ (self.flexible_ratio * flexible)

    def consumer_prices(self, operation: "DsoOperation") -> Floats:
        """Each flexible consumer's nodal price: a MW more brings reactive demand with it."""
        bus = self.consumers.bus[self.flexible]
        return operation.price[bus] + self.flexible_ratio * operation.reactive_price[bus]

    def renewables_on(self, feeder: int) -> Ints:
        return np.flatnonzero(self.feeders.grid.buses.operator[self.renewables.bus] == feeder)

    def typical_flows(self, window: "Window", feeder: int) -> Floats:
        """The size of the flow on each line of a feeder, as a column. It only scales variables for a solver."""
        tree, span = self.feeders.tree, self.feeders.spans[feeder]
        demand = np.hypot(self.consumers.demand, self.consumers.reactive) * window.factor.max(axis=1)
        power = self.consumers_at @ demand + self.renewables_at @ window.available.max(axis=1) + np.abs(tree.shunt)
        size = tree.part(span).below @ power[span]
        return np.maximum(size, SMALLEST_FLOW * size.max() or 1.0)[:, None]

    @cached_property
    def sensitivities(self) -> list[tuple[Ints, Floats, Floats]]:
        """By feeder: its renewables, and what a MW less from each adds to lossless flows and takes from voltages."""
        found = []
        for feeder, span in enumerate(self.feeders.spans):
            tree, units = self.feeders.tree.part(span), self.renewables_on(feeder)
            paths = tree.below[:, self.renewables.bus[units] - span.start].toarray()
            found.append((units, paths, 2 * (tree.above @ (tree.r[:, None] * paths))))
        return found


@dataclass(frozen=True)
class Window:
    """What is known when a slot is cleared, over that slot and those that it looks ahead to."""

    slot: int
    factor: Floats  # by consumer: baseline over nominal demand
    fixed_p: Floats  # by bus: the demand that ignores prices
    fixed_q: Floats
    available: Floats  # by renewable
    may_reverse: Flags  # by bus: whether its line could carry power towards the head
    disturbance: Floats  # by schedulable consumer
    state: Floats  # by flexible consumer; NaN for a controller
    dispatched: Floats | None  # by generator, in the slot before
    due: Floats | None = None  # by flexible consumer, what its demands must add up to, if end states are restored

    @property
    def width(self) -> int:
        return self.factor.shape[1]

    @property
    def slots(self) -> slice:
        return slice(self.slot, self.slot + self.width)


@dataclass(frozen=True)
class ConsumerAnswer:
    """The answer of flexible consumers to their prices."""

    demand: Floats
    discomfort: Floats
    state: Floats  # at the end of each slot


@dataclass(frozen=True)
class FeederFlows:
    """The flows by bus, at the sending end of the line that feeds it. Current and voltage are squared."""

    p: Floats
    q: Floats
    current: Floats
    voltage: Floats


@dataclass(frozen=True)
class DsoOperation:
    """The DSOs' answer to demands and a system price."""

    flows: FeederFlows
    curtailed: Floats  # by renewable, as a share
    price: Floats  # by bus, of active power
    reactive_price: Floats


@dataclass(frozen=True)
class Leeway:
    """Lets the TSO miss the imports by `power` for each unit by which its price differs from `price`.

    Where the supply curve jumps, every price within the jump is right. This makes the TSO name the nearest of them.
    """

    price: Floats
    power: float


@dataclass(frozen=True)
class TsoDispatch:
    """The TSO's answer to the feeders' imports."""

    output: Floats
    imbalance: Floats  # short above 0, spill below
    price: Floats


@dataclass(frozen=True)
class WindowPlan:
    """One round of answers over a window. `operation` has its prices at `dispatch.price`."""

    offered: Floats  # the prices that the flexible consumers answered
    answer: ConsumerAnswer
    operation: DsoOperation
    dispatch: TsoDispatch
    net_demand: Floats
