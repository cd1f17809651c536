"""Where the bundled studies and networks are: inside the package in a wheel, beside it in a clone."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent.parent
_ROOT = _PACKAGE / "_bundled" if (_PACKAGE / "_bundled").is_dir() else _PACKAGE.parent

CONFIGS = _ROOT / "configs"
NETWORKS = _ROOT / "networks"


def bundled_studies() -> dict[str, Path]:
    return {path.stem: path for path in sorted(CONFIGS.glob("*.yaml"))}


def bundled_networks() -> dict[str, Path]:
    """Each is a folder whose README.md opens with a line that describes it."""
    return {path.parent.name: path.parent for path in sorted(NETWORKS.glob("*/README.md"))}
