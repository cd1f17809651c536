"""The keys of a study that hold for all of its points."""

import re
from typing import Any, Literal

from pydantic import Field, field_validator

from p2pstudy.base.settings import Name, Settings, Units

SECTIONS = ("seed", "network", "agents", "market")
"""The keys that scenarios and sweeps can change."""


class OutputSettings(Settings):
    formats: list[Literal["csv", "parquet"]] = Field(
        ["csv", "parquet"], min_length=1, description="The formats in which tables are written."
    )
    tables: list[str] | None = Field(
        None,
        description="The only detail tables to write; figures that need another are left out. By default all "
        "that the market has, except the very large ones that its page names. "
        "`runs`, `groups` and `timings` are always written.",
    )
    summary: list[str] | None = Field(
        None, description="The columns of `runs` to show. By default the market's choice."
    )
    figures: list[str] = Field([], description="Named figures to draw beside the standard ones. Not inherited.")


class Range(Settings):
    start: float = Field(alias="from", description="The first value.")
    to: float = Field(description="The last value.")
    step: float = Field(gt=0, description="It must divide the distance between them.")


class Seed(Settings):
    seed: int = Field(0, ge=0, description="The seed of every random draw.")


class StudySettings(Settings):
    extends: str | None = Field(None, description="A path or a bundled study's name. Mappings merge; lists replace.")
    name: Name = Field("study", description="Results go to `outputs/<name>/`. By default the file's stem.")
    question: str = Field("", description="What the study asks; it heads the summary. Not inherited.")
    units: Units = Units()
    scenarios: dict[str, dict[str, Any]] = Field({}, description="Named sets of changes, by dotted key. Not inherited.")
    sweep: dict[str, Any] = Field(
        {},
        description="By dotted key, a list or `{from, to, step}`. Every combination runs for every scenario. "
        "Not inherited.",
    )
    baseline: Name | None = Field(None, description="The scenario that the others are compared with. Not inherited.")
    time_limit: float | None = Field(
        None, gt=0, description="The seconds that one point may take, or one day of a community market."
    )
    output: OutputSettings = OutputSettings()

    @field_validator("name")
    @classmethod
    def _stays_in_the_output_folder(cls, name: str) -> str:
        if not name.strip(". ") or re.search(r"[/\\:\x00-\x1f]", name) or len(name.encode()) > 200:
            raise ValueError("it names a folder under outputs/, so it must be a short name without / \\ or :")
        return name
