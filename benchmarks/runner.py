"""The runner: two workers against one, growth with the number of points, its own share, and start-up."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.measuring import Finding, Usage, command, process, seconds, speedup
from p2pstudy.base.results import Results

LONG_SWEEPS = {
    "280 days of the flexibility market": ("flexibility_stress", "sweep.seed={from: 0, to: 39, step: 1}"),
    "1,122 points of the joint market, which write 700 MB": (
        "loss_sweep",
        "sweep.network.load_factor={from: 0.6, to: 0.69325, step: 0.00025}",
        "market.loss_allocation.chi=0.5",
    ),
}


def _fee_sweep(points: int, jobs: int) -> tuple[Usage, float]:
    """New England under the distance fee, at rates up to 60. Also the seconds spent inside the points."""
    rates = f"sweep.market.fees.rate={{from: {60 / points}, to: 60, step: {60 / points}}}"
    words = "--set", rates, "--set", "market.fees.policy=distance", "--jobs", str(jobs), "--no-figures"
    with tempfile.TemporaryDirectory() as out:
        usage = command("new_england", *words, out=out)
        return usage, Results(Path(out)).timings.query("phase == 'total'")["seconds"].sum()


def measure() -> Iterator[Finding]:
    command("new_england", "--no-figures")  # converts its grid
    (small, _), (large, inside) = _fee_sweep(1000, 1), _fee_sweep(10_000, 1)
    for what, one, other, shown, most in (
        ("time", large.wall, small.wall, seconds, 11),
        ("memory", large.megabytes, small.megabytes, "{:.0f} MB".format, 1.5),
    ):
        measured = f"{one / other:.3g} times: {shown(one)} against {shown(other)}"
        yield Finding(
            f"Runner: {what} of 10,000 New England points, against 1,000",
            measured,
            f"at most {most}",
            one <= most * other,
        )
    share = 1 - inside / large.wall
    measured = f"{100 * share:.0f} %: {seconds(large.wall - inside)} of {seconds(large.wall)}"
    yield Finding(
        "Runner: its own share of those 10,000, start-up and files included", measured, "under 20 %", share < 0.2
    )

    for what, (name, *changes) in LONG_SWEEPS.items():
        sets = [word for change in changes for word in ("--set", change)]
        one, two = (command(name, *sets, "--no-figures", "--jobs", jobs).wall for jobs in "12")
        yield speedup(f"Runner: two workers against one, on {what}", two, one, 1.7)

    for words, what in ((["--no-figures"], "without"), ([], "with its")):
        turns = [(command("five_bus", *words).wall, process("-c", "import pandapower, cvxpy").wall) for _ in range(7)]
        study, imports = map(min, zip(*turns, strict=True))
        measured = f"{seconds(study)} against {seconds(imports)}"
        yield Finding(
            f"Runner: `five_bus` {what} figures, against importing pandapower and cvxpy",
            measured,
            "less",
            study < imports,
        )
