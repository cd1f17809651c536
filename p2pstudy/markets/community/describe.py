"""What `p2pstudy check` says of a community, and how long a point of it takes."""

import numpy as np

from p2pstudy.agents.describe import describe_network
from p2pstudy.base.errors import listing
from p2pstudy.base.frozen import Floats
from p2pstudy.markets.community.inputs import Community
from p2pstudy.markets.community.settings import CommunitySettings


def describe(community: Community) -> list[str]:
    households, axis, connections = community.households, community.axis, community.connections
    period, unit, batteries = community.day(slice(None)), connections.grid.power_unit, households.batteries
    kinds, counts = np.unique(households.kinds, return_counts=True)
    role = "they stay fixed in every slot" if community.with_own_loads else "the study leaves them out"
    lines = [
        *describe_network(community.network, role),
        *community.series_read,
        f"Days: {len(axis.days()):,}, each cleared alone",
        f"Households: {len(households.name):,} ({'; '.join(map('{:,} with {}'.format, counts, kinds))})",
        f"  They need {period.need.sum() * axis.hours:,.6g} {unit}h beyond their own generation, "
        f"and have {period.spare.sum() * axis.hours:,.6g} {unit}h to spare",
        f"  Per {unit}h they pay the retailer {_span(period.tariffs.buy)}, and get {_span(period.tariffs.sell)}",
    ]
    if len(batteries):
        sizes = f"{batteries.size.sum():,.6g} {unit} and {batteries.energy.sum():,.6g} {unit}h"
        lines.append(f"  Batteries: {len(batteries):,}, with {sizes} in all")
    if community.peers and community.peers.partners is not None:
        lines.append(f"  Pairs that may trade: {len(community.peers.partners):,}")
    if households.carried:
        lines.append(f"  Only carried into the results: {listing(households.carried, 12)}")
    return lines


def _span(prices: Floats) -> str:
    low, high = prices.min(), prices.max()
    return f"{low:.4g}" if low == high else f"{low:.4g} to {high:.4g} (mean {prices.mean():.4g})"


def effort(community: Community, settings: CommunitySettings) -> float:
    slots, households = len(community.axis), len(community.households.name)
    places = len(community.peers.fees.by_bus) if community.peers else 1
    a_slot = 6e-5 * len(community.households.batteries) + 2e-6 * households + 3e-5 * places
    charged = settings.loss_charge.charged or settings.violation_charge.scheme != "none"
    return (0.01 + slots * a_slot) * (10 if charged else 1) * (100 if settings.method == "literal" else 1)
