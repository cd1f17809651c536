"""The `market` section for the design `joint`."""

from typing import Annotated, Literal

from pydantic import Field

from p2pstudy.base.settings import Name, Settings, Share
from p2pstudy.markets.charges.fees import FeeSettings
from p2pstudy.markets.contract import MarketSettings


class LossAllocation(Settings):
    chi: Share | dict[str, Share] = Field(
        1.0,
        description="The share of the losses that is socialised; the rest is allocated by the use of each line. It may "
        "differ by the line's operator, as in `{tso: 0, dso: 1, F111: 0.5}`: `tso` and `dso` stand for every TSO and "
        "every feeder that is not named, and anyone left out has 1.",
    )
    basis: Literal["pairs", "energy"] = Field(
        "pairs",
        description="What losses are shared by: `pairs` counts the pairs that may trade, as the paper does, and "
        "`energy` counts what each agent gives or takes.",
    )
    capacity_weighted: bool = Field(
        False, description="Whether an agent's use of a line is weighed by its capacity, under the basis `pairs`."
    )

    def chi_of(self, operator: str, is_tso: bool) -> float:
        if not isinstance(self.chi, dict):
            return self.chi
        return self.chi.get(operator, self.chi.get("tso" if is_tso else "dso", 1.0))


class JointSettings(MarketSettings):
    grid_limits: bool = Field(True, description="Whether line ratings, angle limits and feeder voltage limits hold.")
    losses: bool = Field(True, description="Whether lines lose power.")
    loss_model: Literal["segments", "quadratic"] = Field(
        "segments",
        description="How a line's loss follows its flow: in the paper's `segments`, which are cut from its rating, or "
        "as a `quadratic` curve, which needs no rating and counts reactive flow on feeders. A line without a rating is "
        "always quadratic.",
    )
    loss_segments: int = Field(
        4, ge=1, le=100, description="How many loss segments lie between no flow and a line's rating."
    )
    loss_allocation: LossAllocation = LossAllocation()
    tsos: Literal["one", "per_zone"] | dict[Name, Annotated[list[Name], Field(min_length=1)]] = Field(
        "one",
        description="Who operates the transmission grid: `one` TSO, one `per_zone`, or TSOs with the zones that you "
        "give, as in `{north: [1, 2], south: [3]}`. They are then called `tso_1` or `tso_north`.",
    )
    fees: FeeSettings = FeeSettings()
    trade_rule: Literal["nearest", "pro_rata"] = Field(
        "nearest", description="The rule that picks who trades with whom after the clearing. It moves no payment."
    )
    method: Literal["central", "literal", "admm"] = Field(
        "central",
        description="How the market is cleared: `central` is the fast way, while `literal` (the paper's model) and "
        "`admm` (a negotiation) suit small cases.",
    )
    tolerance: float = Field(
        1e-8, gt=0, description="The negotiation ends when its residuals are this share of the typical power and price."
    )
    max_iterations: int = Field(20_000, ge=1, description="The most rounds that the negotiation may take.")
