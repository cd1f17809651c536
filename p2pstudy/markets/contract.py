"""What a market design gives the runner.

`load` runs in the main process, for every point, before anything is solved. It reads files and refuses bad input,
and must be memoised so that a point costs microseconds. What it returns is a frozen dataclass of arrays: it is
fingerprinted to recognise finished work, and sent to workers, which may have no disk. `clear` is a pure function of
that and the market's settings.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

from pydantic import Field

from p2pstudy.agents.build import build_case
from p2pstudy.agents.model import Case
from p2pstudy.agents.settings import AgentSettings
from p2pstudy.base.columns import Catalogue
from p2pstudy.base.errors import Status
from p2pstudy.base.settings import Settings, Units
from p2pstudy.base.solvers import Solver
from p2pstudy.grid.settings import NetworkSettings


class MarketSettings(Settings):
    design: str = Field(description="Which market.")
    solver: Solver = Field("clarabel", description="For cone programs; HiGHS solves the linear and integer ones.")


S = TypeVar("S", bound=MarketSettings)
C = TypeVar("C")


@dataclass(frozen=True)
class Setup(Generic[S]):
    """One point as the study file describes it. `network` and `agents` are of the design's own classes."""

    network: Any
    agents: Any
    market: S
    units: Units
    seed: int
    profile_row: int | None = None

    def case(self, trade_background: bool = False) -> Case:
        """For designs that keep the usual `network` and `agents` sections."""
        return build_case(self.network, self.agents, self.units, self.seed, self.profile_row, trade_background)


@dataclass(frozen=True)
class Outcome:
    """A point's row of `runs`, and its detail tables as columns of equal length.

    Values are in the study's units. NaN, None and "" mean that a value does not exist. A point with no result at
    all raises `PointFailure` instead.
    """

    runs: dict[str, Any]
    tables: dict[str, dict[str, Any]] = field(default_factory=dict)
    status: Status = "ok"
    message: str = ""


@dataclass(frozen=True)
class Design(Generic[S, C]):
    settings: type[S]
    load: Callable[[Setup[S]], C]
    clear: Callable[[C, S], Outcome]
    describe: Callable[[C], list[str]]  # lines for `p2pstudy check`
    effort: Callable[[C, S], float]  # rough seconds for a point; it only decides whether workers are worth starting
    columns: Catalogue  # every column that `clear` can give
    headline: tuple[str, ...]  # the columns of `runs` that the summary shows by default
    notes: tuple[str, ...] = ()  # what a reader of any of its results must know; printed in the summary
    network: type[Settings] = NetworkSettings
    agents: type[Settings] = AgentSettings
