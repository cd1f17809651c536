import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

from importlib.util import find_spec
from traceback import format_exception

import pytest
from hypothesis import HealthCheck, Phase, settings

# Tests draw seeds, which do not shrink to anything simpler.
settings.register_profile(
    "quick",
    derandomize=True,
    deadline=None,
    max_examples=20,
    database=None,
    phases=[Phase.explicit, Phase.generate],
    suppress_health_check=list(HealthCheck),
)
settings.register_profile("thorough", settings.get_profile("quick"), derandomize=False, max_examples=200)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    """ECOS has no wheel for some machines. There, a test that asks for it is skipped."""
    try:
        return (yield)
    except Exception as error:
        if find_spec("ecos") is None and "ECOS is not installed" in "".join(format_exception(error)):
            pytest.skip("ECOS is not installed")
        raise


@pytest.fixture(scope="session", autouse=True)
def own_cache(tmp_path_factory):
    """Tests leave the user's cache of converted grids alone."""
    os.environ["P2PSTUDY_CACHE"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
