"""The ways by which power gets from selling blocs to buying ones: along a tree if the fee allows, else pair by pair.

A seller never accepts less than its export price, and a buyer never pays more than its import price. A way that costs
as much as the difference is therefore left out.
"""

from dataclasses import dataclass

import numpy as np

from p2pstudy.base.frozen import Flags, Floats, Ints

SAME_LENGTH = 1e-9
"""Fees that differ by less than this share of the largest differ by rounding alone."""


@dataclass(frozen=True)
class FeeTree:
    """A tree on which the fee between two places is the length of the path between them, plus both their spokes."""

    parent: Ints  # of each junction; the root is its own
    length: Floats  # to the parent
    outwards: list[int]  # the junctions but the root, each after its parent
    junction: Ints  # of each place
    spoke: Floats


@dataclass(frozen=True)
class FeeNetwork:
    """Junctions, of which each slot has its own, and the links between them. Tables are slots by blocs."""

    junctions: int
    sells: Flags  # whether a sale could pay
    sells_at: Ints
    sale_fee: Floats
    buys: Flags
    buys_at: Ints
    purchase_fee: Floats
    slot: Ints  # of each link
    tail: Ints
    head: Ints
    fee: Floats


def fee_tree(fee: Floats, root: int) -> FeeTree | None:
    """Builds the tree of a table of fees between places, or gives None if there is none.

    Unique fees have one, as do distance fees on a radial grid and zonal fees on its connected zones. Places are hung
    in one by one: each branches off the path from the root to the place with which it shares the longest way.
    """
    spoke, rounding = np.diag(fee) / 2, SAME_LENGTH * fee.max()
    distance = fee - spoke[:, None] - spoke
    shared = (distance[root][:, None] + distance[root] - distance) / 2
    if distance.min() < -rounding or shared.min() < -rounding:
        return None
    parent, depth, junction, placed = [0], [0.0], np.zeros(len(fee), np.intp), [root]
    for place in np.delete(np.arange(len(fee)), root).tolist():
        nearest = placed[int(np.argmax(shared[place, placed]))]
        fork, own = shared[place, nearest], distance[root, place]
        misfit = np.abs(shared[place, placed] - np.minimum(fork, shared[nearest, placed])).max()
        if misfit > rounding or fork > min(own, distance[root, nearest]) + rounding:
            return None
        at = int(junction[nearest])
        while at and depth[parent[at]] >= fork - rounding:
            at = parent[at]
        if depth[at] > fork + rounding:  # the fork lies inside a branch, which gets a junction there
            parent.append(parent[at])
            depth.append(fork)
            parent[at] = at = len(parent) - 1
        if own > fork + rounding:
            parent.append(at)
            depth.append(own)
            at = len(parent) - 1
        junction[place] = at
        placed.append(place)
    depths = np.array(depth)
    return FeeTree(np.array(parent), depths - depths[parent], np.argsort(depths)[1:].tolist(), junction, spoke)


def along_tree(tree: FeeTree, place: Ints, factor: Floats, offer: Floats, bid: Floats) -> FeeNetwork:
    """`offer` is the least that each bloc sells for, inf if it has nothing; `bid` is the most that it pays, or -inf."""
    at, count = tree.junction[place], len(tree.parent)
    spoke, length = np.outer(factor, tree.spoke[place]), np.outer(factor, tree.length)
    offer_below, best_offer = _least_over_tree(tree, at, offer + spoke, length)
    bid_below, best_bid = (-least for least in _least_over_tree(tree, at, spoke - bid, length))
    inwards = offer_below + length < best_bid[:, tree.parent]
    # A branch that has no seller only takes power, so its buyers may as well buy where it leaves the rest.
    fed_at, further = np.tile(np.arange(count), (len(factor), 1)), np.zeros(length.shape)
    for junction in tree.outwards:
        only_takes, parent = np.isinf(offer_below[:, junction]), tree.parent[junction]
        fed_at[only_takes, junction] = fed_at[only_takes, parent]
        further[only_takes, junction] = further[only_takes, parent] + length[only_takes, junction]
    outwards = (best_offer[:, tree.parent] + length < bid_below) & np.isfinite(offer_below)
    inwards[:, 0] = outwards[:, 0] = False
    (slot_in, child_in), (slot_out, child_out) = np.nonzero(inwards), np.nonzero(outwards)
    return FeeNetwork(
        count,
        offer + spoke < best_bid[:, at],
        np.broadcast_to(at, offer.shape),
        spoke,
        best_offer[:, at] + spoke < bid,
        fed_at[:, at],
        spoke + further[:, at],
        np.append(slot_in, slot_out),
        np.append(child_in, tree.parent[child_out]),
        np.append(tree.parent[child_in], child_out),
        np.append(length[inwards], length[outwards]),
    )


def _least_over_tree(tree: FeeTree, at: Ints, price: Floats, length: Floats) -> tuple[Floats, Floats]:
    """The least of a bloc's price plus its way to each junction: of the blocs below it, and of all."""
    below = np.full(length.shape, np.inf)
    np.minimum.at(below.T, at, price.T)
    for junction in reversed(tree.outwards):
        parent = tree.parent[junction]
        below[:, parent] = np.minimum(below[:, parent], below[:, junction] + length[:, junction])
    anywhere = below.copy()
    for junction in tree.outwards:
        anywhere[:, junction] = np.minimum(below[:, junction], anywhere[:, tree.parent[junction]] + length[:, junction])
    return below, anywhere


def pair_by_pair(fee: Floats, allowed: Flags, factor: Floats, offer: Floats, bid: Floats) -> FeeNetwork:
    """Each bloc has a junction for its sales and one for its purchases, and each pair that could trade is a link."""
    pays = [np.nonzero(allowed & (offer[slot, :, None] + factor[slot] * fee < bid[slot])) for slot in range(len(bid))]
    slot = np.repeat(np.arange(len(pays)), [len(sellers) for sellers, _ in pays])
    seller, buyer = (np.concatenate(side) for side in zip(*pays, strict=True))
    sells, buys = np.zeros((2, *bid.shape), bool)
    sells[slot, seller] = buys[slot, buyer] = True
    count, free = len(fee), np.zeros(bid.shape)
    own = np.broadcast_to(np.arange(count), bid.shape)
    links = slot, seller, count + buyer, factor[slot] * fee[seller, buyer]
    return FeeNetwork(2 * count, sells, own, free, buys, count + own, free, *links)
