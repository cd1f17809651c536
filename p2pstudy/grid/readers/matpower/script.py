"""Case files in MATLAB's language. Nothing is run: data and conversions of units are read, and the rest is refused."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from p2pstudy.base.errors import MOST_PROBLEMS_SHOWN, bad_file
from p2pstudy.base.frozen import Floats
from p2pstudy.base.tables.cells import check_cell_count
from p2pstudy.base.text import read_text
from p2pstudy.grid.readers.matpower.case import COLUMNS, NONE, POLYNOMIAL, PQ, PV, PW_LINEAR, REF, MatpowerCase
from p2pstudy.grid.readers.matpower.expressions import NotUnderstood, assign, evaluate

_TEXT = r"'(?:[^'\n]|'')*'|\"[^\"\n]*\""
_JOINED = "\v"  # stands for a line end that ... continues, so that lines can still be counted
_ASSIGNMENT = re.compile(r"([^=]+)=(.*)", re.DOTALL)
_NAME = re.compile(r"[A-Za-z][\w.]*")

_CONSTANTS = {
    **{name: float(at) for matrix in ("bus", "branch", "gen", "gencost") for at, name in enumerate(COLUMNS[matrix], 1)},
    **{"PQ": float(PQ), "PV": float(PV), "REF": float(REF), "NONE": float(NONE)},
    **{"PW_LINEAR": float(PW_LINEAR), "POLYNOMIAL": float(POLYNOMIAL)},
}
_RETURNED_BY = {  # in the order of return, which is not always that of the columns
    "idx_bus": ["PQ", "PV", "REF", "NONE", *COLUMNS["bus"]],
    "idx_brch": [*COLUMNS["branch"][:11], *COLUMNS["branch"][13:19], "ANGMIN", "ANGMAX", *COLUMNS["branch"][19:]],
    "idx_gen": [*COLUMNS["gen"][:10], *COLUMNS["gen"][21:], *COLUMNS["gen"][10:21]],
    "idx_cost": ["PW_LINEAR", "POLYNOMIAL", *COLUMNS["gencost"]],
}


def read_script(path: Path) -> MatpowerCase:
    script = _Script(path)
    statements = list(_statements(_without_comments(read_text(path)), path))
    if statements and statements[-1][1] in ("end", "return", "endfunction"):
        statements.pop()
    if statements and statements[0][1].startswith("function"):
        script.begin(*statements.pop(0))
    for line, statement in statements:
        if len(script.case.problems) <= MOST_PROBLEMS_SHOWN:
            with script.case.problems.gathering():
                script.read(line, statement)
    script.case.problems.raise_any()
    return script.finished()


def _without_comments(text: str) -> str:
    kept, depth = [], 0
    for line in text.replace(_JOINED, " ").split("\n"):
        depth += line.strip() == "%{"
        stop = next((mark for mark in re.finditer(rf"{_TEXT}|[%#]|\.\.\.", line) if mark[0][0] not in "'\""), None)
        code = "" if depth else line[: stop.start()] if stop else line
        kept.append(code + (_JOINED if not depth and stop and stop[0] == "..." else "\n"))
        depth -= depth > 0 and line.strip() == "%}"
    return "".join(kept) + "\n"


def _line_ends(text: str) -> int:
    return text.count("\n") + text.count(_JOINED)


def _statements(code: str, path: Path) -> Iterator[tuple[int, str]]:
    start, line, depth = 0, 1, 0
    for mark in re.finditer(rf"{_TEXT}|[][(){{}};,\n]", code):
        depth += (mark[0] in "[({") - (mark[0] in "])}")
        if depth == 0 and mark[0] in ";,\n":
            if statement := code[start : mark.start()].strip():
                yield line + _line_ends(code[start : mark.start()].partition(statement[0])[0]), statement
            line, start = line + _line_ends(code[start : mark.end()]), mark.end()
    if depth:
        raise bad_file(path, "has brackets that do not pair up from here on; is the file cut short?", line)


class _Script:
    def __init__(self, path: Path) -> None:
        self.case = MatpowerCase(path)
        self._prefix = "mpc."
        self._variables: dict[str, Any] = {}
        self._lines: dict[str, list[int]] = {}

    def begin(self, line: int, statement: str) -> None:
        if not (result := re.fullmatch(r"function\s*\[?\s*(\w+)\s*\]?\s*=\s*[\w-]+\s*(\(\s*\))?", statement)):
            remedy = "write it in version 2 of the format with MATPOWER's loadcase and savecase"
            raise bad_file(self.case.path, f"is not a function that returns one case; {remedy}", line)
        self._prefix = f"{result[1]}."

    def read(self, line: int, statement: str) -> None:
        try:
            if statement == "define_constants":
                self._variables |= _CONSTANTS
            elif assignment := _ASSIGNMENT.fullmatch(statement):
                self._assign(assignment[1].strip(), assignment[2].strip(), line)
            else:
                raise NotUnderstood
        except (NotUnderstood, RecursionError):
            found = f'"{" ".join(statement[:60].split())}" is code that is not run here'
            remedy = "remove it, or load the case in MATPOWER and write it out with savecase"
            raise bad_file(self.case.path, f"{found}; {remedy}", line) from None

    def finished(self) -> MatpowerCase:
        for own, found in ((self.case.fields, self._variables), (self.case.lines, self._lines)):
            own |= {name.removeprefix(self._prefix): found[name] for name in found if name.startswith(self._prefix)}
        return self.case

    def _assign(self, target: str, value: str, line: int) -> None:
        self._lines.pop(target, None)
        if value in _RETURNED_BY and target[0] + target[-1] == "[]":
            names = target[1:-1].replace(",", " ").split()
            self._variables |= {name: _CONSTANTS[own] for name, own in zip(names, _RETURNED_BY[value], strict=False)}
        elif not _NAME.fullmatch(target):
            assign(target, evaluate(value, self._variables), self._variables)
        elif f"{target}." == self._prefix:
            raise NotUnderstood
        elif re.fullmatch(_TEXT, value):
            self._variables[target] = value[1:-1]
        elif value[:1] + value[-1:] == "{}":
            self._variables[target] = [text[1:-1].replace("''", "'") for text in re.findall(_TEXT, value)]
        elif value[:1] + value[-1:] == "[]":
            self._variables[target] = self._matrix(target, value[1:-1], line)
        else:
            self._variables[target] = evaluate(value, self._variables)
        sizes = (value.size for value in self._variables.values() if isinstance(value, np.ndarray))
        check_cell_count(self.case.path, sum(sizes))

    def _matrix(self, name: str, body: str, line: int) -> Floats:
        rows: list[list[float]] = []
        lines = self._lines[name] = []
        for written in body.split("\n"):
            for cells in filter(None, (row.replace(",", " ").split() for row in written.split(";"))):
                if rows and len(cells) != len(rows[0]):
                    found = f"{name} has {len(cells)} values in this row and {len(rows[0])} in its first"
                    raise bad_file(self.case.path, f"{found}; give every row as many", line)
                rows.append([self._number(cell, line) for cell in cells])
                lines.append(line)
            line += 1 + written.count(_JOINED)
        return np.array(rows) if rows else np.zeros((0, 0))

    def _number(self, cell: str, line: int) -> float:
        try:
            return float(cell)
        except ValueError:
            try:
                return evaluate(cell, self._variables).item()
            except ValueError:
                raise bad_file(self.case.path, f'"{cell[:40]}" is not a number; write its value', line) from None
