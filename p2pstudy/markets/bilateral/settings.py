"""The `market` section for the design `bilateral`."""

from typing import Literal, Self

from pydantic import Field, model_validator

from p2pstudy.base.settings import Price, Settings
from p2pstudy.markets.charges.fees import FeeSettings
from p2pstudy.markets.contract import MarketSettings


class LossCharge(Settings):
    policy: Literal["none", "equal", "incremental", "shapley", "marginal"] = Field(
        "none", description="How the cost of the losses that trades add is charged."
    )
    price: Price = Field(0.0, ge=0, description="Of lost energy. `net_welfare` counts it under any policy.")

    @property
    def charged(self) -> bool:
        return self.policy != "none" and self.price > 0


class ViolationCharge(Settings):
    scheme: Literal["none", "fixed", "causal"] = Field(
        "none", description="`fixed`: the least equal charge that keeps the limits. `causal`: by effect on each limit."
    )
    limits: list[Literal["voltage", "lines"]] = Field(["voltage", "lines"], min_length=1, description="Which to keep.")
    estimator: Literal["ac", "linear", "ptdf"] = Field("ac", description="How `causal` estimates voltages and flows.")

    @model_validator(mode="after")
    def _ptdf_knows_no_voltages(self) -> Self:
        if self.scheme == "causal" and self.estimator == "ptdf" and "voltage" in self.limits:
            raise ValueError("the ptdf estimator knows no voltages; set limits: [lines], or use the estimator ac")
        return self


class BilateralSettings(MarketSettings):
    fees: FeeSettings = FeeSettings()
    utility: Literal["total", "per_trade"] = Field(
        "total", description="`per_trade`: a buyer's curve applies to each seller's energy apart."
    )
    loss_charge: LossCharge = LossCharge()
    violation_charge: ViolationCharge = ViolationCharge()
    method: Literal["central", "literal", "consensus", "admm", "dual_ascent"] = Field(
        "central", description="`literal` is the plain cvxpy model; the last three are negotiations."
    )
    tolerance: float = Field(1e-7, gt=0, description="Of a negotiation, relative to the typical power and price.")
    max_iterations: int = Field(100_000, ge=1, description="Rounds of a negotiation.")

    @property
    def negotiated(self) -> bool:
        return self.method not in ("central", "literal")

    @property
    def follows_the_grid(self) -> bool:
        """Whether charges depend on the trades' effect on the grid."""
        return self.loss_charge.charged or self.violation_charge.scheme == "causal"
