"""Every way into a Network, in MW. pandapower is imported only when the cache cannot answer."""

from pathlib import Path

from p2pstudy.base.bundled import bundled_networks
from p2pstudy.base.errors import bad_file, bad_setting, suggestion
from p2pstudy.base.frozen import memoize
from p2pstudy.grid.model import Network
from p2pstudy.grid.readers.areas import read_areas
from p2pstudy.grid.readers.cases import PANDAPOWER_CASES, read_case
from p2pstudy.grid.readers.folder import read_folder
from p2pstudy.grid.readers.switching import Switching


@memoize(8)
def read_network(case: str | None, file: Path | None, close_lines: str | list[str], open_lines: list[str]) -> Network:
    switching = Switching(close_lines == "all", () if close_lines == "all" else tuple(close_lines), tuple(open_lines))
    if case in PANDAPOWER_CASES:
        return read_case(case, switching)
    path = file or bundled_networks().get(str(case))
    if path is None:
        known = [*bundled_networks(), *PANDAPOWER_CASES]
        raise bad_setting("case", f'is "{case}", which is no known network; {suggestion(str(case), known)}')
    if not path.is_dir():
        raise bad_file(path, "is not a folder of tables")
    return read_areas(path, switching) if (path / "areas.csv").exists() else read_folder(path, switching)
