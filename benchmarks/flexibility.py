"""The flexibility market: an iteration against plain cvxpy models, and a day against the number of feeders."""

from collections.abc import Iterator

from benchmarks.measuring import Finding, clear, cpu_seconds, seconds, speedup
from p2pstudy.markets.flexibility.clearing import roll
from p2pstudy.study.plan import Plan, Task

MOST_GROWTH = 12


def _task(overrides: dict[str, object]) -> Task:
    return Plan("flexibility_day", overrides).task(0)


def _iteration(method: str, repeats: int) -> float:
    """Of the first clearing, whose window is whole; setting the window up is counted in."""
    task = _task({"market.method": method})
    rounds = len(next(roll(task.inputs, task.settings)).rounds)
    return cpu_seconds(lambda: next(roll(task.inputs, task.settings)), repeats) / rounds


def _day(task: Task) -> tuple[float, int]:
    return cpu_seconds(lambda: clear(task)), clear(task).runs["iterations"]


def _with_feeders(count: int) -> Task:
    """The generators grow with the feeders, so that prices, and with them the iterations, stay alike."""
    task, size = _task({"network.feeders.0.copies": count}), count / 4
    own = task.inputs.generators
    grown = own.but(p_min=size * own.p_min, p_max=size * own.p_max, ramp=size * own.ramp, a=own.a / size)
    return Task(task.key, task.settings, task.inputs.but(generators=grown), None)


def measure() -> Iterator[Finding]:
    yield speedup(
        "Flexibility: an iteration, against `literal`", _iteration("iterative", 20), _iteration("literal", 2), 100
    )
    (few, few_rounds), (many, many_rounds) = (_day(_with_feeders(count)) for count in (4, 40))
    found = f"{seconds(many)} ({many_rounds} iterations) against {seconds(few)} ({few_rounds})"
    growth = many / few
    yield Finding(
        "Flexibility: a day on 40 feeders, against 4",
        f"{growth:.3g} times: {found}",
        f"at most {MOST_GROWTH} times",
        growth <= MOST_GROWTH,
    )
    stress = Plan("flexibility_stress", {"seed": 0})
    for run in range(len(stress)):
        if (scenario := stress.label(run).scenario) in ("line", "high_voltage", "surplus"):
            time, rounds = _day(stress.task(run))
            yield Finding(
                f"Flexibility: a day of the stress case `{scenario}`", f"{seconds(time)} ({rounds} iterations)"
            )
