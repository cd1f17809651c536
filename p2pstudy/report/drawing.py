"""Drawing figures to PNG and PDF, in the one style."""

import logging
import warnings
from collections.abc import Sequence
from pathlib import Path

import matplotlib as mpl
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.rcsetup import cycler

from p2pstudy.base.errors import InputError, Problem
from p2pstudy.base.results import Results
from p2pstudy.report.figures import FIGURES
from p2pstudy.report.figures.common import COLOURS, NotApplicable

STYLE = {
    "text.parse_math": False,  # $x$ in a user's name stays text
    "text.usetex": False,
    "font.size": 9.5,
    "figure.titlesize": 13,
    "axes.titlesize": 10,
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e6e9ec",
    "lines.linewidth": 1.7,
    "lines.markersize": 4,
    "legend.frameon": False,
    "legend.fontsize": 9,
    "image.cmap": "viridis",
    "figure.dpi": 140,
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
    "savefig.dpi": "figure",
    "pdf.fonttype": 42,  # as journals ask. Embedding is slow per font, so figures use only one
    "font.enable_last_resort": False,
    "axes.unicode_minus": False,
}

log = logging.getLogger("p2pstudy")


def draw_figures(results: Results, folder: Path, only: Sequence[str] = ()) -> None:
    """Those that the study names and the standard ones that suit it; or `only` these."""
    named = [name for name in only or results.manifest["figures"] if name in FIGURES]
    standard = [] if only else [name for name, figure in FIGURES.items() if figure.standard]
    for name in dict.fromkeys([*named, *standard]):
        try:
            _draw(name, results, folder)
        except NotApplicable as reason:
            if only:
                raise InputError(Problem(f"figure {name} cannot be drawn from these results: {reason}")) from None
            if name in named:
                log.warning("figure %s is not drawn: %s", name, reason)


def _draw(name: str, results: Results, folder: Path) -> None:
    figure = FIGURES[name]
    with mpl.rc_context(STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing")
        canvas = Figure(figure.size, layout=(layout := ConstrainedLayoutEngine()))
        FigureCanvasAgg(canvas)
        canvas.suptitle(figure.title, x=0.01, ha="left")
        figure.draw(results, canvas)
        folder.mkdir(exist_ok=True)
        layout.execute(canvas)
        canvas.set_layout_engine(None)  # or saving would first draw each file blind, to lay it out again
        canvas.savefig(folder / f"{name}.png", pil_kwargs={"compress_level": 3})
        canvas.savefig(folder / f"{name}.pdf", metadata={"CreationDate": None})
