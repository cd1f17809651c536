"""MATPOWER cases, read into MATPOWER's own model of a grid."""

from pathlib import Path

from p2pstudy.grid.balanced.model import Network
from p2pstudy.grid.readers.matpower.mat_file import read_mat_file
from p2pstudy.grid.readers.matpower.network import network_of
from p2pstudy.grid.readers.matpower.script import read_script
from p2pstudy.grid.readers.switching import Switching


def read_matpower(path: Path, switching: Switching) -> Network:
    return network_of(read_script(path) if path.suffix.lower() == ".m" else read_mat_file(path), switching)
