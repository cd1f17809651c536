"""What a result folder says of itself."""

import json
import os
import platform
from pathlib import Path
from typing import Any

from p2pstudy.base.bundled import CONFIGS
from p2pstudy.base.version import FORMAT_VERSION, package_versions
from p2pstudy.runner.writer import Described
from p2pstudy.study.plan import Plan


def build_manifest(plan: Plan, tables: Described) -> dict[str, Any]:
    settings, designs, first = plan.settings, plan.designs.values(), plan.setup(0)
    headline = dict.fromkeys(column for design in designs for column in design.headline)
    return {
        "format_version": FORMAT_VERSION,
        "name": settings.name,
        "question": settings.question,
        "designs": list(plan.designs),
        "units": settings.units.model_dump(),
        "points": len(plan),
        "scenarios": list(plan.study.scenarios),
        "swept": [axis.key for axis in plan.study.axes],
        "baseline": settings.baseline,
        "summary": settings.output.summary or list(headline),
        "figures": settings.output.figures,
        "notes": list(dict.fromkeys(note for design in designs for note in design.notes)),
        "warnings": list(plan.input_log.warnings),
        "study": json.loads(json.dumps(plan.study.document.tree, default=str)),
        "first_point": {
            "seed": first.seed,
            **{name: _portable(getattr(first, name).model_dump()) for name in ("network", "agents", "market")},
        },
        "inputs": {_portable(path): digest for path, digest in plan.input_log.hashes.items()},
        "packages": {"python": platform.python_version(), **package_versions()},
        "tables": tables,
    }


def _portable(value: Any) -> Any:
    """Paths relative to where the study ran, so that a shared folder does not show the user's home."""
    if isinstance(value, dict):
        return {key: _portable(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_portable(item) for item in value]
    if not isinstance(value, Path):
        return value
    bundled = value.is_relative_to(CONFIGS.parent) and not value.is_relative_to(Path.cwd())
    if bundled:
        return f"p2pstudy:{value.relative_to(CONFIGS.parent).as_posix()}"
    return Path(os.path.relpath(value)).as_posix() if value.anchor == Path.cwd().anchor else str(value)
