"""From a MATPOWER case to a Network. Buses go by their numbers, and also answer to a `bus_name` of their own."""

from collections import Counter

import numpy as np

from p2pstudy.base.errors import bad_file, listing
from p2pstudy.base.frozen import Flags, Floats, Ints, Names, names
from p2pstudy.grid.balanced.compose import line_names, unique_names
from p2pstudy.grid.balanced.model import BASE_MVA, Branches, Buses, Grid, Injections, Links, Network
from p2pstudy.grid.readers.conventions import hvdc_links, real_rating, saved_voltages
from p2pstudy.grid.readers.matpower.case import NONE, PQ, PV, REF, MatpowerCase
from p2pstudy.grid.readers.matpower.generators import generators
from p2pstudy.grid.readers.switching import Switching, without_islands

_READ = ("baseMVA", "bus", "gen", "branch", "gencost", "dcline", "bus_name", "branch_g")
_DESCRIPTIVE = (
    "version",
    "areas",
    "gentype",
    "genfuel",
    "gen_name",
    "branch_name",
    "internal",
    "order",
    "success",
    "et",
)
# pandapower's to_mpc writes these for what MATPOWER's model lacks.
_NOT_MODELLED = ("branch_r_asym", "branch_x_asym", "branch_g_asym", "branch_b_asym", "svc", "tcsc", "ssc", "vsc")
_TO_MPC_RATINGS = (100.0, 250.0)  # what versions of to_mpc write as RATE_A for a branch without max_loading_percent


def network_of(case: MatpowerCase, switching: Switching) -> Network:
    _check_fields(case)
    number, kind = case.column("bus", "BUS_I"), case.column("bus", "BUS_TYPE")
    _check_buses(case, number, kind)
    position = {bus: row for row, bus in enumerate(number.tolist())}
    name, live = names(map(int, number)), kind != NONE
    at = _positions(case, "gen", "GEN_BUS", position)
    running = (case.column("gen", "GEN_STATUS") > 0) & live[at]
    links, held = _links(case, position, name, live)
    buses, notes = _buses(case, name, kind, at, running, held)
    own = generators(case, at, running, buses.slack, ~np.isnan(buses.v_set))
    p, q = case.column("bus", "PD"), case.column("bus", "QD")
    loaded = np.flatnonzero(((p != 0) | (q != 0)) & live)
    branches, in_service = _branches(case, position, name)
    case.problems.raise_any()

    closed, opened = switching.choose(branches.name, name[branches.from_bus], name[branches.to_bus])
    branches = branches.take((in_service | closed) & ~opened & live[branches.from_bus] & live[branches.to_bus])
    if (short := ~np.isfinite(branches.y_tt)).any():
        raise bad_file(
            case.path, f"branch {listing(branches.name[short])} has no impedance; give it one, or merge its buses"
        )
    grid = Grid(case.path.name, buses, branches, links, aliases=_aliases(case, name))
    injections = Injections.join([own, Injections.of_loads(loaded, p[loaded], q[loaded])])
    return without_islands(Network(grid, injections, (*notes, *_notes(case))))


def _filled(case: MatpowerCase) -> list[str]:
    return [name for name, value in case.fields.items() if len(value) and getattr(value, "size", 1)]


def _check_fields(case: MatpowerCase) -> None:
    if missing := [name for name in ("baseMVA", "bus", "branch") if name not in _filled(case)]:
        raise bad_file(
            case.path, f"is not a MATPOWER case, having no {listing(missing, last='or')}; write one with savecase"
        )
    base = case.matrix("baseMVA")
    if base.size != 1 or not 0 < base.item() < np.inf:
        raise bad_file(case.path, "has a baseMVA that is not one number above 0; give it one")
    if beyond := [name for name in _NOT_MODELLED if name in _filled(case)]:
        raise bad_file(
            case.path, f"has {listing(beyond)}, which MATPOWER's model lacks; save the net as pandapower JSON"
        )


def _check_buses(case: MatpowerCase, number: Floats, kind: Floats) -> None:
    repeated = np.ones(len(number), bool)
    repeated[np.unique(number, return_index=True)[1]] = False
    case.reject("bus", repeated, lambda row: f"bus {number[row]:.0f} is there twice; keep or renumber one")
    case.reject("bus", number != np.floor(number), lambda row: f"BUS_I is {number[row]:g}; it must be a whole number")
    case.reject("bus", ~np.isin(kind, (PQ, PV, REF, NONE)), lambda row: f"BUS_TYPE is {kind[row]:g}; it must be 1 to 4")
    case.problems.raise_any()
    if REF not in kind:
        raise bad_file(case.path, "has no slack; give a bus the type 3")


def _positions(case: MatpowerCase, matrix: str, column: str, position: dict[float, int]) -> Ints:
    given = case.column(matrix, column)
    found = np.array([position.get(bus, -1) for bus in given.tolist()], np.intp)
    case.reject(matrix, found < 0, lambda row: f"{column} {given[row]:.10g} is not in the bus matrix; mend it")
    return np.maximum(found, 0)


def _buses(
    case: MatpowerCase, name: Names, kind: Floats, at: Ints, running: Flags, held: dict[int, float]
) -> tuple[Buses, list[str]]:
    """As in MATPOWER, a bus holds its voltage, or is the slack, only while a generator runs there."""
    wanted, v_set, notes = case.column("gen", "VG"), np.full(len(name), np.nan), []
    holds = running & np.isin(kind[at], (PV, REF))
    case.reject("gen", holds & (wanted <= 0), lambda row: f"VG is {wanted[row]:g}; it must be above 0")
    v_set[at[holds]] = wanted[holds]
    slack = (kind == REF) & ~np.isnan(v_set)
    if not slack.any() and holds.any():
        slack[at[holds].min()] = True
        notes.append(f"no generator runs at its reference bus, so bus {name[slack][0]} is the slack, as in MATPOWER")
    elif not slack.any():
        slack = kind == REF
        v_set[slack] = case.column("bus", "VM")[slack]
    v_set[list(held)] = np.where(np.isnan(v_set[list(held)]), list(held.values()), v_set[list(held)])
    kv, v_min, v_max = (case.column("bus", column, may_be_infinite=True) for column in ("BASE_KV", "VMIN", "VMAX"))
    case.reject("bus", v_min > v_max, lambda row: f"VMIN {v_min[row]:g} is above VMAX {v_max[row]:g}; swap them")
    area, zone = case.column("bus", "BUS_AREA"), case.column("bus", "ZONE")
    buses = Buses.of(
        name,
        np.where(kv > 0, kv, np.nan),
        v_min=np.where(v_min > 0, v_min, -np.inf),
        v_max=np.where((v_max > 0) & (v_max < 2), v_max, np.inf),
        v_set=v_set,
        slack=slack,
        slack_angle=np.where(slack, np.radians(case.column("bus", "VA")), 0.0),
        v_saved=saved_voltages(*(case.column("bus", column, may_be_infinite=True) for column in ("VM", "VA"))),
        shunt=(case.column("bus", "GS") + 1j * case.column("bus", "BS")) / BASE_MVA,
        zone=names(f"{label:.10g}" for label in (zone if np.ptp(zone) else area)),
    )
    return buses, notes


def _branches(case: MatpowerCase, position: dict[float, int], bus_name: Names) -> tuple[Branches, Flags]:
    start, end = (_positions(case, "branch", side, position) for side in ("F_BUS", "T_BUS"))
    r, x, b, tap, shift = (case.column("branch", name) for name in ("BR_R", "BR_X", "BR_B", "TAP", "SHIFT"))
    rating = case.column("branch", "RATE_A", may_be_infinite=True)
    case.reject("branch", rating < 0, lambda row: f"RATE_A is {rating[row]:g}; write 0 for no rating")
    case.reject("branch", tap < 0, lambda row: f"TAP is {tap[row]:g}; write 0 for a line")
    iron = case.matrix("branch_g").ravel() if "branch_g" in _filled(case) else np.zeros(len(r))
    if len(iron) != len(r):
        raise bad_file(case.path, f"has {len(iron)} values of branch_g for {len(r)} branches; give each one")
    to_base = case.matrix("baseMVA").item() / BASE_MVA
    r, x, tap, shift = r / to_base, x / to_base, np.where(tap == 0, 1.0, tap), np.radians(shift)
    with np.errstate(all="ignore"):  # a branch without impedance is refused only if it is in service
        series, ratio = 1 / (r + 1j * x), tap * np.exp(1j * shift)
        own = series + (iron + 1j * b) * to_base / 2
        admittances = {"y_ff": own / tap**2, "y_ft": -series / ratio.conj(), "y_tf": -series / ratio, "y_tt": own}
    name = line_names(bus_name[start], bus_name[end])
    limits = {"rating": real_rating(rating), **_angle_limits(case)}
    branches = Branches.of(name, start, end, r=r, x=x, tap=tap, shift=shift, **admittances, **limits)
    return branches, case.column("branch", "BR_STATUS") > 0


def _angle_limits(case: MatpowerCase) -> dict[str, Floats]:
    """As in MATPOWER, a full turn or more is no limit, and nor are two limits of 0."""
    low, high = (case.optional_column("branch", name) for name in ("ANGMIN", "ANGMAX"))
    given = (low != 0) | (high != 0)
    return {
        "angle_min": np.where(given & (low > -360), np.radians(low), -np.inf),
        "angle_max": np.where(given & (high < 360), np.radians(high), np.inf),
    }


def _links(
    case: MatpowerCase, position: dict[float, int], bus_name: Names, live: Flags
) -> tuple[Links, dict[int, float]]:
    """The HVDC lines, and the voltages that their converters hold."""
    start, end = (_positions(case, "dcline", side, position) for side in ("F_BUS", "T_BUS"))
    on = (case.column("dcline", "BR_STATUS") > 0) & live[start] & live[end]
    name = unique_names(
        [""] * len(on), [f"{one}-{other} hvdc" for one, other in zip(bus_name[start], bus_name[end], strict=True)]
    )
    sent, idle, share, v_from, v_to = (case.column("dcline", column) for column in ("PF", "LOSS0", "LOSS1", "VF", "VT"))
    links = hvdc_links(name, start, end, case.column("dcline", "PMAX", may_be_infinite=True), sent, idle, share)
    return links.take(on), dict(zip([*start[on].tolist(), *end[on].tolist()], [*v_from[on], *v_to[on]], strict=True))


def _aliases(case: MatpowerCase, numbers: Names) -> dict[str, int]:
    given = case.fields.get("bus_name")
    given = [str(name).strip() for name in given] if isinstance(given, list) and len(given) == len(numbers) else []
    times = Counter([*given, *numbers.tolist()])
    return {name: bus for bus, name in enumerate(given) if name and times[name] == 1}


def _notes(case: MatpowerCase) -> list[str]:
    notes = []
    if others := [name for name in _filled(case) if name not in (*_READ, *_DESCRIPTIVE)]:
        notes.append(f"these fields are not read: {listing(others)}")
    rating = case.column("branch", "RATE_A", may_be_infinite=True)
    # to_mpc leaves a field `internal`, and gives the slack bounds of 1e9 MW that survive a later savecase.
    from_to_mpc = "internal" in case.fields or 1e9 in case.column("gen", "PMAX", may_be_infinite=True)
    for value in _TO_MPC_RATINGS:
        if from_to_mpc and value in rating:
            found = f"RATE_A is {value:g} MVA on {(rating == value).sum()} of its {len(rating)} branches"
            cause = "which pandapower's to_mpc writes in place of a rating, so loadings may be wrong"
            notes.append(f"{found}, {cause}; save the net with to_json, or set max_loading_percent before to_mpc")
    return notes
