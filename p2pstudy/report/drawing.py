"""Figures are drawn to PNG and PDF here, in one style, and with users' names kept readable."""

import logging
import re
import textwrap
import warnings
from collections.abc import Sequence
from pathlib import Path

import matplotlib as mpl
from matplotlib import font_manager
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.rcsetup import cycler
from matplotlib.ticker import FixedLocator

from p2pstudy.base.errors import InputError, Problem, listing
from p2pstudy.base.results import Results
from p2pstudy.report.figures import FIGURES
from p2pstudy.report.figures.common import COLOURS, NotApplicable
from p2pstudy.report.words import shortened, text_width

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
    "pdf.fonttype": 42,  # as journals ask. Embedding is slow per font, so figures use as few as they can
    "font.enable_last_resort": False,
    "axes.unicode_minus": False,
}
FONT = "DejaVu Sans"  # it comes with matplotlib, and has the Latin, Greek, Cyrillic, Hebrew and Arabic letters
TICK_WIDTH, LEGEND_WIDTH, TITLE_SIGNS_PER_INCH = 34, 60, 12

log = logging.getLogger("p2pstudy")


def draw_figures(results: Results, folder: Path, only: Sequence[str] = ()) -> None:
    """Draws the figures that the study names and the standard ones that suit it; or `only` these."""
    named = [name for name in only or results.manifest["figures"] if name in FIGURES]
    standard = [] if only else [name for name, figure in FIGURES.items() if figure.standard]
    fonts = Fonts()
    for name in dict.fromkeys([*named, *standard]):
        try:
            if fonts.extend_to(_draw(name, results, folder, fonts.families)):
                _draw(name, results, folder, fonts.families)
        except NotApplicable as reason:
            if only:
                raise InputError(Problem(f"figure {name} cannot be drawn from these results: {reason}")) from None
            if name in named:
                log.warning("figure %s is not drawn: %s", name, reason)
    if fonts.lacking:
        log.warning(
            "no installed font has %s, so the figures show empty boxes for them; install one that does, such as a "
            "Noto Sans for that script, and run `p2pstudy report` on the results",
            listing(sorted(fonts.lacking)),
        )


class Fonts:
    """The figures' font, followed by whichever installed fonts have the signs that it lacks."""

    def __init__(self) -> None:
        self.families = [FONT]
        self.lacking: set[str] = set()

    def extend_to(self, signs: set[str]) -> bool:
        """Adds fonts for these signs, and returns whether it found any."""
        wanted, before = signs - self.lacking, len(self.families)
        paths = font_manager.findSystemFonts() if wanted else []
        for path in sorted(paths, key=lambda path: ("sans" not in path.lower(), path)):
            try:
                font = FT2Font(path)
                found = {sign for sign in wanted if font.get_char_index(ord(sign))}
                if found and font.scalable and not re.search("last ?resort|color", font.family_name, re.IGNORECASE):
                    font_manager.fontManager.addfont(path)  # matplotlib's own list may be older than the font
                    self.families.append(font.family_name)
                    wanted -= found
            except (OSError, RuntimeError):  # a font that cannot be read is no use, and another may do
                continue
            if not wanted:
                break
        self.lacking |= wanted
        return len(self.families) > before


def _draw(name: str, results: Results, folder: Path, fonts: list[str]) -> set[str]:
    """Writes a figure's two files, and returns the signs in it that none of the fonts has."""
    figure, style = FIGURES[name], STYLE | {"font.family": fonts}
    with mpl.rc_context(style), warnings.catch_warnings(record=True) as caught:  # type: ignore[arg-type]
        warnings.filterwarnings("always", "Glyph .* missing")
        canvas = Figure(figure.size, layout=(layout := ConstrainedLayoutEngine()))
        FigureCanvasAgg(canvas)
        canvas.suptitle(figure.title, x=0.01, ha="left")
        figure.draw(results, canvas)
        _fit_names(canvas)
        folder.mkdir(exist_ok=True)
        layout.execute(canvas)
        canvas.set_layout_engine(None)  # or saving would first draw each file blind, to lay it out again
        canvas.savefig(folder / f"{name}.png", pil_kwargs={"compress_level": 3})
        canvas.savefig(folder / f"{name}.pdf", metadata={"CreationDate": None})
    missing = set()
    for warning in caught:
        if glyph := re.match(r"Glyph (\d+) .* missing", str(warning.message)):
            missing.add(chr(int(glyph[1])))
        else:
            warnings.warn_explicit(warning.message, warning.category, warning.filename, warning.lineno)
    return {sign for sign in missing if sign.isprintable()}


def _fit_names(canvas: Figure) -> None:
    """Wraps or cuts the long names on axes, in titles and in legends, which would else squeeze the panels."""
    inches = canvas.get_figwidth()
    for ax in canvas.axes:
        for axis in (ax.xaxis, ax.yaxis):
            if isinstance(axis.get_major_locator(), FixedLocator):
                names = axis.get_major_formatter().format_ticks(list(axis.get_majorticklocs()))
                roomy = axis is ax.yaxis and ax.get_position().height * canvas.get_figheight() > 0.36 * len(names)
                if (fitted := _fitted(names, TICK_WIDTH, 2 if roomy else 1)) != names:
                    axis.set_ticklabels(fitted)
        across = spec.get_gridspec().ncols / len(spec.colspan) if (spec := ax.get_subplotspec()) else 1
        ax.title.set_text(_fitted([ax.get_title()], max(int(TITLE_SIGNS_PER_INCH * inches / across), 24), 3)[0])
    for legend in [*canvas.legends, *filter(None, (ax.get_legend() for ax in canvas.axes))]:
        texts = legend.get_texts()
        width = min(LEGEND_WIDTH, max(int(TITLE_SIGNS_PER_INCH * inches) // min(len(texts) or 1, 4), TICK_WIDTH))
        for text, words in zip(texts, _fitted([text.get_text() for text in texts], width, 2), strict=True):
            text.set_text(words)


def _fitted(names: list[str], width: int, lines: int) -> list[str]:
    """Leaves a name alone if it fits, and else spreads it over about that many lines, with its middle cut out."""
    return [
        name
        if max(map(text_width, name.split("\n"))) <= width
        else textwrap.fill(short, (width + 6) * len(short) // text_width(short))
        for name, short in zip(names, shortened(names, width * lines), strict=True)
    ]
