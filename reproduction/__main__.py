"""Writes docs/reproduction.md from runs of the bundled studies."""

from collections import Counter
from importlib import import_module
from pathlib import Path
from typing import get_args

from p2pstudy.report.render import markdown_table
from p2pstudy.report.words import Cells
from reproduction.claims import CLOSE, IN_KIND, Claim, Verdict

PAPERS = ("losses", "fees", "charges", "flexibility", "strategic")
VERDICTS = get_args(Verdict)
PAGE = Path(__file__).parent.parent / "docs" / "reproduction.md"
INTRODUCTION = f"""# What reproduces

`make reproduce` writes this page, and writes the same page each time. Every value of ours, and every verdict, is
computed from a run of a bundled study; the published values are typed in `reproduction/`.

Where a paper's data was not available to us, we made a stand-in, and some stand-ins were chosen so that the paper's
effect would show. A row that holds on such inputs shows that the model can give the effect. It does not confirm the
paper, so it has a verdict of its own.

- **Reproduced**: a number within {100 * CLOSE:g} %, or a statement that holds on the paper's own data.
- **In kind**: a number within {100 * IN_KIND:g} %, or a statement that holds on a stand-in not chosen to show it.
- **By construction**: it holds on inputs that we chose to show it. It does not count as reproduced.
- **Not reproduced**: anything else. The row gives its own cause, or says that the cause is unknown.

A column **Fitted** gives our value after one input was fitted to a published number, as that paper's section explains.
No verdict rests on it.
"""


def claim_table(claims: list[Claim]) -> str:
    """Tabulates a paper's claims, without the columns that none of them fills."""
    columns: dict[str, list[str]] = {
        "Claim": [claim.what for claim in claims],
        "Published": [claim.published for claim in claims],
        "Ours": [claim.ours for claim in claims],
        "Verdict": [claim.verdict for claim in claims],
        "Fitted": [claim.fitted for claim in claims],
        "Why": [claim.cause for claim in claims],
    }
    return markdown_table([Cells(heading, cells, numeric=False) for heading, cells in columns.items() if any(cells)])


def count_table(found: dict[str, list[Claim]]) -> str:
    """Counts the verdicts of each paper, and of all."""
    counts = {paper: Counter(claim.verdict for claim in claims) for paper, claims in found.items()}
    counts["All"] = sum(counts.values(), Counter())
    tally = [Cells(verdict.capitalize(), [str(count[verdict]) for count in counts.values()]) for verdict in VERDICTS]
    return markdown_table([Cells("Paper", list(counts), numeric=False), *tally])


def main() -> None:
    modules = [import_module(f"reproduction.{paper}") for paper in PAPERS]
    found = {module.PAPER: list(module.claims()) for module in modules}
    overview = count_table(found)
    sections = [f"## {one.PAPER}\n\n{one.DATA}\n\n{claim_table(found[one.PAPER])}\n" for one in modules]
    PAGE.write_text("\n".join([INTRODUCTION, f"{overview}\n", *sections]), "utf-8")
    print(f"{overview}\n\nThe claims are in docs/reproduction.md")


if __name__ == "__main__":
    main()
