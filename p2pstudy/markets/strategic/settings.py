"""The `agents` and `market` sections for the design `strategic`."""

from typing import Literal

from pydantic import Field

from p2pstudy.base.settings import Hours, InputPath, Name, Price, Settings, Share
from p2pstudy.markets.contract import MarketSettings

MOST_SLOTS = 1000


class DeviceSettings(Settings):
    file: InputPath = Field(
        description="A table of `agent, kind, bus, size, cost`, optionally `phases, connection, q, profile, "
        "use_min, use_max, hours, ends_level, replaces_load, reference`."
    )
    series: InputPath | None = Field(
        None,
        description="A table of `slot` and a column per profile that agents name. "
        "The column `load` stands for `network.load_factor`.",
    )
    peer_factor: float = Field(1.0, ge=0, description="Scales the size of every seller and buyer.")


class Reference(Settings):
    generators: Share = Field(0.85, description="Their output, as a share of what is available.")
    peers: Share = Field(0.0, description="Their power, as a share of what they could sell or buy.")


class StrategicSettings(MarketSettings):
    root_price: list[float] = Field(
        min_length=1, max_length=MOST_SLOTS, description="Of energy at the source. Its length is the number of slots."
    )
    reactive_price: float | list[float] = Field(0.0, description="At the source: one number, or one for each slot.")
    slot_hours: Hours = Field(1.0, gt=0, description="The length of a slot.")
    first_hour: Hours = Field(0.0, ge=0, description="When slot 0 starts; it only labels results.")
    reference: Reference = Field(
        Reference(), description="Where the grid is linearised. Flexible loads are at their baseline."
    )
    offers: Literal["truthful", "strategic"] = Field(
        "truthful", description="Whether `strategic_agent` offers its cost, or what earns it most."
    )
    strategic_agent: Name | None = Field(None, description="A generator. Sweep it to screen for market power.")
    offer_cap: Price | None = Field(None, gt=0, description="The highest offer allowed. By default 0.30 per kWh.")
    mip_gap: float = Field(1e-4, ge=0, lt=1, description="The relative gap at which the search for offers stops.")
    mip_time_limit: float = Field(
        300.0,
        gt=0,
        description="Seconds for that search; after them the best offers so far are reported, with the gap.",
    )
    row_removal: Literal["implied", "bounds"] = Field(
        "implied",
        description="`bounds` drops only the limits that the agents' bounds keep from binding; "
        "`implied` also those that other limits imply. The optimum is the same.",
    )
    method: Literal["central", "admm", "literal"] = Field(
        "central",
        description="How the market is solved. `central` clears the peers within the DSO's program, "
        "`admm` lets them negotiate with the DSO in the loop, and `literal` is `central` as plain cvxpy models.",
    )
    penalty: float | None = Field(
        None,
        gt=0,
        description="Of `admm`, as a price per power. By default the typical price over a large peer's size.",
    )
    tolerance: float = Field(1e-5, gt=0, description="Of `admm`'s residuals, relative to the typical power and price.")
    max_iterations: int = Field(5000, ge=1, description="Of `admm`.")
