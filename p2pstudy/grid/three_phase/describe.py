"""What `p2pstudy check` says of a three-phase feeder, beside what it says of any grid."""

from p2pstudy.base.errors import listing
from p2pstudy.grid.three_phase.model import Feeder

_MOST_CONTROLS = 24


def describe_feeder(feeder: Feeder) -> list[str]:
    """Returns a line each, where there are any, on ungrounded buses, high legs and what the controls have set."""
    nodes, lines = feeder.nodes, []
    for words, found in (("no path to ground", nodes.listed & nodes.floating), ("a high leg", nodes.nominal > 1)):
        if buses := list(dict.fromkeys(nodes.bus[found].tolist())):
            lines.append(f"  Buses with {words}: {len(buses):,} ({listing(buses, 4)})")
    if feeder.positions:
        lines.append(f"  Set by controls in the base case: {listing(feeder.positions, _MOST_CONTROLS)}")
    return lines
