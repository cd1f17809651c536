"""Progress bars, on stderr."""

import sys
from collections.abc import Iterable
from typing import Any

from tqdm import tqdm


def progress_bar(what: str, shown: bool, items: Iterable[Any] | None = None, **counts: Any) -> "tqdm[Any]":
    """On a terminal it appears at once; in a log, once a minute. `counts` are tqdm's `total` and `initial`."""
    pace: dict[str, Any] = (
        {"delay": 0.2} if sys.stderr.isatty() else {"delay": 60, "mininterval": 60, "maxinterval": 60}
    )
    return tqdm(items, what, leave=False, disable=not shown, unit="", **pace, **counts)
