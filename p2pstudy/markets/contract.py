"""What a market design gives the runner.

`load` runs in the main process, for every point, before anything is solved. It reads files and refuses bad input,
and must be memoised so that a point costs microseconds. What it returns is a frozen dataclass of arrays: it is
fingerprinted to recognise finished work, and sent to workers, which may have no disk. `clear` is a pure function of
that and the market's settings.
"""

from collections.abc import Callable, Sequence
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
    design: str = Field(description="The market design.")
    solver: Solver = Field(
        "clarabel", description="The solver for cone programs. HiGHS solves the linear and integer ones."
    )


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
    tables: tuple[str, ...] = ()  # the detail tables that the study keeps; a design may skip the work on the others

    def case(self, trade_background: bool = False) -> Case:
        """The grid and agents of a design that keeps the usual `network` and `agents` sections."""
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
class Parts(Generic[S, C]):
    """How a long point falls into independent parts, such as the days of a year.

    The runner spreads the parts over its workers and stores each as it ends, so that a stopped run keeps them. Parts
    with equal content are solved once, even if they belong to different points.
    """

    split: Callable[[C, S], Sequence[Any]]  # into frozen records, each with all that its solving needs
    solve: Callable[[Any], dict[str, Any]]  # a pure function of one part, which gives arrays by name
    join: Callable[[C, S, Sequence[dict[str, Any]]], Outcome]  # takes their answers, in the order of `split`

    def clear(self, inputs: C, settings: S) -> Outcome:
        """The whole point in this process, which serves as the design's `clear`."""
        return self.join(inputs, settings, [self.solve(part) for part in self.split(inputs, settings)])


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
    on_request: tuple[str, ...] = ()  # large tables, which are written only if `output.tables` names them
    parts: Parts[S, C] | None = None

    @property
    def default_tables(self) -> tuple[str, ...]:
        return tuple(table for table in self.columns if table not in self.on_request)
