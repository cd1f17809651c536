"""Every figure by name: a module per paper, and the standard ones. Importing it does not import matplotlib."""

from collections.abc import Sequence

from p2pstudy.base.errors import suggestion
from p2pstudy.report.figures import charges, community, fees, flexibility, losses, standard, strategic
from p2pstudy.report.figures.common import Plot

FIGURES: dict[str, Plot] = {
    **losses.FIGURES,
    **fees.FIGURES,
    **charges.FIGURES,
    **flexibility.FIGURES,
    **strategic.FIGURES,
    **community.FIGURES,
    **standard.FIGURES,
}


def unknown_figures(names: Sequence[str]) -> list[str]:
    return [f'"{name}" is no figure; {suggestion(name, FIGURES)}' for name in names if name not in FIGURES]
