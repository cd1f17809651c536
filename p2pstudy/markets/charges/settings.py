"""The keys of the loss charge and of the violation charge."""

from typing import Literal, Self

from pydantic import Field, model_validator

from p2pstudy.base.settings import Price, Settings


class LossCharge(Settings):
    policy: Literal["none", "equal", "incremental", "shapley", "marginal"] = Field(
        "none", description="How the cost of the losses that trades add is charged."
    )
    price: Price = Field(0.0, ge=0, description="The price of lost energy. The results count it under any policy.")

    @property
    def charged(self) -> bool:
        return self.policy != "none" and self.price > 0


class KeptLimits(Settings):
    """What every violation charge says, whatever its schemes."""

    limits: list[Literal["voltage", "lines"]] = Field(
        ["voltage", "lines"], min_length=1, description="The kinds of limit that the violation charge keeps."
    )


class ViolationCharge(KeptLimits):
    scheme: Literal["none", "fixed", "causal"] = Field(
        "none",
        description="`fixed` is the least equal charge that keeps the limits. `causal` charges each agent by its "
        "effect on each limit.",
    )
    estimator: Literal["ac", "linear", "ptdf"] = Field(
        "ac", description="How the causal charge estimates voltages and flows."
    )

    @model_validator(mode="after")
    def _ptdf_knows_no_voltages(self) -> Self:
        if self.scheme == "causal" and self.estimator == "ptdf" and "voltage" in self.limits:
            raise ValueError("the ptdf estimator knows no voltages; set limits: [lines], or use the estimator ac")
        return self
