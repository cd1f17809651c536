"""The versions of the package and of what it writes."""

import hashlib
from functools import cache
from pathlib import Path

__version__ = "0.2.0"

FORMAT_VERSION = 1
"""The format of result folders. Raise it only together with a migration in `base.results`."""


@cache
def code_digest(folder: str = ".") -> str:
    """A digest of the source in a folder of the package, so that stored work never outlives its code."""
    digest = hashlib.sha256()
    for path in sorted((Path(__file__).parent.parent / folder).rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


@cache
def package_versions() -> dict[str, str]:
    """The versions of the packages that can change a number."""
    from importlib.metadata import PackageNotFoundError, version

    def installed(name: str) -> str:
        try:
            return version(name)
        except PackageNotFoundError:  # ECOS has no wheel for some machines
            return "not installed"

    packages = ("clarabel", "cvxpy", "ecos", "highspy", "numpy", "pandapower", "scipy")
    return {"p2pstudy": __version__, "p2pstudy_source": code_digest(), **{name: installed(name) for name in packages}}
