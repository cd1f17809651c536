"""The answer with which every summary opens: who pays, what that costs, and whether the grid holds.

Each sentence is computed from the saved tables, and one whose columns are missing is left out or says so.
"""

from dataclasses import dataclass
from typing import Any

from p2pstudy.base.results import Results
from p2pstudy.report.answer import community, designs, payers
from p2pstudy.report.answer.accounts import Accounts
from p2pstudy.report.answer.clauses import PEER_DESIGNS
from p2pstudy.report.answer.contrasts import has_baseline
from p2pstudy.report.answer.grid import GridVerdict, grid_verdict
from p2pstudy.report.points import is_time_series, numbered, period_hours, placed
from p2pstudy.report.words import counted

FILLED = "missing and filled"
"""The words by which the series reader's warning about filled gaps is known."""
MOST_FILES = 3


@dataclass(frozen=True)
class Answer:
    """`money` has a paragraph per finding, and `scope` says over what time and how many seeds its amounts are."""

    money: list[str]
    scope: str
    grid: GridVerdict

    @classmethod
    def saved_in(cls, manifest: dict[str, Any]) -> "Answer | None":
        """Reads the answer that a report left in the manifest. Folders of version 0.1 have none until redrawn."""
        saved = manifest.get("answer")
        return cls(saved["money"], saved["scope"], GridVerdict(**saved["grid"])) if saved else None


def answer_of(results: Results, accounts: Accounts) -> Answer:
    if not placed(results)["whole"].any():
        what = (
            "every time series has a step that failed"
            if "ok" in results.manifest["statuses"]
            else "no point was solved"
        )
        return Answer([f"Who pays is not known: {what}."], "", grid_verdict(results))
    comparison = payers.Comparison.of(results, accounts)
    against_baseline = has_baseline(results) and bool(comparison.contrasts)
    money = community.against_no_trading(results, accounts, not against_baseline) + designs.market_power(results)
    if not money or against_baseline:  # those two compare with a case of their own
        money += payers.widest_gap(results, accounts, comparison) + payers.who_pays(results, accounts, comparison)
    money += payers.evenness(results)
    money += designs.unconsumed_energy(results, comparison.shown) + designs.penalties(results)
    money += community.closed_sides(results) + _filled_gaps(results)
    return Answer(money, _scope(results), grid_verdict(results))


def _filled_gaps(results: Results) -> list[str]:
    """Repeats the warnings about gaps in the time series, since every total then holds values that nobody measured."""
    filled = [warning for warning in results.manifest["warnings"] if FILLED in warning]
    return [f"The totals rest partly on filled gaps: {'; '.join(filled[:MOST_FILES])}."] if filled else []


def _scope(results: Results) -> str:
    runs, hours = numbered(results), period_hours(results).dropna()
    if hours.round(6).nunique() > 1:
        time = "totals over periods that differ in length"
    elif is_time_series(results):
        steps = runs.loc[runs["variant"] == hours.index[0], "time"].nunique()
        time = f"totals over {counted(steps, 'time step')} ({hours.max():,g} h)" if steps else "per hour"
    elif "period_hours" in runs:
        time = f"totals over {_period(hours.max())}"
    else:
        time = "per hour" if set(results.manifest["designs"]) <= PEER_DESIGNS else "totals over the market's slots"
    seeds = runs["seed"].nunique() if "seed" in runs else 1
    if seeds == 1:
        return f"Amounts are {time}."
    solved = "" if (runs["status"] == "ok").all() else "those solved of "
    return f"Amounts are {time}, and means over {solved}{seeds} seeds."


def _period(hours: float) -> str:
    whole_days = hours >= 23 and (hours + 1) % 24 <= 2 and hours % 1 == 0  # a change of the clocks moves an hour
    return counted(round(hours / 24), "day") if whole_days else f"{hours:,g} h"
