"""The columns that the runner adds to every market's own."""

from p2pstudy.base.columns import Column, count, text

LEAD_COLUMNS = {
    "run": count("The point's number, from 0"),
    "scenario": text("Its scenario; `default` in a study without any"),
}
TIME_COLUMNS = {
    "time": text("With `agents.profiles`: when its time step begins"),
    "hours": Column("h", "With `agents.profiles`: how long the step lasts"),
}
RUN_COLUMNS = {
    "status": text("`ok`, `infeasible`, `not_converged`, `inexact` or `error`"),
    "message": text("Why a point is not `ok`"),
    "retries": text("The other means that the point needed after numerical trouble, if any"),
    "design": text("Its market"),
    "power_unit": text("MW or kW"),
    "money_unit": text("As the study names it"),
}
TIMING_COLUMNS = {
    "phase": text("A part of the work; `total` covers them all"),
    "seconds": Column("s", "By the wall clock, when the point was solved"),
}
