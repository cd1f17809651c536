"""Studies of peer-to-peer electricity markets on real grids: `run` a study, or `load` its results."""

from typing import TYPE_CHECKING, Any

from p2pstudy.base.errors import InputError, RunStopped
from p2pstudy.base.version import __version__

if TYPE_CHECKING:
    from p2pstudy.api import Results, load, run, tune

__all__ = ["InputError", "Results", "RunStopped", "__version__", "load", "run", "tune"]


def __getattr__(name: str) -> Any:
    """The numerical packages load on first use, so that the command line starts at once."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from p2pstudy import api

    return getattr(api, name)
