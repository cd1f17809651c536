"""The designs by name. Each package is imported when first used, and holds a `DESIGN`."""

from importlib import import_module
from typing import Any

from p2pstudy.markets.contract import Design

DESIGNS = {
    "joint": "p2pstudy.markets.joint",
    "bilateral": "p2pstudy.markets.bilateral",
    "community": "p2pstudy.markets.community",
    "flexibility": "p2pstudy.markets.flexibility",
    "strategic": "p2pstudy.markets.strategic",
}


def design(name: str) -> Design[Any, Any]:
    return import_module(DESIGNS[name]).DESIGN
