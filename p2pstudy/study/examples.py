"""The bundled studies: listing them, and copying one to edit."""

from pathlib import Path

from p2pstudy.base.bundled import CONFIGS, bundled_studies
from p2pstudy.base.errors import InputError, Problem, bad_file, listing, suggestion
from p2pstudy.study.document import read_study
from p2pstudy.study.plan import Plan


def questions() -> dict[str, str]:
    return {name: read_study(path).tree.get("question", "") for name, path in bundled_studies().items()}


def studies_of_figures() -> dict[str, str]:
    """For each named figure, the bundled study that draws it."""
    outputs = {name: read_study(path).tree.get("output", {}) for name, path in bundled_studies().items()}
    return {figure: name for name, output in outputs.items() for figure in output.get("figures", [])}


def copy_study(name: str, folder: Path) -> list[Path]:
    """Copies a study, those that it extends, and their inputs with any credit and licence. It comes first."""
    if name not in bundled_studies():
        raise InputError(Problem(f'"{name}" is no bundled study; {suggestion(name, bundled_studies())}'))
    sources = [path for path in Plan(bundled_studies()[name]).input_log.hashes if path.is_relative_to(CONFIGS)]
    credits = (path.with_name(name) for path in sources for name in ("README.md", "LICENSE"))
    sources += [path for path in credits if path.exists()]
    copies = {folder / path.relative_to(CONFIGS): path.read_bytes() for path in sources}
    if taken := [path.name for path, content in copies.items() if path.exists() and path.read_bytes() != content]:
        raise bad_file(folder.absolute(), f"already has {listing(taken)}; name another folder")
    try:
        for path, content in copies.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
    except OSError as error:
        raise bad_file(folder.absolute(), f"cannot be written ({error.strerror}); name another folder") from error
    return list(copies)
