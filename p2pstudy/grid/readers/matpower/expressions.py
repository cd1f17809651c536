"""The arithmetic with which case files convert their units: numbers, names, columns of the case, and + - * / ^."""

import re
from typing import Any

import numpy as np

from p2pstudy.base.frozen import Floats

_TOKEN = re.compile(r"(?:[0-9]+(?:\.(?![*/^])[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|[A-Za-z][\w.]*\w|\.[*/^]|\S")
_FUNCTIONS = {
    **{"sqrt": np.sqrt, "abs": np.abs, "sin": np.sin, "cos": np.cos, "tan": np.tan},
    **{"asin": np.arcsin, "acos": np.arccos, "atan": np.arctan},
}
_CONSTANTS = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan}
_OPERATIONS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}


class NotUnderstood(ValueError):
    """Code beyond this arithmetic."""


def evaluate(text: str, variables: dict[str, Any]) -> Floats:
    """Every value is a matrix, as in MATLAB."""
    parser = _Parser(text, variables)
    with np.errstate(all="ignore"):
        value = parser.sum()
    parser.expect("")
    return value


def assign(target: str, value: Floats, variables: dict[str, Any]) -> None:
    """To a name, or to rows and columns of a matrix that exists."""
    parser = _Parser(target, variables)
    name = parser.take()
    if not name[:1].isalpha():
        raise NotUnderstood
    if parser.peek() == "(":
        matrix = parser.variable(name).copy()
        cells = parser.subscripts(matrix)
        if value.size != 1 and value.shape != matrix[cells].shape:
            raise NotUnderstood
        matrix[cells] = value
        value = matrix
    parser.expect("")
    variables[name] = value


class _Parser:
    def __init__(self, text: str, variables: dict[str, Any]) -> None:
        self._tokens = _TOKEN.findall(text)[::-1]
        self._variables = variables

    def peek(self) -> str:
        return self._tokens[-1] if self._tokens else ""

    def take(self) -> str:
        return self._tokens.pop() if self._tokens else ""

    def expect(self, token: str) -> None:
        if self.take() != token:
            raise NotUnderstood

    def sum(self) -> Floats:
        value = self._product()
        while self.peek() in ("+", "-"):
            value = _applied(self.take(), value, self._product())
        return value

    def variable(self, name: str) -> Floats:
        value = self._variables.get(name, _CONSTANTS.get(name))
        if not isinstance(value, np.ndarray | float):
            raise NotUnderstood
        return np.atleast_2d(value)

    def subscripts(self, matrix: Floats) -> Any:
        self.expect("(")
        rows = self._positions(matrix.shape[0])
        self.expect(",")
        columns = self._positions(matrix.shape[1])
        self.expect(")")
        return np.ix_(rows, columns)

    def _product(self) -> Floats:
        value = self._signed()
        while self.peek() in ("*", "/", ".*", "./"):
            value = _applied(self.take(), value, self._signed())
        return value

    def _signed(self) -> Floats:
        """A power binds tighter than the sign before it, and powers group from the left."""
        sign, value = self._sign(), self._atom()
        while self.peek() in ("^", ".^"):
            value = _applied(self.take(), value, self._sign() * self._atom())
        return sign * value

    def _sign(self) -> int:
        return -1 if self.peek() in ("+", "-") and self.take() == "-" else 1

    def _atom(self) -> Floats:
        token = self.take()
        if token == "(":
            value = self.sum()
            self.expect(")")
            return value
        if re.match(r"\.?[0-9]", token):
            return np.full((1, 1), float(token))
        if token in _FUNCTIONS and token not in self._variables and self.peek() == "(":
            return _FUNCTIONS[token](self._atom())
        value = self.variable(token)
        return value[self.subscripts(value)] if self.peek() == "(" else value

    def _positions(self, count: int) -> Any:
        """A colon, a number, a range or a list, counted from 1."""
        if self.peek() == ":":
            self.take()
            return np.arange(count)
        found = self._listed() if self.peek() == "[" else self.sum().ravel()
        if self.peek() == ":":
            self.take()
            last = self.sum()
            if found.size != 1 or last.size != 1 or not 1 <= found.item() <= last.item() <= count:
                raise NotUnderstood
            found = np.arange(found.item(), last.item() + 0.5)
        if len(found) > count or not np.isin(found, np.arange(1, count + 1)).all():
            raise NotUnderstood
        return found.astype(np.intp) - 1

    def _listed(self) -> Floats:
        self.expect("[")
        items = [self._atom().ravel()]
        while self.peek() != "]":
            if self.peek() == ",":
                self.take()
            items.append(self._atom().ravel())
        self.take()
        return np.concatenate(items)


def _applied(operator: str, left: Floats, right: Floats) -> Floats:
    """Cell by cell. Between matrices * / and ^ are linear algebra, which no conversion of units needs."""
    single = {"*": 1 in (left.size, right.size), "/": right.size == 1, "^": left.size == right.size == 1}
    if not single.get(operator, 1 in (left.size, right.size) or left.shape == right.shape):
        raise NotUnderstood
    return _OPERATIONS[operator[-1]](left, right)
