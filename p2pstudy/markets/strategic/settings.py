"""The `agents` and `market` sections for the design `strategic`."""

from typing import Annotated, Literal

from pydantic import Field

from p2pstudy.base.settings import Hours, InputPath, Name, Price, Settings, Share
from p2pstudy.markets.contract import MarketSettings
from p2pstudy.series.settings import Period, SeriesFiles

MOST_SLOTS = 1000


class DeviceSettings(Settings):
    file: InputPath = Field(
        description="A table of `agent, kind, bus, size, cost`, optionally `phases, connection, q, fixed_q, profile, "
        "use_min, use_max, hours, ends_level, replaces_load, reference`."
    )
    series: SeriesFiles | None = Field(
        None,
        description="The profiles that agents name, by slot or by time. "
        "The series `load` stands for `network.load_factor`.",
    )
    period: Period | None = Field(None, description="The days to study. By default it is all that dated series cover.")
    peer_factor: float = Field(1.0, ge=0, description="A factor on the size of every seller and buyer.")


class Reference(Settings):
    generators: Share = Field(
        0.85, description="The generators' output at the reference point, over what is available."
    )
    peers: Share = Field(0.0, description="The peers' power at the reference point, over what they could sell or buy.")


class StrategicSettings(MarketSettings):
    root_price: Annotated[list[float], Field(min_length=1, max_length=MOST_SLOTS)] | str = Field(
        description="The price of energy at the source: a list with one for each slot, or a series of `agents.series`."
    )
    reactive_price: float | list[float] = Field(
        0.0, description="The price of reactive energy at the source: one number, or one for each slot."
    )
    slot_hours: Hours | None = Field(
        None, gt=0, description="The length of a slot. By default it is the step of dated series, or else one hour."
    )
    first_hour: Hours | None = Field(
        None,
        ge=0,
        description="The hour at which slot 0 starts, as a label. By default it is that of dated series, or 0.",
    )
    reference: Reference | Literal["dispatch"] = Field(
        Reference(),
        description="Where the grid is linearised: at shares of the agents' power, with flexible loads at their "
        "baseline. `dispatch` linearises again at each result, until it agrees with the AC power flow.",
    )
    offers: Literal["truthful", "strategic"] = Field(
        "truthful", description="Whether `strategic_agent` offers its cost, or what earns it most."
    )
    strategic_agent: Name | None = Field(
        None, description="The generator that may offer strategically. Sweep it to screen for market power."
    )
    offer_cap: Price | None = Field(None, gt=0, description="The highest offer allowed. By default it is 0.30 per kWh.")
    mip_gap: float = Field(1e-4, ge=0, lt=1, description="The relative gap at which the search for offers stops.")
    mip_time_limit: float = Field(
        300.0,
        gt=0,
        description="The seconds that the search for offers may take, with all that prepares it. "
        "After them the best offers so far are reported, with the gap.",
    )
    row_removal: Literal["implied", "bounds"] = Field(
        "implied",
        description="Which limits the search leaves out. `bounds` drops only those that the agents' bounds keep from "
        "binding, and `implied` also those that other limits imply. The optimum is the same.",
    )
    method: Literal["central", "admm", "literal"] = Field(
        "central",
        description="How the market is solved. `central` clears the peers within the DSO's program, "
        "`admm` lets them negotiate with the DSO in the loop, and `literal` is `central` as plain cvxpy models.",
    )
    penalty: float | None = Field(
        None,
        gt=0,
        description="The weight on disagreement in the method `admm`, as a price per power. "
        "By default it is the typical price over a large peer's size.",
    )
    tolerance: float = Field(
        1e-5, gt=0, description="The method `admm` ends at residuals of this share of the typical power and price."
    )
    max_iterations: int = Field(5000, ge=1, description="The most rounds that the method `admm` may take.")
