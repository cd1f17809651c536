"""Writes docs/reproduction.md from runs of the bundled studies."""

from collections import Counter
from importlib import import_module
from pathlib import Path

from p2pstudy.report.render import markdown_table
from p2pstudy.report.words import Cells
from reproduction.claims import CLOSE, IN_KIND, Claim

PAPERS = ("losses", "fees", "charges", "flexibility", "strategic")
VERDICTS = ("reproduced", "in kind", "not reproduced")
PAGE = Path(__file__).parent.parent / "docs" / "reproduction.md"
INTRODUCTION = f"""# What reproduces

`make reproduce` writes this page. Every value of ours, and every verdict, is computed from a run of a bundled study;
the published values are typed in `reproduction/`. No input was tuned to meet a published number.

- **Reproduced**: a number within {100 * CLOSE:g} %, or a statement that holds on the paper's own data.
- **In kind**: a number within {100 * IN_KIND:g} %, or a statement that holds on this project's stand-in for
  data that the paper does not publish.
- **Not reproduced**: anything else.
"""


def claim_table(claims: list[Claim]) -> str:
    columns = {
        "Claim": [claim.what for claim in claims],
        "Published": [claim.published for claim in claims],
        "Ours": [claim.ours for claim in claims],
        "Verdict": [claim.verdict for claim in claims],
        "Why": ["" if claim.verdict == "reproduced" else claim.why for claim in claims],
    }
    return markdown_table([Cells(heading, cells, numeric=False) for heading, cells in columns.items()])


def main() -> None:
    modules = [import_module(f"reproduction.{paper}") for paper in PAPERS]
    found = {module.PAPER: list(module.claims()) for module in modules}
    counts = [Counter(claim.verdict for claim in claims) for claims in found.values()]
    tally = [Cells(verdict.capitalize(), [str(count[verdict]) for count in counts]) for verdict in VERDICTS]
    overview = markdown_table([Cells("Paper", list(found), numeric=False), *tally])
    sections = [f"## {one.PAPER}\n\n{one.DATA}\n\n{claim_table(found[one.PAPER])}\n" for one in modules]
    PAGE.write_text("\n".join([INTRODUCTION, f"{overview}\n", *sections]), "utf-8")
    print(f"{overview}\n\nThe claims are in docs/reproduction.md")


main()
