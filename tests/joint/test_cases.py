import pytest

from tests.support import CASES, check_case

JOINT = sorted(path.name for pattern in ("joint_*", "energy_*") for path in CASES.glob(pattern))


@pytest.mark.parametrize("solver", ["clarabel", "ecos"])
@pytest.mark.parametrize("name", JOINT)
def test_central_meets_the_reference(name, solver):
    check_case(name, f"market.solver={solver}")


@pytest.mark.parametrize(
    "setting",
    ["market={method: literal}", "market={method: literal, solver: ecos}", "market.method=admm"],
)
@pytest.mark.parametrize("name", [name for name in JOINT if "five_bus" in name])
def test_other_methods_meet_the_reference(name, setting):
    check_case(name, setting)
