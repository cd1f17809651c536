"""How things go wrong: bad input refuses a study, a failure costs one point, a fault of the machine stops a run."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import Literal

Status = Literal["ok", "infeasible", "not_converged", "inexact", "error"]

MOST_PROBLEMS_SHOWN = 40


@dataclass(frozen=True)
class Place:
    """A file and a line of it, or a label such as `--set`."""

    source: Path | str
    line: int | None = None

    def __str__(self) -> str:
        source = self.source
        if isinstance(source, Path) and source.is_relative_to(Path.cwd()) and source != Path.cwd():
            source = source.relative_to(Path.cwd())
        return f"{source}:{self.line}" if self.line else str(source)


@dataclass(frozen=True)
class Problem:
    """What was found and what to do. Give a `place`, or the dotted study `key`, which the study looks up."""

    message: str
    place: Place | None = None
    key: str | None = None

    def __str__(self) -> str:
        return f"{self.place}  {self.message}" if self.place else self.message


class InputError(Exception):
    """Input that cannot be used, with every problem found in it."""

    def __init__(self, *problems: Problem) -> None:
        self.problems = tuple(dict.fromkeys(problems))
        super().__init__(*self.problems)

    def __str__(self) -> str:
        lines = [str(problem) for problem in self.problems[:MOST_PROBLEMS_SHOWN]]
        if len(self.problems) > len(lines):
            lines.append(f"... and {len(self.problems) - len(lines)} more")
        return "\n".join(lines)


def bad_setting(key: str, message: str) -> InputError:
    """An error about one study key; `message` continues the sentence that the key begins."""
    return InputError(Problem(f"{key} {message}", key=key))


def bad_file(path: Path | str, message: str, line: int | None = None) -> InputError:
    return InputError(Problem(message, Place(path, line)))


class Problems(list[Problem]):
    """Gathers problems, so that the user sees them all at once."""

    @contextmanager
    def gathering(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.extend(error.problems)

    def raise_any(self) -> None:
        if self:
            raise InputError(*self)


class PointFailure(Exception):
    """A point that has no result. It becomes a row of `runs`, and the other points go on."""

    def __init__(self, status: Status, message: str) -> None:
        super().__init__(status, message)
        self.status = status
        self.message = message

    def __str__(self) -> str:
        return self.message


class RunStopped(Exception):
    """The disk or the cluster gave out. Finished points are kept."""


def listing(items: Iterable[object], most: int = 6, last: str = "and") -> str:
    """'a, b and c', cut short past `most` items."""
    words = [str(item) for item in items]
    if len(words) > most:
        words = [*words[:most], f"{len(words) - most} more"]
    return f" {last} ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def suggestion(word: str, known: Iterable[str]) -> str:
    """The remedy for a misspelt word: the nearest known one, or else the choices."""
    choices = list(known)
    near = get_close_matches(word, choices, n=1)
    return f"did you mean {near[0]}?" if near else f"the choices are {listing(choices, 14)}"
