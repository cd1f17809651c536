"""Converted grids on disk, by content and version. The cache only saves time: any fault in it is ignored."""

import json
import os
from collections.abc import Callable
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path

import numpy as np
from platformdirs import user_cache_path

from p2pstudy.base.frozen import fingerprint
from p2pstudy.base.version import code_digest
from p2pstudy.grid.balanced.model import Branches, Buses, Grid, Injections, Links, Network


def cache_folder() -> Path:
    return Path(os.environ.get("P2PSTUDY_CACHE") or user_cache_path("p2pstudy"))


def cached_network(source: object, convert: Callable[[], Network]) -> Network:
    """The network that `convert` gives. `source` must hold all that it depends on: a file's content, not its path."""
    key = fingerprint((source, code_digest("grid"), code_digest("base"), version("pandapower")))
    path = cache_folder() / f"{key.hex()}.npz"
    with suppress(Exception):  # a missing or damaged archive fails in many ways
        return _load(path)
    network = convert()
    with suppress(OSError):
        _save(network, path)
    return network


def _save(network: Network, path: Path) -> None:
    grid = network.grid
    parts = {"buses": grid.buses, "branches": grid.branches, "links": grid.links, "injections": network.injections}
    arrays = {f"{part}.{name}": column for part, rows in parts.items() for name, column in rows.columns().items()}
    arrays["rest"] = np.array(json.dumps([grid.name, grid.aliases, grid.cut_off, network.notes]))
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_suffix(f".{os.getpid()}.npz")
    try:
        np.savez(scratch, allow_pickle=False, **arrays)
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def _load(path: Path) -> Network:
    with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
        name, aliases, cut_off, notes = json.loads(str(archive["rest"]))
        buses, branches, links, injections = (
            {key.split(".")[1]: archive[key] for key in archive.files if key.startswith(f"{part}.")}
            for part in ("buses", "branches", "links", "injections")
        )
    grid = Grid(name, Buses(**buses), Branches(**branches), Links(**links), aliases=aliases, cut_off=tuple(cut_off))
    return Network(grid, Injections(**injections), tuple(notes))
