"""Every way into a Network, in MW. pandapower is imported only when the cache cannot answer."""

from pathlib import Path

from p2pstudy.base.bundled import bundled_networks
from p2pstudy.base.errors import bad_file, bad_setting, listing, suggestion
from p2pstudy.base.frozen import memoize
from p2pstudy.base.tables import find_table
from p2pstudy.grid.balanced.model import Network
from p2pstudy.grid.readers.areas import read_areas
from p2pstudy.grid.readers.cases import PANDAPOWER_CASES, read_case, read_saved_net
from p2pstudy.grid.readers.folder import read_folder
from p2pstudy.grid.readers.matpower import read_matpower
from p2pstudy.grid.readers.switching import Switching

_READERS = {".json": read_saved_net, ".xlsx": read_saved_net, ".m": read_matpower, ".mat": read_matpower}
_PICKLES = (".p", ".pkl", ".pickle")


@memoize(8)  # a sweep of loads or ratings reads the file once
def read_network(case: str | None, file: Path | None, close_lines: str | list[str], open_lines: list[str]) -> Network:
    switching = Switching.of(close_lines, open_lines)
    if case in PANDAPOWER_CASES:
        return read_case(case, switching)
    path = file or _bundled(str(case))
    suffix = "" if path.is_dir() else path.suffix.lower()
    if suffix == ".dss" or (path.is_dir() and find_table(path, "configs")):
        found = f'names "{path.name}", a three-phase feeder, where a balanced grid is needed'
        remedy = "a three-phase feeder can be the main network of market.design strategic, bilateral or community"
        raise bad_setting("file" if file else "case", f"{found}; {remedy}")
    if path.is_dir() and not find_table(path, "buses") and (scripts := sorted(path.glob("*.[dD][sS][sS]"))):
        likely = [script for script in scripts if "master" in script.name.lower()] or scripts
        found = f'names the folder "{path.name}", which holds OpenDSS scripts'
        raise bad_setting(
            "file", f"{found}; name its master file, such as {listing((one.name for one in likely), 3, 'or')}"
        )
    if path.is_dir():
        return read_areas(path, switching) if (path / "areas.csv").exists() else read_folder(path, switching)
    if suffix in _PICKLES:
        raise bad_file(path, "is a pickle, which can run code and is never loaded; save the net with to_json")
    if suffix not in _READERS:
        formats = "pandapower .json or .xlsx, MATPOWER .m or .mat, OpenDSS .dss, or the folder that holds buses.csv"
        raise bad_file(path, f"is no grid format that is known here; name {formats}")
    return _READERS[suffix](path, switching)


def _bundled(case: str) -> Path:
    if case not in bundled_networks():
        remedy = suggestion(case, [*bundled_networks(), *PANDAPOWER_CASES])
        if Path(case).suffix.lower() in _READERS or "/" in case:
            remedy = "a grid of your own goes under `file`"
        raise bad_setting("case", f'is "{case}", which is no known network; {remedy}')
    return bundled_networks()[case]
