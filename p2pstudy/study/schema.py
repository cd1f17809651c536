"""The JSON Schema of the study file."""

from typing import Any

from pydantic.json_schema import models_json_schema

from p2pstudy.markets.registry import DESIGNS, design
from p2pstudy.study.settings import Range, Seed, StudySettings


def study_schema() -> dict[str, Any]:
    """Nothing is required in it, since `extends` can supply any key."""
    designs = {name: design(name) for name in DESIGNS}
    sections = {name: (one.network, one.agents, one.settings) for name, one in designs.items()}
    models = dict.fromkeys([StudySettings, Seed, Range, *(model for three in sections.values() for model in three)])
    references, found = models_json_schema([(model, "validation") for model in models])
    definitions = found["$defs"]
    for name, definition in definitions.items():
        if name != Range.__name__:
            definition.pop("required", None)
    for name, one in designs.items():
        definitions[one.settings.__name__]["properties"]["design"] = {"const": name, "description": "Which market."}
    schema = definitions.pop(StudySettings.__name__)
    schema["properties"] |= definitions.pop(Seed.__name__)["properties"]
    values = [{"type": "array", "minItems": 1}, references[Range, "validation"]]
    schema["properties"]["sweep"]["additionalProperties"] = {"anyOf": values}
    for position, section in enumerate(("network", "agents", "market")):
        choices = dict.fromkeys(three[position] for three in sections.values())
        schema["properties"][section] = {"anyOf": [references[model, "validation"] for model in choices]}
    dialect = "https://json-schema.org/draft/2020-12/schema"
    return {"$schema": dialect, **schema, "title": "p2pstudy study", "$defs": definitions}
