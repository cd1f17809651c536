"""Sentences on whether the grid holds in the AC power flow: where it does not, how badly, and why."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from p2pstudy.base.errors import listing
from p2pstudy.base.results import Results
from p2pstudy.report.answer.clauses import PEER_DESIGNS
from p2pstudy.report.points import alike_but_for, is_time_series, numbered, swept_numbers
from p2pstudy.report.words import amount, point_label, setting, short_key, telling_keys, variant_name, without_seconds

OVERLOADED = 1.001
BEYOND_LIMIT = 1e-4
"""With `OVERLOADED`, the margins within which the audit counts a voltage in pu, and a loading, as kept."""
USUAL_UNBALANCE = 0.02
"""The limit of EN 50160 for the negative-sequence voltage. The audit does not count it among the limits."""
MOST_NAMED = 7


@dataclass(frozen=True)
class GridVerdict:
    """`holds` is None where that is not known. The first sentence gives the verdict, and the others the detail."""

    holds: bool | None
    sentences: list[str]


@dataclass(frozen=True)
class WorstBus:
    """The bus that is furthest beyond a voltage limit, or else nearest to one."""

    run: int
    name: str
    voltage: float
    limit: float
    broken: bool


def grid_verdict(results: Results) -> GridVerdict:
    runs = numbered(results).set_index("run", drop=False)
    solved = runs[runs["status"] == "ok"]
    if solved.empty or "ac_converged" not in solved or solved["ac_converged"].isna().all():
        why = "no point was solved" if solved.empty else "this market's dispatch is not replayed in an AC power flow"
        return GridVerdict(None, [f"Whether the grid holds is not known: {why}."])
    flows = _with_a_flow(runs)
    broken, no_flow = solved["ac_violations"].astype(float) > 0, ~solved["ac_converged"].eq(True)
    bus = worst_bus(results, flows) if len(flows) else None
    unrated = flows["ac_max_loading"].isna().all()
    unlimited = bus is None and ("ac_worst_bus" in runs or "buses" in results)
    if not no_flow.any() and unrated and unlimited:
        verdict = "Whether the grid holds cannot be judged: it has no ratings and no voltage limits."
        return GridVerdict(None, [verdict, f"In the AC power flow, {_voltage_range(flows)}.", *_unbalance(flows)])
    sentences = _verdict(results, solved, broken, no_flow)
    if len(flows):
        details = [_lines(results, flows), _buses(results, flows, bus, unlimited)]
        first, second = details[::-1] if bus and bus.broken and not _overloaded(flows) else details
        if no_flow.any():
            first = f"Where there is a flow, {first[0].lower()}{first[1:]}"
        sentences += [first, second, *_unbalance(flows)]
    if not (broken | no_flow).any():
        return GridVerdict(True, sentences)
    return GridVerdict(False if broken.any() else None, sentences + _where_it_holds(results))


def worst_run(results: Results) -> int | None:
    """Finds the point at which the grid does worst: by its worst line, unless only voltage limits are broken."""
    flows = _with_a_flow(results["runs"].set_index("run", drop=False))
    if flows.empty:
        return None
    bus = None if _overloaded(flows) else worst_bus(results, flows)
    if bus and (bus.broken or flows["ac_max_loading"].isna().all()):
        return bus.run
    return int(_first_highest(flows["ac_max_loading"].fillna(-flows["ac_v_min"])))


def worst_bus(results: Results, flows: pd.DataFrame) -> WorstBus | None:
    """Takes rows of `runs` by run, all with a power flow. Returns None if no voltage limit is known."""
    if "ac_worst_bus" in flows:
        named = flows.dropna(subset="ac_worst_bus")
        found = named[["run", "ac_worst_bus", "ac_worst_bus_v", "ac_worst_bus_limit"]]
        found = found.set_axis(["run", "bus", "ac_v", "limit"], axis=1)
        found["beyond"] = (found["ac_v"] - found["limit"]).abs() * np.where(named["ac_voltage_violations"] > 0, 1, -1)
    else:
        found = _worst_buses_in_table(results, flows.index)
    if found.empty:
        return None
    row = found.loc[_first_highest(found["beyond"])]
    return WorstBus(int(row["run"]), row["bus"], row["ac_v"], row["limit"], row["beyond"] > BEYOND_LIMIT)


def _with_a_flow(runs: pd.DataFrame) -> pd.DataFrame:
    """Keeps the solved points that have an AC power flow; of a community's slots, some may lack one."""
    return runs[(runs["status"] == "ok") & runs.reindex(columns=["ac_v_min"])["ac_v_min"].notna()]


def _worst_buses_in_table(results: Results, runs: pd.Index) -> pd.DataFrame:
    """Searches `buses`, for folders of version 0.1, whose `runs` name no bus."""
    columns, found = ["run", "bus", "ac_v", "v_min", "v_max"], []
    if set(columns) <= set(results.columns("buses")):
        for piece in results.pieces("buses", columns):
            piece = piece[piece["run"].isin(runs)]
            above, below = piece["ac_v"] - piece["v_max"], piece["v_min"] - piece["ac_v"]
            beyond = np.fmax(above, below)
            piece = piece.assign(beyond=beyond, limit=piece["v_max"].where(beyond == above, piece["v_min"]))
            if beyond.notna().any():
                found.append(piece.loc[_first_highest(beyond)])
    return pd.DataFrame(found).reset_index(drop=True)


def _first_highest(values: pd.Series) -> int:
    """Rounds first, so that of points with the same dispatch the first is named and not the solver's last digit."""
    return values.round(6).idxmax()


def _overloaded(flows: pd.DataFrame) -> bool:
    return bool(flows["ac_max_loading"].max() > OVERLOADED)


def holding_variants(results: Results) -> pd.Series:
    """Tells for each variant whether all its points were solved, and break no limit in the AC power flow."""
    runs = numbered(results)
    audit = runs.reindex(columns=["ac_converged", "ac_violations"])
    holds = (runs["status"] == "ok") & audit["ac_converged"].eq(True) & (audit["ac_violations"] == 0)
    return holds.groupby(runs["variant"]).all()


def _verdict(results: Results, solved: pd.DataFrame, broken: pd.Series, no_flow: pd.Series) -> list[str]:
    """A power flow that does not converge proves nothing, so it is kept apart from limits that are broken."""
    sentences = []
    if broken.any():
        reason = _hours_beyond(solved) if "violation_hours" in solved else _limits_broken(solved[broken])
        sentences.append(f"The grid does not hold{_among(results, broken, denied=True)}: {reason}.")
    if (no_flow & ~broken).any():
        slots = "" if set(solved["design"]) <= PEER_DESIGNS else " in some slots"
        where = _among(results, no_flow & ~broken, denied=True)
        sentences.append(
            f"The grid cannot be shown to hold{where}: no AC power flow is found for the dispatch{slots}, "
            "which may be more than the grid can carry."
        )
        modelled = solved.loc[no_flow].reindex(columns=["max_loading"])["max_loading"].max()
        if modelled > OVERLOADED:
            sentences.append(f"In the market's own grid model, a line there carries {percent(modelled)} of its rating.")
    return sentences or [
        f"The grid holds{_among(results, ~broken, denied=False)}: a full AC power flow breaks no limit."
    ]


def _among(results: Results, which: pd.Series, denied: bool) -> str:
    """Says at how many of the solved points something is so, or with `denied` is not so."""
    count, point = len(which), "solved point" if len(which) < len(results["runs"]) else "point"
    if count == 1:
        return "" if len(results["runs"]) == 1 else " at the one solved point"
    if not which.all():
        return f" at {which.sum():,} of {count:,} {point}s"
    if count == 2:
        return f" at either {point}" if denied else f" at both {point}s"
    return f" at any of the {count:,} {point}s" if denied else f" at all {count:,} {point}s"


def _limits_broken(broken: pd.DataFrame) -> str:
    counts = broken["ac_violations"]
    in_slots = "" if set(broken["design"]) <= PEER_DESIGNS else ", counted slot by slot"
    each = "" if len(counts) == 1 else " at each" if counts.nunique() == 1 else " at a point"
    return f"a full AC power flow breaks {_up_to(counts)} {'limit' if counts.max() == 1 else 'limits'}{each}{in_slots}"


def _hours_beyond(solved: pd.DataFrame) -> str:
    """A community's period is long, so its limits are counted in hours, and beside those without trading."""
    hours = solved["violation_hours"][solved["violation_hours"] > 0]
    words = f"a full AC power flow breaks a limit in {_up_to(hours)} of {solved['period_hours'].max():,.10g} hours"
    if (unsolved := solved["unsolved_slots"][solved["unsolved_slots"] > 0]).any():
        words += f", counting {_up_to(unsolved)} slots in which no flow is found"
    before = solved["violation_hours_no_trading"]
    return f"{words} ({_up_to(before) if before.any() else 'none'} without trading)"


def _up_to(values: pd.Series) -> str:
    return f"{'up to ' if values.nunique() > 1 else ''}{values.max():,.10g}"


def _at(results: Results, flows: pd.DataFrame, run: int, table: str, extreme: str, name: str) -> str:
    """Names the point at which a line or bus has its extreme, unless all are alike, and the time if a table has it."""
    values = flows["ac_max_loading" if extreme == "ac_loading" else extreme]
    alike = len(values) == len(results["runs"]) and values.notna().all() and values.round(4).nunique() == 1
    parts = ["" if alike else point_label(results, flows.loc[run])]
    if f"{extreme}_time" in results.columns(table):
        rows = results.read(table, [run])
        names = rows["line" if table == "lines" else "bus"]
        own = rows[names == (name if (names == name).any() else name.rpartition(".")[0])]  # less its phase
        parts += [without_seconds(time) for time in own[f"{extreme}_time"].dropna()[:1]]
    return f" ({', '.join(filter(None, parts))})" if any(parts) else ""


def _lines(results: Results, flows: pd.DataFrame) -> str:
    loading = flows["ac_max_loading"]
    if loading.isna().all():
        return "No line has a rating, so no overload can show."
    row = flows.loc[_first_highest(loading)]
    name, over = _worst_line_name(results, row), _overloaded(flows)
    line = f"The {'worst' if over else 'most loaded'} line{f', {name},' if name else ''}"
    at = _at(results, flows, row["run"], "lines", "ac_loading", name)
    words = f"{line} carries {percent(row['ac_max_loading'])} of its rating{at}."
    return f"{words} {_cause(row)}".strip() if over else words


def _worst_line_name(results: Results, row: pd.Series) -> str:
    if "ac_worst_line" in row:
        return row["ac_worst_line"] or ""
    if "ac_loading" not in results.columns("lines"):
        return ""
    lines = results.read("lines", [row["run"]], ["line", "ac_loading"]).dropna()
    return lines.loc[lines["ac_loading"].idxmax(), "line"] if len(lines) else ""


def _cause(row: pd.Series) -> str:
    """Says why lines are overloaded at a point, as far as its row of `runs` tells."""
    unseen = row.get("max_loading", np.nan) <= OVERLOADED
    reactive, overloads = row.get("ac_reactive_overloads", 0), row.get("ac_line_violations", 0)
    mostly = 2 * reactive > overloads
    if not (mostly or row.get("ac_worst_line_active", np.nan) <= OVERLOADED):
        return "The market's own grid model shows no overload." if unseen else ""
    share = f"all {overloads:,.0f}" if reactive == overloads else f"{reactive:,.0f} of the {overloads:,.0f}"
    if overloads == 1 or not mostly:
        outcome = "it would hold"
    elif row["design"] in PEER_DESIGNS and pd.isna(row.get("ac_max_unbalance")):
        outcome = f"{share} overloaded lines would hold"
    else:  # the audit counts a line once for each slot and phase
        outcome = f"{share} overloads would not occur"
    cause = "The main cause" if mostly and reactive < overloads else "The cause"
    hidden = ", which the market's own grid model misses" if unseen else ""
    return f"{cause} is reactive flow{hidden}: on active flow alone, {outcome}."


def _buses(results: Results, flows: pd.DataFrame, bus: WorstBus | None, unlimited: bool) -> str:
    if bus and bus.broken:
        side, extreme = ("above", "ac_v_max") if bus.voltage > bus.limit else ("below", "ac_v_min")
        digits = 3 if f"{bus.voltage:.3f}" != f"{bus.limit:.3f}" else 4
        at = _at(results, flows, bus.run, "buses", extreme, bus.name)
        return f"The worst bus, {bus.name}, is at {bus.voltage:.{digits}f} pu, {side} its limit of {bus.limit:.4g}{at}."
    if bus:
        return f"All {_voltage_range(flows)}, within their limits; bus {bus.name} comes nearest to one."
    if unlimited:
        return f"All {_voltage_range(flows)}, and no bus has a voltage limit."
    unnamed = "; without the buses table, the worst bus has no name" if flows["ac_violations"].any() else ""
    return f"All {_voltage_range(flows)}{unnamed}."


def _voltage_range(flows: pd.DataFrame) -> str:
    return f"voltages lie between {flows['ac_v_min'].min():.3f} and {flows['ac_v_max'].max():.3f} pu"


def _unbalance(flows: pd.DataFrame) -> list[str]:
    if "ac_max_unbalance" not in flows or flows["ac_max_unbalance"].isna().all():
        return []
    row = flows.loc[_first_highest(flows["ac_max_unbalance"])]
    words = f"Voltage unbalance reaches {100 * row['ac_max_unbalance']:.2f} % at bus {row['ac_unbalance_bus']}"
    usual = f", above the usual {100 * USUAL_UNBALANCE:g} %, which is not counted as a limit here"
    return [f"{words}{usual if row['ac_max_unbalance'] > USUAL_UNBALANCE else ''}."]


def _where_it_holds(results: Results) -> list[str]:
    keys, holds = telling_keys(results), holding_variants(results)
    if not holds.any():
        return []
    if not swept_numbers(keys):
        names = [variant_name(keys.loc[number]) for number in holds.index[holds]]
    else:
        key, names = swept_numbers(keys)[0], []
        for series in alike_but_for(keys, key):
            kept, values = holds[series], keys.loc[series, key]
            spans = [span for _, span in values[kept].groupby(((kept != kept.shift()) | values.isna()).cumsum())]
            ranges = (" to ".join(dict.fromkeys(map(setting, span.iloc[[0, -1]]))) for span in spans)
            at = "" if kept.all() else f"{short_key(key, list(keys))} {listing(ranges, 3)}"
            if kept.any():
                names.append(" at ".join(filter(None, [variant_name(keys.drop(columns=key).loc[series[0]]), at])))
    always = "throughout " if is_time_series(results) else ""
    preposition = "under" if "scenario" in keys else "with"
    return [f"Every limit is kept {always}{preposition} {listing(names, MOST_NAMED)}."]


def percent(loading: float) -> str:
    """Writes a loading, with a decimal where a whole number would hide on which side of the rating it lies."""
    return amount(100 * loading, "%", 4 if 0.99 < loading < 1.01 else 3 if loading >= 1 else 2)
