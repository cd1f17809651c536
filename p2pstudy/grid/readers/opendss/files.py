"""The files that an OpenDSS script names: finding them, within the folders that may be read, and reading tables."""

import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from p2pstudy.base.errors import listing
from p2pstudy.base.input_log import read_bytes
from p2pstudy.base.text import read_text
from p2pstudy.grid.readers.opendss.words import is_yes, split_words

_BINARY = {"sngfile": "<f4", "dblfile": "<f8"}


class NotReadable(Exception):
    """A file is missing or may not be read. The message says which, and the remedy."""


class Folders:
    """Finds files as OpenDSS does on Windows, where most scripts come from: case and the kind of slash do not count."""

    def __init__(self, allowed: Sequence[Path]) -> None:
        self._allowed = list(dict.fromkeys(folder.resolve() for folder in allowed))

    def find(self, name: str, starts: Sequence[Path], suffix: str = "") -> Path:
        """Looks from each of `starts` in turn, for the name as it is and then with the suffix."""
        paths = [self.followed(name + end, start) for start in starts for end in ("", suffix)]
        for path in paths:
            with suppress(OSError):  # a name that is too long
                if self._may_read(path) and path.is_file():
                    return path
        if self._may_read(paths[0]):
            raise NotReadable(f'"{name}" is no file in {starts[0]}; correct the name, or copy the file there')
        raise NotReadable(
            f"\"{name}\" leads to {paths[0]}, and a script may read only below the feeder's folder, the study's folder "
            f"and network.root (here {listing(self._allowed)}); if you trust it, set network.root to {paths[0].parent}"
        )

    def followed(self, name: str, start: Path) -> Path:
        """Returns where a name leads, through any links."""
        path = start
        for part in Path(name.replace("\\", "/")).parts:
            with suppress(OSError):
                if self._may_read(path) and not (path / part).exists():
                    part = min((one for one in os.listdir(path) if one.lower() == part.lower()), default=part)  # noqa: PTH208
            path = Path(os.path.realpath(path / part))
        return path

    def _may_read(self, path: Path) -> bool:
        return any(path.is_relative_to(folder) for folder in self._allowed)

    def array(self, value: str, starts: Sequence[Path]) -> str:
        """Writes out an array that names a file, as `file=x.csv col=2 header=yes`. Other values stay as they are."""
        if "=" not in value:
            return value
        (kind, name), *options = split_words(value) or [("", "")]
        if kind in _BINARY:
            content, number = read_bytes(self.find(name, starts)), np.dtype(_BINARY[kind])
            return " ".join(map(str, np.frombuffer(content, number, len(content) // number.itemsize).tolist()))
        if kind != "file":
            return value
        given = {key[:1]: setting for key, setting in options}
        column = int(given["c"]) - 1 if given.get("c", "").isdecimal() else 0
        rows = map(split_words, read_text(self.find(name, starts)).split("\n")[is_yes(given.get("h", "")) :])
        return " ".join(row[column][1] for row in rows if len(row) > column)


def read_places(path: Path, flipped: bool) -> dict[str, tuple[float, float]]:
    """Reads rows of bus, x and y, or if `flipped` of bus, latitude and longitude."""
    places = {}
    for line in read_text(path).split("\n"):
        with suppress(ValueError):  # a heading or a comment
            bus, x, y = (value for _, value in split_words(line)[:3])
            places[bus.lower()] = (float(y), float(x)) if flipped else (float(x), float(y))
    return places
