"""pandapower's test cases and saved nets, each converted once."""

import hashlib
import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from p2pstudy.base.errors import InputError, bad_file
from p2pstudy.base.input_log import read_bytes
from p2pstudy.base.text import decoded
from p2pstudy.grid.balanced.model import Network
from p2pstudy.grid.readers.cache import cached_network
from p2pstudy.grid.readers.pandapower.screening import screened_json
from p2pstudy.grid.readers.switching import Switching

# Listed here so that checking a name needs no pandapower. Those that it draws at random are left out.
_SAME_NAME = """
    case4gs case5 case6ww case9 case11_iwamoto case14 case24_ieee_rts case30 case_ieee30 case33bw case39 case57
    case89pegase case118 case145 case_illinois200 case300 case1354pegase case1888rte case2848rte case2869pegase
    case3120sp case6470rte case6495rte case6515rte case9241pegase GBnetwork GBreducednetwork iceland mv_oberrhein
    lv_schutterwald ieee_european_lv_asymmetric example_simple example_multivoltage simple_four_bus_system
    simple_mv_open_ring_net panda_four_load_branch four_loads_with_branches_out create_cigre_network_hv
    create_cigre_network_mv create_cigre_network_lv create_dickert_lv_network create_kerber_landnetz_freileitung_1
    create_kerber_landnetz_freileitung_2 create_synthetic_voltage_control_lv_network
"""
PANDAPOWER_CASES = {
    **{name: name for name in _SAME_NAME.split()},
    **{f"cigre_{level}": f"create_cigre_network_{level}" for level in ("hv", "mv", "lv")},
}


@contextmanager
def quietly() -> Iterator[None]:
    """Silences pandapower's warnings of its own affairs (numba, deprecations), which are not the user's."""
    logger = logging.getLogger("pandapower")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    finally:
        logger.setLevel(level)


def pandapower_case(name: str) -> Any:
    with quietly():
        import pandapower.networks

        net = getattr(pandapower.networks, PANDAPOWER_CASES[name])()
    if name == "case33bw":  # its coordinates are generated and overlap; without any it is drawn as a one-line diagram
        net.bus["geo"] = None
    return net


def read_case(name: str, switching: Switching) -> Network:
    def convert() -> Network:
        with quietly():
            from p2pstudy.grid.readers.pandapower.network import from_pandapower

            return from_pandapower(pandapower_case(name), name, switching)

    return cached_network((name, switching), convert)


def read_saved_net(path: Path, switching: Switching) -> Network:
    content = read_bytes(path)
    text = decoded(content, path) if path.suffix.lower() == ".json" else None

    def convert() -> Network:
        parts = None if text is None else screened_json(text, path)
        with quietly():
            from p2pstudy.grid.readers.pandapower.network import from_pandapower
            from p2pstudy.grid.readers.pandapower.saved_net import net_of, workbook_parts

            try:
                net = net_of(workbook_parts(content, path) if parts is None else parts, path)
                return from_pandapower(net, path, switching)
            except InputError:
                raise
            except Exception as error:  # pandapower meets what the checks missed with any exception
                found = f"is not a net that pandapower can use ({type(error).__name__}: {error})"
                raise bad_file(path, f"{found}; try runpp on it, and save it again") from error

    digest = hashlib.sha256(content if text is None else text.encode("utf-8", "surrogatepass")).digest()
    return cached_network((path.name, digest, switching), convert)
