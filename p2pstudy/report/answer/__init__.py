"""The answer with which every summary opens: who pays, what that costs, and whether the grid holds.

Each sentence is computed from the saved tables, and one whose columns are missing is left out or says so.
"""

from dataclasses import dataclass

from p2pstudy.base.results import Results
from p2pstudy.report.answer import designs, payers
from p2pstudy.report.answer.accounts import Accounts
from p2pstudy.report.answer.contrasts import has_baseline
from p2pstudy.report.answer.grid import GridVerdict, grid_verdict
from p2pstudy.report.points import is_time_series, numbered, placed
from p2pstudy.report.words import counted

ONE_SLOT_DESIGNS = {"joint", "bilateral"}


@dataclass(frozen=True)
class Answer:
    """`money` has a paragraph per finding, and `scope` says over what time and how many seeds its amounts are."""

    money: list[str]
    scope: str
    grid: GridVerdict


def answer_of(results: Results, accounts: Accounts) -> Answer:
    if not placed(results)["whole"].any():
        what = (
            "every time series has a step that failed"
            if "ok" in results.manifest["statuses"]
            else "no point was solved"
        )
        return Answer([f"Who pays is not known: {what}."], "", grid_verdict(results))
    comparison = payers.Comparison.of(results, accounts)
    money = designs.against_no_trading(results, accounts) + designs.market_power(results)
    if not money or (has_baseline(results) and comparison.contrasts):  # those two compare with a case of their own
        money += payers.who_pays(results, accounts, comparison)
    money += payers.evenness(results)
    money += designs.unconsumed_energy(results, comparison.shown) + designs.penalties(results)
    return Answer(money, _scope(results), grid_verdict(results))


def _scope(results: Results) -> str:
    runs = numbered(results)
    if is_time_series(results):
        first = runs[runs["variant"] == runs.dropna(subset="time")["variant"].min()].drop_duplicates("time")
        time = f"totals over {counted(len(first), 'time step')} ({first['hours'].sum():,g} h)"
    elif "period_hours" in runs:
        time = f"totals over {runs['period_hours'].max() / 24:,.4g} days".replace(" 1 days", " 1 day")
    else:
        time = "per hour" if set(results.manifest["designs"]) <= ONE_SLOT_DESIGNS else "totals over the market's slots"
    seeds = runs["seed"].nunique() if "seed" in runs else 1
    if seeds == 1:
        return f"Amounts are {time}."
    solved = "" if (runs["status"] == "ok").all() else "those solved of "
    return f"Amounts are {time}, and means over {solved}{seeds} seeds."
