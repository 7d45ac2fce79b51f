"""Formulas whose value a workbook lacks. Those of references, + - * / and SUM have one plain meaning."""

import ast
import operator
import re
from contextlib import suppress
from typing import Any

Book = dict[str, list[list[Any]]]  # each sheet's rows

_CELL = r"\$?([A-Z]{1,3})\$?([1-9]\d{0,6})"
_REFERENCE = re.compile(rf"(?:'([^']+)'!|(\w+)!)?(?<![\w.]){_CELL}(?::{_CELL})?(?![\w(])")
_ARITHMETIC = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
}


class Uncomputed(str):
    """A formula whose value the file does not hold, since no spreadsheet program has saved it."""


def compute(book: Book) -> None:
    """Put the plain formulas' values in their places, in reading order. The others stay `Uncomputed`."""
    waiting = [
        (title, row, at)
        for title, rows in book.items()
        for row in rows
        for at, cell in enumerate(row)
        if isinstance(cell, Uncomputed)
    ]
    for _ in range(8):  # a formula may refer to a later one
        for title, row, at in waiting:
            with suppress(ValueError, SyntaxError, KeyError, ArithmeticError, RecursionError, MemoryError):
                row[at] = _value(row[at], title, book)
        waiting = [(title, row, at) for title, row, at in waiting if isinstance(row[at], Uncomputed)]


def _value(formula: str, title: str, book: Book) -> Any:
    """Raises `ValueError` for all that is not plain. The text is parsed, and never run."""
    ranges: list[list[Any]] = []

    def referred(found: re.Match[str]) -> str:
        left, right = (_column(letters) for letters in (found[3], found[5] or found[3]))
        top, bottom = sorted((int(found[4]), int(found[6] or found[4])))
        rows = book[found[1] or found[2] or title][top - 1 : bottom]
        cells = [cell for row in rows for cell in row[min(left, right) - 1 : max(left, right)]]
        ranges.append(cells or [None])
        if any(isinstance(cell, Uncomputed) or str(cell).startswith("#") for cell in cells):
            raise ValueError(formula)
        return f"{'range' if found[5] else 'cell'}[{len(ranges) - 1}]"

    def evaluated(node: ast.expr) -> Any:
        match node:
            case ast.Constant(value=int() | float() as value):
                return value
            case ast.Subscript(value=ast.Name(id="cell"), slice=ast.Constant(value=int() as k)):
                return ranges[k][0] or 0
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
                return _number(evaluated(operand)) * (-1 if isinstance(sign, ast.USub) else 1)
            case ast.BinOp(left=left, op=op, right=right):
                return _ARITHMETIC[type(op)](_number(evaluated(left)), _number(evaluated(right)))
            case ast.Call(func=ast.Name(id="SUM"), args=terms, keywords=[]):
                return sum(_number(cell) for term in terms for cell in summed(term))
        raise ValueError(formula)

    def summed(node: ast.expr) -> list[Any]:
        match node:
            case ast.Subscript(value=ast.Name(id="range"), slice=ast.Constant(value=int() as k)):
                return [cell for cell in ranges[k] if cell is not None]
        return [evaluated(node)]

    if "[" in formula or "#" in formula:  # these would mean something else to Python's parser
        raise ValueError(formula)
    return evaluated(ast.parse(_REFERENCE.sub(referred, formula.removeprefix("=")).strip(), mode="eval").body)


def _column(letters: str) -> int:
    return sum((ord(letter) - ord("A") + 1) * 26**k for k, letter in enumerate(reversed(letters)))


def _number(value: Any) -> float:
    if type(value) not in (int, float):
        raise ValueError(f"{value!r} is not a number")
    return float(value)
