import pytest

from tests.support import check_case


@pytest.mark.parametrize("method", ["central", "literal", "admm", "consensus"])
def test_fees_meet_the_reference(method):
    check_case("fees_new_england", f"market.method={method}")


@pytest.mark.parametrize("setting", ["market.method=central", "market.method=dual_ascent", "market.solver=ecos"])
@pytest.mark.parametrize("name", ["charges_feeder", "charges_meshed"])
def test_charges_meet_the_reference(name, setting):
    check_case(name, setting)
