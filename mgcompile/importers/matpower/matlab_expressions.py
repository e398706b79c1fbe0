"""The value of a MATLAB expression, for the arithmetic and indexing that case files use."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from mgcompile.arrays import Ints
from mgcompile.importers.matpower.matlab_tokens import Tokens

# A two-dimensional array of floats or booleans, a text, or a cell array as a list of its rows.
Value = Any

MOST_ENTRIES = 20_000_000
CONSTANTS = {"pi": math.pi, "Inf": math.inf, "inf": math.inf, "NaN": math.nan, "nan": math.nan}
ELEMENTWISE: dict[str, Callable[..., Any]] = {
    "abs": np.abs, "sqrt": np.sqrt, "exp": np.exp, "log": np.log, "log10": np.log10,
    "sin": np.sin, "cos": np.cos, "tan": np.tan, "asin": np.arcsin, "acos": np.arccos, "atan": np.arctan,
}  # fmt: skip
OPERATORS: dict[str, Callable[..., Any]] = {
    "|": np.logical_or, "&": np.logical_and,
    "==": np.equal, "~=": np.not_equal, "<": np.less, "<=": np.less_equal, ">": np.greater,
    ">=": np.greater_equal, "+": np.add, "-": np.subtract, "*": np.multiply, ".*": np.multiply,
    "/": np.divide, "./": np.divide, "^": np.power, ".^": np.power,
}  # fmt: skip
# From the loosest binding to the tightest.
LEVELS = [["|"], ["&"], ["==", "~=", "<", "<=", ">", ">="], [":"], ["+", "-"], ["*", ".*", "/", "./"]]
PRECEDENCE = {symbol: level for level, symbols in enumerate(LEVELS) for symbol in symbols}


def scalar(value: float) -> Value:
    return np.full((1, 1), value, dtype=float)


class Expressions:
    """Reads expressions off `tokens`. A struct's fields are variables with dots in their names."""

    def __init__(self, tokens: Tokens) -> None:
        self.tokens = tokens
        self.variables: dict[str, Value] = {}
        self.row_lines: list[int] = []  # where each row of the latest matrix stands in the file
        self._ends: list[int] = []

    def value(self, level: int = 0, *, in_matrix: bool = False) -> Value:
        tokens = self.tokens
        left = self._signed(in_matrix)
        while PRECEDENCE.get(symbol := tokens.peek().text, -1) >= level:
            if in_matrix and symbol in "+-" and tokens.peek().spaced and not tokens.peek(1).spaced:
                break  # [1 -2] has two items
            tokens.take()
            right = self.value(PRECEDENCE[symbol] + 1, in_matrix=in_matrix)
            if symbol != ":":
                left = self._operate(symbol, left, right)
            elif tokens.accept(":"):
                left = self._range(left, right, self.value(PRECEDENCE[":"] + 1, in_matrix=in_matrix))
            else:
                left = self._range(left, scalar(1), right)
        return left

    def subscripts(self, array: Value) -> tuple[Ints, Ints]:
        """The rows and columns that `(...)` selects, counted from 0. They may lie beyond the array."""
        shape = self.numbers(array).shape
        self.tokens.expect("(")
        start = self.tokens.position
        rows = self._subscript(shape[0], leading=array.size)
        if self.tokens.accept(","):
            columns = self._subscript(shape[1])
        elif 1 in shape:
            rows, columns = (rows, np.array([0])) if shape[1] == 1 else (np.array([0]), rows)
        else:
            self.tokens.position = start
            self.tokens.fail("a matrix needs both a row and a column index")
        self.tokens.expect(")")
        self.limit(len(rows) * len(columns))
        return rows, columns

    def numbers(self, value: Value) -> Value:
        if not isinstance(value, np.ndarray):
            self.tokens.fail("numbers are needed here")
        return value.astype(float, copy=False)

    def limit(self, entries: float) -> None:
        if not entries <= MOST_ENTRIES:
            self.tokens.fail(f"a matrix may have at most {MOST_ENTRIES:,} entries")

    def _signed(self, in_matrix: bool) -> Value:
        tokens = self.tokens
        if tokens.peek().text in ("-", "+", "~"):
            sign, operand = tokens.take().text, self.numbers(self._signed(in_matrix))
            return operand == 0 if sign == "~" else -operand if sign == "-" else operand
        value = self._primary(in_matrix)
        while tokens.peek().text in ("^", ".^") or tokens.peek().kind == "transpose":
            if (token := tokens.take()).kind == "transpose":
                self.numbers(value)
                value = value.T
            else:
                factor = -1 if tokens.accept("-") else 1
                value = self._operate(token.text, value, factor * self.numbers(self._primary(in_matrix)))
        return value

    def _primary(self, in_matrix: bool) -> Value:
        tokens = self.tokens
        token = tokens.take()
        if token.kind == "number":
            return scalar(float(token.text))
        if token.kind == "text":
            return token.text[1:-1]
        if token.kind == "name":
            indexed = tokens.peek().text == "(" and not (in_matrix and tokens.peek().spaced)
            return self._named(token.text, indexed)
        if token.text == "(":
            value = self.value()
            tokens.expect(")")
            return value
        if token.text == "[":
            return self._matrix()
        if token.text == "{":
            return self._rows("}")[0]
        return tokens.unexpected(token)

    def _named(self, name: str, indexed: bool) -> Value:
        if name in self.variables:
            array = self.variables[name]
            if not indexed:
                return array
            rows, columns = self.subscripts(array)
            if rows.max(initial=-1) >= array.shape[0] or columns.max(initial=-1) >= array.shape[1]:
                self.tokens.fail(f"{name} has only {array.shape[0]} rows and {array.shape[1]} columns")
            return array[np.ix_(rows, columns)]
        if name == "end" and self._ends:
            return scalar(self._ends[-1])
        if name in CONSTANTS:
            return scalar(CONSTANTS[name])
        if indexed and name in (*ELEMENTWISE, "size", "ones", "zeros"):
            return self._call(name)
        return self.tokens.fail(f"{name} is neither defined above nor a function that the importer knows")

    def _call(self, name: str) -> Value:
        self.tokens.expect("(")
        arguments = [self.numbers(self.value())]
        while self.tokens.accept(","):
            arguments.append(self.numbers(self.value()))
        self.tokens.expect(")")
        if name in ELEMENTWISE and len(arguments) == 1:
            return ELEMENTWISE[name](arguments[0])
        if name == "size" and len(arguments) == 2 and (axis := self._single(arguments[1])) in (1, 2):
            return scalar(arguments[0].shape[int(axis) - 1])
        if name in ("ones", "zeros") and len(arguments) == 2:
            rows, columns = (max(self._single(argument), 0) for argument in arguments)
            self.limit(max(rows, columns, rows * columns))
            return np.full((int(rows), int(columns)), float(name == "ones"))
        return self.tokens.fail(f"the importer does not know this use of {name}")

    def _subscript(self, extent: int, leading: int | None = None) -> Ints:
        if leading is not None and self._is_only_subscript():
            extent = leading
        if self.tokens.accept(":"):
            return np.arange(extent)
        self._ends.append(extent)
        value = self.value()
        self._ends.pop()
        index = self.numbers(value).ravel(order="F")
        if value.dtype == bool:
            return np.flatnonzero(index)
        if not np.all((index >= 1) & (index <= MOST_ENTRIES) & (index == np.round(index))):
            self.tokens.fail("an index must be a whole number from 1 up")
        return index.astype(int) - 1

    def _is_only_subscript(self) -> bool:
        depth = ahead = 0
        while (text := self.tokens.peek(ahead).text) and (depth or text not in (",", ")")):
            depth += (text in ("(", "[")) - (text in (")", "]"))
            ahead += 1
        return text != ","

    def _rows(self, closing: str) -> tuple[list[list[Value]], list[int]]:
        tokens = self.tokens
        rows: list[list[Value]] = []
        lines = []
        while not tokens.accept(closing):
            if tokens.accept(";", "\n"):
                continue
            lines.append(tokens.peek().line)
            rows.append([])
            while tokens.peek().text not in (";", "\n", closing):
                rows[-1].append(self.value(in_matrix=True))
                following = tokens.peek()
                if not (tokens.accept(",") or following.spaced or following.text in (";", "\n", closing)):
                    tokens.unexpected(following)
        return rows, lines

    def _matrix(self) -> Value:
        rows, lines = self._rows("]")
        blocks: list[Value] = []
        self.limit(sum(item.size for row in rows for item in row if isinstance(item, np.ndarray)))
        for row, line in zip(rows, lines, strict=True):
            items = [item for item in map(self.numbers, row) if item.size]
            if len({len(item) for item in items}) > 1:
                self.tokens.fail("the parts of this row differ in height", line)
            if items:
                blocks.append(np.hstack(items))
                found, wanted = blocks[-1].shape[1], blocks[0].shape[1]
                if found != wanted:
                    self.tokens.fail(f"this row has {found} numbers and the first has {wanted}", line)
        self.row_lines = lines
        return np.vstack(blocks) if blocks else np.zeros((0, 0))

    def _operate(self, symbol: str, left: Value, right: Value) -> Value:
        left, right = self.numbers(left), self.numbers(right)
        linear_algebra = {
            "*": left.size != 1 and right.size != 1,
            "/": right.size != 1,
            "^": left.size != 1 or right.size != 1,
        }
        if linear_algebra.get(symbol):
            self.tokens.fail(f"{symbol} between matrices is not supported; .{symbol} is")
        if any(a != b and 1 not in (a, b) for a, b in zip(left.shape, right.shape, strict=True)):
            self.tokens.fail(f"the two sides of {symbol} differ in size")
        self.limit(math.prod(np.broadcast_shapes(left.shape, right.shape)))
        return OPERATORS[symbol](left, right)

    def _range(self, *values: Value) -> Value:
        first, step, last = map(self._single, values)
        steps = max((last - first) / step, -1) if step else -1
        self.limit(steps)
        return first + step * np.arange(math.floor(steps + 1e-10) + 1.0)[None]

    def _single(self, value: Value) -> float:
        if self.numbers(value).size != 1 or not np.isfinite(value.item()):
            self.tokens.fail("one finite number is needed here")
        return float(value.item())
