"""The four ways to charge for the losses that trades add. Arrays are slots by sites."""

import numpy as np

from p2pstudy.base.frozen import Floats
from p2pstudy.grid.flows import AcGrid, Flows, Gradients
from p2pstudy.markets.charges.settings import LossCharge


def loss_charges(
    settings: LossCharge, grid: AcGrid, idle: Flows, flows: Flows, gradients: Gradients, q_ratio: Floats
) -> tuple[Floats, Floats]:
    """A charge per unit injected at each site, and for each slot one that both sides pay per unit.

    Except under `marginal` the two collect exactly the cost of each slot's added losses: the second takes up whatever
    the first leaves.
    """
    p, added = flows.power.real, flows.losses - idle.losses
    rate, equal = np.zeros(p.shape), np.zeros(len(p))
    if not settings.charged:
        return rate, equal
    if settings.policy == "marginal":
        return settings.price * gradients.of_losses(), equal
    if settings.policy == "incremental":
        rate = gradients.of_losses()
        rate = rate * _normalising_factor(added, (rate * p).sum(axis=1))[:, None]
    if settings.policy == "shapley":
        rate = grid.shapley_rates(idle, flows, q_ratio)
    volume = np.abs(p).sum(axis=1)
    np.divide(added - (rate * p).sum(axis=1), volume, out=equal, where=volume > 0)
    return settings.price * rate, settings.price * equal


def _normalising_factor(added: Floats, collected: Floats) -> Floats:
    """The ratio of the added losses to what marginal rates would collect, which is about 1/2 without a background.

    Where trades relieve a background's losses the two can differ in sign, and the ratio passes through infinity.
    Outside 0 to 2 the factor therefore fades to 0 without a jump, so that charges stay finite and can settle.
    """
    ratio = np.divide(added, collected, out=np.zeros(len(added)), where=collected != 0)
    return np.where(ratio <= 2, np.maximum(ratio, 0), 4 / np.maximum(ratio, 2))
