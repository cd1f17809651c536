"""How every design words a limit that would have to give. An amount below 0 is under the lower limit."""


def over_rating(line: str, amount: float, power_unit: str) -> str:
    return f"line {line} {abs(amount):.4g} {power_unit.replace('W', 'VA')} over its rating"


def outside_voltage_limit(bus: str, amount: float) -> str:
    return f"bus {bus} {abs(amount):.3g} pu {'above its upper' if amount > 0 else 'below its lower'} voltage limit"


def outside_bound(agent: str, amount: float, power_unit: str) -> str:
    return f"{agent} {abs(amount):.4g} {power_unit} {'above its p_max' if amount > 0 else 'below its p_min'}"
