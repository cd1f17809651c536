"""The `market` and `agents` sections for the design `bilateral`."""

from typing import Literal

from pydantic import Field

from p2pstudy.agents.settings import AgentSettings
from p2pstudy.base.settings import InputPath
from p2pstudy.markets.charges.fees import FeeSettings
from p2pstudy.markets.charges.settings import LossCharge, ViolationCharge
from p2pstudy.markets.contract import MarketSettings


class BilateralAgents(AgentSettings):
    preferences: InputPath | None = Field(
        None,
        description="A table of `agent, partner, cost`, optionally `side`, that says what an agent adds to its own "
        "cost per unit that it trades with a partner. Either name may be that of a group.",
    )


class BilateralSettings(MarketSettings):
    fees: FeeSettings = FeeSettings()
    utility: Literal["total", "per_trade"] = Field(
        "total", description="Whether a buyer's curve applies to all that it buys, or to each seller's energy apart."
    )
    loss_charge: LossCharge = LossCharge()
    violation_charge: ViolationCharge = ViolationCharge()
    method: Literal["central", "literal", "consensus", "admm", "dual_ascent"] = Field(
        "central",
        description="How the market is cleared. `central` is the fast solver, `literal` is the plain cvxpy model, and "
        "the other three are negotiations.",
    )
    tolerance: float = Field(
        1e-7, gt=0, description="A negotiation ends when its residuals are this share of the typical power and price."
    )
    max_iterations: int = Field(100_000, ge=1, description="The most rounds that a negotiation may take.")

    @property
    def negotiated(self) -> bool:
        return self.method not in ("central", "literal")

    @property
    def follows_the_grid(self) -> bool:
        """Whether charges depend on the trades' effect on the grid."""
        return self.loss_charge.charged or self.violation_charge.scheme == "causal"
