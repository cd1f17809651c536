"""Sellers and buyers drawn with the study's seed, and whether the grid can carry them."""

import numpy as np

from p2pstudy.agents.model import Agents, q_ratio
from p2pstudy.agents.settings import RandomAgents
from p2pstudy.base.errors import bad_setting, listing
from p2pstudy.base.frozen import Complexes, Floats, Ints, memoize, names
from p2pstudy.base.input_log import warn
from p2pstudy.grid.balanced.model import Grid, Network
from p2pstudy.grid.build import background_flows, with_background
from p2pstudy.grid.connect import connect

USUAL_VOLTAGES = (0.9, 1.1)  # per unit; they stand in at a bus that has no limits
# Where the background alone breaks a limit, the agents may add this share of the rating, or this much voltage in pu.
MORE_LOADING, MORE_VOLTAGE = 0.05, 0.01
RANDOM_TRIALS = 5
MOST_HALVINGS = 20  # agents of a millionth of the network's load are of no use
REFINEMENTS = 3  # of the last halving, which leave the sizes within a tenth of the largest that fit


def random_agents(network: Network, settings: RandomAgents, power_factor: float, seed: int, beside_own: bool) -> Agents:
    """The study's random agents. `beside_own` says whether the network's own generators and loads stay on the grid."""
    agents = _drawn(network, settings, power_factor, seed)
    if isinstance(settings.size, list):
        return agents
    if settings.size is None:
        _warn_if_too_large(network, settings, power_factor, beside_own)
        return agents
    factor = _fitting_factor(_Room(*with_background(network, beside_own), agents), agents, network.grid, seed)
    return agents.but(p_min=agents.p_min * factor, p_max=agents.p_max * factor, a=agents.a / factor)


@memoize(4)  # its AC power flow takes five times as long as a draw
def _warn_if_too_large(network: Network, settings: RandomAgents, power_factor: float, beside_own: bool) -> None:
    """Judges the default size by one draw, whatever the study's seed, so that a sweep of seeds is judged once."""
    agents = _drawn(network, settings, power_factor, seed=0)
    room = _Room(*with_background(network, beside_own), agents)
    if room.is_known and not room.carries(_at_one_price(agents)[None]):
        found = f"random agents of the default size can be more than {network.grid.name} carries"
        warn(f"{found}, since each side is as large as its load; set agents.random.size to fit, or to a smaller range")


def _drawn(network: Network, settings: RandomAgents, power_factor: float, seed: int) -> Agents:
    grid, buses = network.grid, _possible_buses(network.grid)
    load = 0.0 if isinstance(settings.size, list) else _load_of(network)
    random = np.random.default_rng([seed, 1])  # a stream apart from the feeders' flexibility

    def price(given: list[float] | None, default: tuple[float, float], count: int) -> Floats:
        low, high = given or np.divide(default, grid.per_mw)
        return random.uniform(low, high, count)

    def side(count: int, b: Floats, low: float, high: float) -> dict[str, Floats]:
        sizes = settings.size if isinstance(settings.size, list) else [0.5 * load / count, 1.5 * load / count]
        size, bus = random.uniform(sizes[0], sizes[1], count), random.choice(buses, count)
        a = price(settings.slope, (20, 60), count) / np.where(size > 0, size, 1)
        return {"bus": bus, "p_min": low * size, "p_max": high * size, "a": a, "b": b}

    sellers = side(settings.sellers, price(settings.cost, (15, 40), settings.sellers), 0, 1)
    buyers = side(settings.buyers, price(settings.value, (60, 85), settings.buyers), -1, -settings.must_buy)
    counts = {"seller": settings.sellers, "buyer": settings.buyers}
    name = names(f"{label}{number + 1}" for label, count in counts.items() for number in range(count))
    columns = {column: np.append(sellers[column], buyers[column]) for column in sellers}
    return Agents.of(name, q_ratio=np.full(len(name), q_ratio(power_factor)), **columns)


def _possible_buses(grid: Grid) -> Ints:
    """Every bus but a slack. A lone phase with no path to ground can take no agent either."""
    possible = grid.buses.listed & ~grid.buses.slack
    if (feeder := grid.feeder) is not None:
        for bus, nodes in feeder.bus_nodes.items():
            if len(nodes) == 1 and feeder.nodes.floating[list(nodes.values())].all():
                possible[grid.bus_index[bus]] = False
    if not possible.any():
        found = f"needs a bus that is no slack, and {grid.name} has none; give the agents in agents.file"
        if grid.cut_off:
            found = f"needs a bus that is no slack, but every other bus of {grid.name} is on an island"
            found += f" or out of service (bus {listing(grid.cut_off)}); connect them, as with network.close_lines"
        raise bad_setting("agents.random", found)
    return np.flatnonzero(possible)


def _load_of(network: Network) -> float:
    """The network's load. Where negative loads outweigh the others, it is that of the buses that consume."""
    drawn = -network.injections.p[network.injections.is_load]
    if not (drawn > 0).any():
        raise bad_setting("agents.random", f"needs a range as `size`, since {network.grid.name} has no demand to go by")
    return float(drawn.sum() if drawn.sum() > 0 else drawn[drawn > 0].sum())


class _Room:
    """What the grid's limits leave to the agents, beside its background."""

    def __init__(self, grid: Grid, background: Complexes, agents: Agents) -> None:
        self._ac = ac = connect(grid, agents.bus, agents.phases, background)
        self._with_reactive = 1 + 1j * agents.q_ratio
        idle = background_flows(grid, background)
        self.is_known = bool(idle.converged.all())
        flow, voltage, rating = np.abs(idle.flow[0]), idle.voltage[0], ac.ends.rating
        low = np.where(np.isfinite(ac.nodes.v_min), ac.nodes.v_min, USUAL_VOLTAGES[0])
        high = np.where(np.isfinite(ac.nodes.v_max), ac.nodes.v_max, USUAL_VOLTAGES[1])
        self._most_flow = np.where(flow < rating, rating, flow + MORE_LOADING * rating)
        self._lowest = np.where(voltage > low, low, voltage - MORE_VOLTAGE)
        self._highest = np.where(voltage < high, high, voltage + MORE_VOLTAGE)

    def carries(self, dispatches: Floats) -> bool:
        """Says whether every row of powers has an AC power flow within the limits."""
        ac = self._ac
        for p in dispatches:
            flows = ac.solve((p * self._with_reactive)[None])
            overloaded = (np.abs(flows.flow[0]) > self._most_flow) & ac.ends.listed
            outside = ((flows.voltage[0] < self._lowest) | (flows.voltage[0] > self._highest)) & ac.nodes.listed
            if not flows.converged[0] or overloaded.any() or outside.any():
                return False
        return True


def _at_one_price(agents: Agents) -> Floats:
    """What the agents would trade with no fee and no limit, found by bisection on the price."""
    reach = agents.a * agents.capacity
    low, high = (agents.b - reach).min() - 1, (agents.b + reach).max() + 1
    for _ in range(40):
        price = (low + high) / 2
        wanted = np.divide(price - agents.b, agents.a, out=np.copysign(np.inf, price - agents.b), where=agents.a > 0)
        p = np.clip(wanted, agents.p_min, agents.p_max)
        low, high = (low, price) if p.sum() > 0 else (price, high)
    return p


def _fitting_factor(room: _Room, agents: Agents, grid: Grid, seed: int) -> float:
    """The largest factor on all sizes, up to 1, at which the grid carries every trial dispatch.

    The trials are the sellers alone and the buyers alone at full power, which are the worst that can happen on a
    radial grid; everyone at full power; and a few random halves of the agents. None depends on a price.
    """
    full = np.where(agents.p_max > 0, agents.p_max, agents.p_min)
    halves = np.random.default_rng([seed, 2]).random((RANDOM_TRIALS, len(agents))) < 0.5
    trials = np.vstack([full > 0, full < 0, full != 0, halves]) * full
    factors = 0.5 ** np.arange(MOST_HALVINGS if room.is_known else 0)
    factor = next((factor for factor in factors if room.carries(factor * trials)), None)
    if factor is None:
        found = "leaves them no room" if room.is_known else "has no AC power flow"
        raise bad_setting("agents.random.size", f"is fit, but {grid.name} {found} even without agents; give a range")
    for step in 2 ** (0.5 ** np.arange(1, REFINEMENTS + 1)):
        if factor < 1 and room.carries(factor * step * trials):
            factor *= step
    return float(factor)
