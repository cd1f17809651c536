"""The four ways to charge for the losses that trades add."""

import numpy as np

from p2pstudy.agents.model import Case
from p2pstudy.base.frozen import Floats
from p2pstudy.grid.balanced.ac import AcState
from p2pstudy.grid.balanced.sensitivity import Sensitivity, shapley_rates
from p2pstudy.markets.bilateral.settings import LossCharge


def loss_charges(
    case: Case, settings: LossCharge, p: Floats, idle: AcState, state: AcState, sensitivity: Sensitivity
) -> tuple[Floats, float]:
    """A charge per unit injected by each agent, and one that both sides pay alike.

    Except under `marginal` the two collect exactly the cost: the second takes up whatever the first leaves.
    """
    added, rate = state.losses - idle.losses, np.zeros(len(p))
    if not settings.charged:
        return rate, 0.0
    if settings.policy == "marginal":
        return settings.price * sensitivity.of_losses(), 0.0
    if settings.policy == "incremental":
        rate = sensitivity.of_losses()
        rate = rate * _normalising_factor(added, float(rate @ p))
    if settings.policy == "shapley":
        rate = shapley_rates(case.grid, idle.voltage, state.voltage, case.agents.bus, case.agents.q_ratio)
    volume = np.abs(p).sum()
    return settings.price * rate, settings.price * (added - rate @ p) / volume if volume > 0 else 0.0


def _normalising_factor(added: float, collected: float) -> float:
    """Their ratio, which is about 1/2 without a background.

    Where trades relieve a background's losses the two can differ in sign, and the ratio passes through infinity.
    Outside 0 to 2 the factor therefore fades to 0 without a jump, so that charges stay finite and can settle.
    """
    ratio = added / collected if collected else 0.0
    return max(ratio, 0.0) if ratio <= 2 else 4 / ratio
