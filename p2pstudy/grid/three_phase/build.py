"""From the `network` section of a study to a feeder in its base case, in the study's units."""

from pathlib import Path

import numpy as np

from p2pstudy.base.bundled import bundled_networks
from p2pstudy.base.errors import Problems
from p2pstudy.base.frozen import Complexes, Floats, memoize
from p2pstudy.base.input_log import warn
from p2pstudy.base.settings import Units
from p2pstudy.grid.balanced.build import keys_under, load_source
from p2pstudy.grid.readers.opendss import read_opendss
from p2pstudy.grid.readers.switching import Switching
from p2pstudy.grid.readers.three_phase_folder import is_three_phase_folder, read_three_phase_folder
from p2pstudy.grid.settings import AnyGrid, GridSource, PeerNetworkSettings, ThreePhaseNetworkSettings, by_slot
from p2pstudy.grid.three_phase.balanced import from_balanced
from p2pstudy.grid.three_phase.model import Feeder, Taps
from p2pstudy.grid.three_phase.prepare import prepared

FeederKeys = PeerNetworkSettings | ThreePhaseNetworkSettings

# A sweep of limits or ratings reads the same circuit at each point, and a large script takes seconds.
_read_script, _read_folder = memoize(64)(read_opendss), memoize(64)(read_three_phase_folder)


def feeder_path(settings: AnyGrid) -> Path | None:
    """Returns the OpenDSS script or three-phase folder that the settings name, or None for a balanced grid."""
    path = settings.file or bundled_networks().get(str(settings.case))
    return path if path and (path.suffix.lower() == ".dss" or is_three_phase_folder(path)) else None


def feeders_by_slot(
    settings: ThreePhaseNetworkSettings, units: Units, load_factor: Floats
) -> tuple[tuple[Feeder, ...], Complexes]:
    """Returns a feeder for each slot, and what the legs of its loads draw in the base case, as slots by legs.

    The feeders have the same nodes, terminals and nominal loads. They differ in their taps, capacitors and sources.
    """
    slots, problems = len(load_factor), Problems()
    voltage: list[float | None] = [None] * slots
    with problems.gathering():
        taps = _taps_by_slot(settings, slots)
    with problems.gathering():
        if settings.source_voltage is not None:
            voltage = by_slot(settings.source_voltage, slots, "network.source_voltage").tolist()
    problems.raise_any()
    cases = [base_case(settings, units, *slot) for slot in zip(taps, load_factor.tolist(), voltage, strict=True)]
    return tuple(feeder for feeder, _ in cases), np.array([drawn for _, drawn in cases])


def _taps_by_slot(settings: ThreePhaseNetworkSettings, slots: int) -> list[Taps]:
    if not isinstance(settings.taps, dict):
        return by_slot(settings.taps, slots, "network.taps").tolist()
    named = {name: by_slot(taps, slots, f"network.taps.{name}") for name, taps in settings.taps.items()}
    return [{name: float(taps[slot]) for name, taps in named.items()} for slot in range(slots)]


def base_case(
    settings: FeederKeys, units: Units, taps: Taps, load_factor: float, source_voltage: float | None
) -> tuple[Feeder, Complexes]:
    """Returns the feeder of one slot, with its loads nominal, and the power at which each of their legs is fixed.

    That is what they draw in OpenDSS's solution of a script, and otherwise their nominal power times the factor.
    """
    path, switching, drawn = feeder_path(settings), Switching.of(settings.close_lines, settings.open_lines), None
    if path is None:
        feeder = _balanced(settings.model_dump(include={"case", "file", "close_lines", "open_lines"}))
    with keys_under("network"):
        if path and path.is_dir():
            feeder = _read_folder(path, taps, switching)
        elif path:
            folders = [settings.study_folder, *filter(None, [settings.root])]
            feeder, drawn = _read_script(path, folders, switching, taps, load_factor, source_voltage)
        feeder = prepared(feeder, settings, units, taps, source_voltage)
    for note in feeder.notes:
        warn(f"{feeder.name}: {note}")
    return feeder, load_factor * feeder.loads.power if drawn is None else drawn * units.per_mw / 1000


@memoize(4)  # every slot asks for it
def _balanced(keys: dict[str, object]) -> Feeder:
    return from_balanced(load_source(GridSource.model_validate(keys), Units(power="kW"), "network"))
