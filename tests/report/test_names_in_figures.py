"""Long names, and names in other scripts, stay readable in figures."""

import logging

import pytest
from matplotlib import font_manager, get_data_path
from matplotlib.figure import Figure

import p2pstudy
from p2pstudy.report import drawing
from tests.report.test_answer import two_buses

LONG = "A very long scenario name that describes the regulator's proposal of 2024 with the reduced fee in the evening"


def drawn(monkeypatch, scenario, *figures):
    """Runs a study with this scenario, and returns the canvases that were saved as PNG."""
    study = two_buses(scenarios={"base": {}, scenario: {"market.fees.rate": 22}}, baseline="base")
    results, canvases = p2pstudy.run(study, figures=False, jobs=1), []

    def save(canvas, path, **_):
        canvases.extend([canvas] if path.suffix == ".png" else [])

    monkeypatch.setattr(Figure, "savefig", save)
    drawing.draw_figures(results, results.folder / "figures", figures)
    return canvases


def test_a_long_name_leaves_the_panels_their_room(monkeypatch):
    for canvas in drawn(monkeypatch, LONG, "scenarios", "gains", "who-pays"):
        panel = canvas.axes[0]
        assert panel.get_window_extent().x0 < 0.35 * canvas.bbox.width
        assert panel.get_yticklabels()[-1].get_text().startswith("A very long")
        assert panel.get_yticklabels()[-1].get_text().endswith("evening")


@pytest.mark.parametrize("installed", [True, False])
def test_a_sign_that_the_font_lacks_is_taken_from_another_or_warned_of(monkeypatch, caplog, installed):
    other = f"{get_data_path()}/fonts/ttf/STIXGeneral.ttf"  # it has the Japanese "no", which DejaVu Sans lacks
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: [other] * installed)
    monkeypatch.setattr(logging.getLogger("p2pstudy"), "propagate", True)
    monkeypatch.setattr(logging.getLogger("p2pstudy"), "level", logging.WARNING)
    label = drawn(monkeypatch, "の", "gains")[-1].axes[0].get_yticklabels()[0]
    assert ("STIXGeneral" in label.get_fontfamily()) == installed
    assert ("no installed font has の" in caplog.text) != installed
