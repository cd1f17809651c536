"""From the `network` section of a study to a feeder for each slot, in the study's units."""

import numpy as np

from p2pstudy.base.errors import Problems
from p2pstudy.base.frozen import Complexes, Floats, memoize
from p2pstudy.base.input_log import warn
from p2pstudy.base.settings import Units
from p2pstudy.grid.balanced.build import keys_under, load_source
from p2pstudy.grid.settings import GridSource, ThreePhaseNetworkSettings, by_slot
from p2pstudy.grid.three_phase.balanced import from_balanced
from p2pstudy.grid.three_phase.model import Feeder, Taps
from p2pstudy.grid.three_phase.prepare import feeder_path, prepared, read_feeder


def feeders_by_slot(
    settings: ThreePhaseNetworkSettings, units: Units, load_factor: Floats
) -> tuple[tuple[Feeder, ...], Complexes]:
    """Returns a feeder for each slot, and what the legs of its loads draw in the base case, as slots by legs."""
    feeders = load_feeders(settings, units, len(load_factor))
    return feeders, np.outer(load_factor, feeders[0].loads.power)


def load_feeders(settings: ThreePhaseNetworkSettings, units: Units, slots: int) -> tuple[Feeder, ...]:
    """Returns a feeder for each slot. They differ in taps and source voltage only, and their loads are nominal."""
    problems, voltage = Problems(), [None] * slots
    with problems.gathering():
        taps = _taps_by_slot(settings, slots)
    with problems.gathering():
        if settings.source_voltage is not None:
            voltage = by_slot(settings.source_voltage, slots, "network.source_voltage").tolist()
    problems.raise_any()
    feeders = tuple(_feeder(settings, units, taps[slot], voltage[slot]) for slot in range(slots))
    for note in feeders[0].notes:
        warn(f"{feeders[0].name}: {note}")
    return feeders


def _taps_by_slot(settings: ThreePhaseNetworkSettings, slots: int) -> list[Taps]:
    if not isinstance(settings.taps, dict):
        return by_slot(settings.taps, slots, "network.taps").tolist()
    named = {name: by_slot(taps, slots, f"network.taps.{name}") for name, taps in settings.taps.items()}
    return [{name: float(taps[slot]) for name, taps in named.items()} for slot in range(slots)]


@memoize(64)  # like slots then share one feeder, and so one factorisation
def _feeder(settings: ThreePhaseNetworkSettings, units: Units, taps: Taps, source_voltage: float | None) -> Feeder:
    if path := feeder_path(settings):
        with keys_under("network"):
            feeder = read_feeder(path, settings, taps)
    else:
        source = GridSource.model_validate(settings.model_dump(include={"case", "file", "close_lines", "open_lines"}))
        feeder = from_balanced(load_source(source, Units(power="kW"), "network"))
    with keys_under("network"):
        return prepared(feeder, settings, units, taps, source_voltage)
