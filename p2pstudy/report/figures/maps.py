"""The grid as a map, from the `buses` and `lines` tables of one point."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from p2pstudy.report.figures.common import BLACK, GREY, Axes
from p2pstudy.report.words import shortened

_SLOW_LAYOUT_BUSES = 400
_MOST_FEEDER_BUSES = 40
_ENOUGH_COORDINATES = 0.8
"""With coordinates for a smaller share of its buses, the whole grid is laid out afresh."""


class GridMap:
    """A place for each bus: the network's own coordinates where it has them, and else a layout of the grid."""

    def __init__(self, buses: pd.DataFrame, lines: pd.DataFrame) -> None:
        """Takes a row per bus and per line."""
        self.buses, self.lines = buses.set_index("bus"), lines.set_index("line")
        edges = list(zip(lines["from_bus"], lines["to_bus"], strict=True))
        heads = self.buses["feeder_at"].dropna() if "feeder_at" in buses else pd.Series()
        self.hangers = [(head, above) for head, above in heads.items() if above in self.buses.index]
        given = self.buses.reindex(columns=["x", "y"]).dropna()
        self.place: dict[str, Any] = dict(zip(given.index, given.to_numpy(float), strict=True))
        if len(self.hangers) and 2 * len(given) >= len(buses):
            _place_feeders_outwards(self.place, self.hangers, edges)
        if len(self.place) < _ENOUGH_COORDINATES * len(buses) or len(given.drop_duplicates()) < 2:
            self.place = dict(_laid_out(tuple(self.buses.index), tuple(edges + self.hangers)))
        _place_beside_neighbours(self.place, edges + self.hangers)

    @property
    def bus_size(self) -> float:
        """The area of a bus's dot in square points, which is smaller on a larger grid."""
        return float(np.clip(3500 / len(self.buses), 4, 70))

    def at(self, buses: Any) -> np.ndarray:
        """Returns the x and the y of these buses, as two rows."""
        return np.array([self.place[bus] for bus in buses]).reshape(-1, 2).T

    def draw_lines(self, ax: Axes, which: Any = slice(None), **look: Any) -> Any:
        """Draws some or all lines. `look` goes to a LineCollection, whose `array` colours the lines by value."""
        lines = self.lines[which]
        ax.set_aspect("equal", adjustable="datalim")
        ax.set_axis_off()
        if self.hangers:
            self.connect(ax, *zip(*self.hangers, strict=True), colors=GREY, linestyles=":")
        plain = {} if {"array", "colors"} & set(look) else {"colors": GREY}
        return self.connect(ax, lines["from_bus"], lines["to_bus"], **plain, **look)

    def connect(self, ax: Axes, start: Any, end: Any, **look: Any) -> Any:
        from matplotlib.collections import LineCollection

        drawn = ax.add_collection(LineCollection(list(np.stack([self.at(start).T, self.at(end).T], axis=1)), **look))
        ax.autoscale_view()
        return drawn

    def draw_buses(self, ax: Axes, buses: Any = None, **look: Any) -> Any:
        """Draws some or all buses. `look` goes to `scatter`."""
        places = self.at(self.buses.index if buses is None else buses)
        return ax.scatter(*places, **{"s": self.bus_size, "zorder": 3, **look})

    def draw_agents(
        self, ax: Axes, agents: pd.DataFrame, colours: tuple[str, str] = (BLACK, "white"), size: float = 45
    ) -> None:
        for sign, marker, colour, words in ((-1, "v", colours[1], "Buyer"), (1, "^", colours[0], "Seller")):
            buses = agents.loc[sign * agents["p"] > 0, "bus"].unique()
            self.draw_buses(
                ax, buses, marker=marker, color=colour, edgecolors=BLACK, linewidths=0.7, s=size, label=words
            )

    def name_buses(self, ax: Axes, most: int = 60, offset: float = 4) -> None:
        buses = list(self.buses.index) if len(self.buses) <= most else []
        for bus, name in zip(buses, shortened(buses, 20), strict=True):
            ax.annotate(name, self.place[bus], (offset + 1, offset), textcoords="offset points", fontsize=7.5, zorder=6)


@lru_cache(1)  # a meshed grid of 100 buses takes 0.3 s, and the page and several figures draw the same one
def _laid_out(buses: tuple[str, ...], edges: tuple[tuple[str, str], ...]) -> dict[str, Any]:
    import networkx as nx

    graph = nx.Graph(list(edges))
    graph.add_nodes_from(buses)
    whole = graph.copy()
    firsts = [min(part) for part in nx.connected_components(graph)]
    nx.add_path(whole, firsts)  # parts with a slack each, kept side by side
    if nx.is_tree(whole):
        return _as_one_line_diagram(whole, buses[0])
    if len(whole) > _SLOW_LAYOUT_BUSES:
        return _by_landmarks(whole)
    return nx.kamada_kawai_layout(whole, pos=_by_landmarks(whole))


def _as_one_line_diagram(tree: Any, root: str) -> dict[str, Any]:
    """The longest path runs along the top, and each lateral along a row of its own."""
    import networkx as nx

    below, height = dict(nx.bfs_successors(tree, root)), dict[str, int]()
    for bus in nx.dfs_postorder_nodes(tree, root):
        height[bus] = 1 + max((height[child] for child in below.get(bus, ())), default=0)
    place, row, waiting = {}, -1, [(root, 0, True)]
    while waiting:
        bus, depth, is_lateral = waiting.pop()
        row += is_lateral
        place[bus] = (depth, -row)
        children = sorted(below.get(bus, ()), key=height.__getitem__)
        waiting += [(child, depth + 1, child != children[-1]) for child in children]
    stretch = min(0.55 * height[root] / (row + 1), 3)
    return {bus: np.array([x, stretch * y]) for bus, (x, y) in place.items()}


def _by_landmarks(graph: Any) -> dict[str, Any]:
    """Places the buses along the two main axes of their distances from a few of them."""
    import networkx as nx

    nodes = list(graph)
    hops = [nx.single_source_shortest_path_length(graph, node) for node in nodes[:: 1 + len(nodes) // 50]]
    table = np.array([[row[node] for row in hops] for node in nodes], float)
    table += np.random.default_rng(0).normal(0, 0.1, table.shape)  # so that twins do not coincide
    left, size, _ = np.linalg.svd(table - table.mean(axis=0), full_matrices=False)
    return dict(zip(nodes, left[:, :2] * size[:2] / size[0], strict=True))


def _place_feeders_outwards(
    place: dict[str, Any], hangers: list[tuple[str, str]], edges: list[tuple[str, str]]
) -> None:
    """Small feeders fan out from their buses, away from the middle of the grid above."""
    points = np.array([complex(*point) for point in place.values()])
    step = 0.7 * np.abs(points - points.mean()).max() / np.sqrt(len(points) / 3)
    links = [(above, head) for head, above in hangers] + edges + [(end, start) for start, end in edges]
    waiting = [above for _, above in hangers if above in place]
    for bus in waiting:
        here, below = complex(*place[bus]), [end for start, end in links if start == bus and end not in place]
        for number, child in enumerate(below):
            turn = np.angle(here - points.mean()) + 0.7 * (number - (len(below) - 1) / 2)
            place[child] = place[bus] + step * np.array([np.cos(turn), np.sin(turn)])
        waiting += below


def _place_beside_neighbours(place: dict[str, Any], edges: list[tuple[str, str]]) -> None:
    """Internal points, such as the open end of a line, have no coordinates of their own."""
    both_ways = edges + [(end, start) for start, end in edges]
    while found := {end: place[start] for start, end in both_ways if start in place and end not in place}:
        place |= found
    place |= {end: np.mean(list(place.values()), axis=0) for _, end in both_ways if end not in place}


def main_grid(buses: pd.DataFrame, lines: pd.DataFrame, kept: Sequence[str] = ()) -> GridMap:
    """Maps the grid without its feeders, but for those `kept`, where they are too many to draw beside it."""
    above = buses.get("operator", pd.Series(dtype=str)).str.startswith("tso", na=False)
    if not above.any() or (~above).sum() <= _MOST_FEEDER_BUSES:
        return GridMap(buses, lines)
    hidden = set(buses["operator"][~above]) - set(kept)
    return GridMap(buses[~buses["operator"].isin(hidden)], lines[~lines["operator"].isin(hidden)])
