"""The `market` section for the design `joint`."""

from typing import Literal

from pydantic import Field

from p2pstudy.base.settings import Settings, Share
from p2pstudy.markets.charges.fees import FeeSettings
from p2pstudy.markets.contract import MarketSettings


class LossAllocation(Settings):
    chi: Share | dict[str, Share] = Field(
        1.0,
        description="1 socialises losses, 0 allocates them by each trade's use of each line. By the line's operator: "
        "`{tso: 0, dso: 1, F111: 0.5}`, where `dso` is every feeder not named and anyone left out has 1.",
    )
    capacity_weighted: bool = Field(False, description="Weighs an agent's use of a line by its capacity.")

    def chi_of(self, operator: str) -> float:
        if not isinstance(self.chi, dict):
            return self.chi
        return self.chi.get(operator, 1.0 if operator == "tso" else self.chi.get("dso", 1.0))


class JointSettings(MarketSettings):
    grid_limits: bool = Field(True, description="Whether line ratings and feeder voltage limits hold.")
    losses: bool = Field(True, description="Whether lines lose power.")
    loss_segments: int = Field(4, ge=1, le=100, description="Linear pieces per line between no flow and its rating.")
    loss_allocation: LossAllocation = LossAllocation()
    fees: FeeSettings = FeeSettings()
    trade_rule: Literal["nearest", "pro_rata"] = Field("nearest", description="Who trades with whom; no payment moves.")
    method: Literal["central", "literal", "admm"] = Field(
        "central", description="`literal` (a variable per trade) and `admm` (a negotiation) suit small cases."
    )
    tolerance: float = Field(1e-8, gt=0, description="Of `admm`'s residuals, relative to the typical power and price.")
    max_iterations: int = Field(20_000, ge=1, description="Of `admm`.")
