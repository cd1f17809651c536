"""The strategic market's figures, numbered as in Kazemi's thesis."""

from functools import partial

import numpy as np
import pandas as pd

from p2pstudy.base.results import Results
from p2pstudy.report.figures import common
from p2pstudy.report.figures.common import Axes, Canvas, NotApplicable, Plot
from p2pstudy.report.figures.maps import GridMap
from p2pstudy.report.words import point_name

HOUR = 14
SCENARIOS = {"truthful": "Truthful", "strategic": "Strategic"}
PARTS = {
    "energy_price": "Energy",
    "loss_price": "Losses",
    "voltage_price": "Voltage",
    "congestion_price": "Congestion",
}
KINDS = {
    "generator": ("Generator", "^", common.RED),
    "flexible_load": ("Flexible load", "s", common.PURPLE),
    "seller": ("Peer, selling", "D", common.SKY),
    "buyer": ("Peer, buying", "o", common.BLACK),
}


def _pair(results: Results) -> dict[str, pd.Series]:
    """The two scenarios' rows of `runs`, at the first values of the swept keys at which both are ok."""
    for name in SCENARIOS:
        common.point(results, name)
    runs = common.solved(results)
    values = runs[["scenario", *results.manifest["swept"]]].astype(str)
    for _, own in runs.groupby([" ".join(row[1:]) for row in values.to_numpy()], sort=False):
        if set(SCENARIOS) <= set(own["scenario"]):
            return {words: own[own["scenario"] == name].iloc[0] for name, words in SCENARIOS.items()}
    raise NotApplicable("the two scenarios are never ok at the same values of the sweep")


def _both(results: Results, table: str, *needs: str) -> dict[str, pd.DataFrame]:
    return {words: common.detail(results, table, at, *needs) for words, at in _pair(results).items()}


def _at_one_slot(results: Results, canvas: Canvas, table: str, *needs: str) -> dict[str, pd.DataFrame]:
    """The slot that starts at 14 h, or else the middle one; the title says which."""
    slots = _both(results, "slots", "hour")["Strategic"]
    chosen = slots[slots["hour"] == HOUR].iloc[0] if (slots["hour"] == HOUR).any() else slots.iloc[len(slots) // 2]
    canvas.suptitle(f"{canvas.get_suptitle()}, at {chosen['hour']:g} h", x=0.01, ha="left")
    return {words: rows[rows["slot"] == chosen["slot"]] for words, rows in _both(results, table, *needs).items()}


def _along_the_feeder(results: Results) -> list[str]:
    """The buses from the source outwards, with each lateral where it branches off."""
    import networkx as nx

    lines = _both(results, "lines", "from_bus", "to_bus")["Strategic"]
    graph = nx.Graph(list(zip(lines["from_bus"], lines["to_bus"], strict=True)))
    heads = [*lines["from_bus"][~lines["from_bus"].isin(lines["to_bus"])], lines["from_bus"].iloc[0]]
    tree, beyond = nx.bfs_tree(graph, heads[0]), dict[str, int]()
    for bus in reversed(list(tree)):
        beyond[bus] = 1 + sum(beyond[child] for child in tree[bus])
    order = nx.dfs_preorder_nodes(
        tree, heads[0], sort_neighbors=lambda buses: sorted(buses, key=lambda bus: beyond[bus])
    )
    return list(dict.fromkeys([*order, *graph]))


def _on_phase(buses: pd.DataFrame, phase: str, order: list[str]) -> pd.DataFrame:
    own = buses[buses["phase"] == phase].set_index("bus")
    return own.reindex(order).assign(place=range(len(order))).dropna(subset="phase")


def feeder(results: Results, canvas: Canvas) -> None:
    at, ax = common.point(results), canvas.subplots()
    buses, lines = (common.detail(results, table, at, "phase") for table in ("buses", "lines"))
    phases = lines.groupby("line")["phase"].agg(lambda own: "".join(sorted(set(own))))
    grid = GridMap(buses.drop_duplicates("bus"), lines.drop_duplicates("line"))
    looks = {"a": (common.BLUE, "--"), "b": (common.ORANGE, "-."), "c": (common.GREEN, ":"), "abc": (common.GREY, "-")}
    for own in sorted(set(phases), key=lambda own: (-len(own), own)):
        colour, dash = looks.get(own, (common.COLOURS[3 + sum(map(ord, own)) % 3], "-"))
        words = f"Phase{'s' * (len(own) > 1)} {own}"
        which = phases[grid.lines.index] == own
        grid.draw_lines(ax, which, colors=colour, linestyles=dash, linewidths=1.4 + 0.6 * len(own), label=words)
    grid.draw_buses(ax, color=common.BLACK, s=9)
    agents = common.detail(results, "agents", at, "kind", "is_strategic").drop_duplicates("agent")
    marked = agents.drop_duplicates(["bus", "kind"])
    marked = marked.assign(turn=marked.groupby("bus").cumcount())
    for (kind, turn), own in marked.groupby(["kind", "turn"]):
        words, marker, colour = KINDS[kind]
        dots = grid.draw_buses(ax, own["bus"], marker=marker, color=colour, s=42, label=words)
        dots.set_offset_transform(_shifted(ax, -9 - 10 * turn, -9))
    if len(own := agents[agents["is_strategic"]]):
        ring = {"facecolors": "none", "edgecolors": common.RED, "linewidths": 1.5, "s": 90}
        grid.draw_buses(ax, own["bus"], label=f"Strategic: {own['agent'].iloc[0]}", **ring)
    grid.name_buses(ax)
    common.legend(canvas, ax)


def _shifted(ax: Axes, right: float, up: float) -> object:
    """Data coordinates, moved by points."""
    from matplotlib.transforms import offset_copy

    return offset_copy(ax.transData, ax.figure, right, up, "points")


def behaviour(results: Results, canvas: Canvas) -> None:
    panels, slots = canvas.subplots(1, 3), _both(results, "slots", "hour")
    for number, (words, agents) in enumerate(_both(results, "agents", "is_strategic").items()):
        if (own := agents[agents["is_strategic"]]).empty:
            raise NotApplicable("it needs market.strategic_agent in both scenarios")
        for ax, (column, title) in zip(
            panels, {"offer": "Offer", "price": "Nodal price", "p": "Output"}.items(), strict=True
        ):
            ax.plot(
                slots[words]["hour"],
                own[column],
                label=f"{words}: {own['agent'].iloc[0]}",
                **common.series(number, True),
            )
            ax.set(xlabel="Time (h)", ylabel=common.label(results, title, "agents", column))
            ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    panels[1].sharey(panels[0])
    panels[0].autoscale()
    panels[2].set_ylim(0, 1.05 * panels[2].get_ylim()[1])
    common.legend(canvas, panels[0])


def dispatch(results: Results, canvas: Canvas) -> None:
    agents, ax = _at_one_slot(results, canvas, "agents", "kind", "p_min", "p_max"), canvas.subplots()
    with_power = {words: own.query("p_min < 0 or p_max > 0") for words, own in agents.items()}
    table = pd.DataFrame({words: own.set_index("agent")["p"] for words, own in with_power.items()})
    if table.empty:
        raise NotApplicable("no agent has active power in this slot")
    common.grouped_bars(ax, table[table.index.isin(table.abs().max(axis=1).nlargest(40).index)])
    ax.set(ylabel=common.label(results, "Power; generation is positive", "agents", "p"))
    common.legend(canvas, ax)


def by_phase(results: Results, canvas: Canvas, column: str, title: str) -> None:
    both, order = _at_one_slot(results, canvas, "buses", "phase", column), _along_the_feeder(results)
    for phase, ax in zip("abc", canvas.subplots(3, 1, sharex=True, sharey=True), strict=True):
        for number, (words, buses) in enumerate(both.items()):
            own = _on_phase(buses, phase, order)
            ax.plot(own["place"], own[column], label=words, **common.series(number, len(order) <= 150))
        if column == "v":
            _voltage_limits(ax, buses)
        ax.set(ylabel=common.label(results, f"{title}, phase {phase}", "buses", column))
        ax.grid(axis="x", visible=False)
    common.name_ticks(ax, order)
    ax.set(xlabel="Bus, from the source outwards")
    common.legend(canvas, ax)


def _voltage_limits(ax: Axes, buses: pd.DataFrame) -> None:
    """Those that are the same everywhere and near enough to show."""
    for limit in (buses[side].dropna().unique() for side in ("v_min", "v_max")):
        if len(limit) == 1 and (buses["v"] - limit[0]).abs().min() < 0.03:
            common.limit_line(ax, limit[0], "Limit")


def price_parts(results: Results, canvas: Canvas) -> None:
    both, order = _at_one_slot(results, canvas, "buses", *PARTS), _along_the_feeder(results)
    for (words, buses), ax in zip(both.items(), canvas.subplots(2, 1, sharex=True, sharey=True), strict=True):
        if (own := _on_phase(buses, "c", order)).empty:
            raise NotApplicable("the feeder has no phase c")
        above, below = np.zeros((2, len(own)))
        ax.use_sticky_edges = False
        for (column, part), colour in zip(
            PARTS.items(), (common.SKY, common.ORANGE, common.RED, common.GREEN), strict=True
        ):
            values = own[column].to_numpy()
            ax.bar(range(len(own)), values, bottom=np.where(values < 0, below, above), color=colour, label=part)
            above, below = above + np.maximum(values, 0), below + np.minimum(values, 0)
        ax.plot(range(len(own)), own["price"], "o", color=common.BLACK, label="Nodal price")
        ax.axhline(0, color=common.BLACK, linewidth=0.6)
        ax.set(title=words, ylabel=common.label(results, "Price", "buses", "price"))
        ax.grid(axis="x", visible=False)
    ax.autoscale()
    common.name_ticks(ax, list(own.index))
    ax.set(xlabel="Bus, from the source outwards")
    common.legend(canvas, ax, 5)


def _peers(agents: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    sellers, buyers = (agents[agents["kind"] == kind].set_index("agent")["price"] for kind in ("seller", "buyer"))
    if sellers.empty or buyers.empty:
        raise NotApplicable("the agents lack a seller or a buyer")
    return sellers, buyers


def _pair_maps(canvas: Canvas, tables: dict[str, pd.DataFrame], words: str, signed: bool) -> None:
    """Sellers by buyers, for each scenario."""
    most, panels = max(table.abs().max().max() for table in tables.values()) or 1.0, canvas.subplots(1, 2, sharey=True)
    for (title, table), ax in zip(tables.items(), panels, strict=True):
        scale = {"cmap": "RdBu_r", "vmin": -most} if signed else {"cmap": "Blues", "vmin": 0}
        cells = ax.imshow(table, aspect="auto", vmax=most, **scale)
        for (row, column), value in np.ndenumerate(table.to_numpy()) if max(table.shape) <= 8 else ():
            ink, digits = (
                "white" if abs(value) > 0.6 * most else common.BLACK,
                max(0, 2 - int(np.floor(np.log10(most)))),
            )
            ax.text(column, row, f"{value:z.{digits}f}", ha="center", va="center", fontsize=8, color=ink)
        common.name_ticks(ax, list(table.columns), 20)
        step = -(-len(table) // 15)
        ax.set_yticks(range(0, len(table), step), table.index[::step])
        ax.set(title=title)
        ax.grid(visible=False)
    canvas.colorbar(cells, ax=panels, label=words, pad=0.02)


def usage_prices(results: Results, canvas: Canvas) -> None:
    tables = {}
    for words, agents in _at_one_slot(results, canvas, "agents", "kind").items():
        sellers, buyers = _peers(agents)
        tables[words] = pd.DataFrame(buyers.to_numpy() - sellers.to_numpy()[:, None], sellers.index, buyers.index)
    _pair_maps(canvas, tables, common.label(results, "Usage price", "agents", "price"), signed=True)


def trades(results: Results, canvas: Canvas) -> None:
    agents, tables = _both(results, "agents", "kind"), {}
    for words, own in _at_one_slot(results, canvas, "trades", "slot").items():
        sellers, buyers = _peers(agents[words].drop_duplicates("agent"))
        volume = own.pivot(index="seller", columns="buyer", values="volume")
        tables[words] = volume.reindex(index=sellers.index, columns=buyers.index).astype(float).fillna(0)
    _pair_maps(canvas, tables, common.label(results, "Volume", "trades", "volume"), signed=False)


def residuals(results: Results, canvas: Canvas) -> None:
    runs, panels = common.solved(results, "iterations").dropna(subset="iterations"), canvas.subplots(1, 2)
    if runs.empty:
        raise NotApplicable("no point that is ok has a negotiation")
    titles = {"primal_residual": "Disagreement", "dual_residual": "Movement"}
    for number, (_, run) in enumerate(runs.head(7).iterrows()):
        rounds = common.detail(results, "iterations", run, *titles)
        name = point_name(run, ["scenario", *results.manifest["swept"]])
        for ax, (column, title) in zip(panels, titles.items(), strict=True):
            words = f"{name}: {len(rounds)} rounds".strip(": ")
            ax.plot(rounds["iteration"], rounds[column].where(rounds[column] > 0), label=words, **common.series(number))
            ax.set(xlabel="Round", ylabel=common.label(results, title, "iterations", column))
            common.log_scale(ax)
    common.legend(canvas, panels[0])


FIGURES = {
    "strategic-2": Plot("The feeder by phase", feeder, (10, 5.4)),
    "strategic-3": Plot("The generator's offer, price and output", behaviour, (10, 3.6)),
    "strategic-4": Plot("Dispatch", dispatch),
    "strategic-5": Plot("Voltages by phase", partial(by_phase, column="v", title="Voltage"), (9, 7.5)),
    "strategic-6": Plot("The parts of the price on phase c", price_parts, (9, 6.5)),
    "strategic-7": Plot("Nodal prices by phase", partial(by_phase, column="price", title="Price"), (9, 7.5)),
    "strategic-8": Plot("Usage prices between peers", usage_prices, (10, 3.8)),
    "strategic-9": Plot("Trades between peers", trades, (10, 3.8)),
    "strategic-10": Plot("The negotiation's residuals", residuals),
}
