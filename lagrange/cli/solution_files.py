"""Solutions as other solvers write them: MIPLIB's, SCIP's, HiGHS's, Gurobi's and Cbc's text, and CPLEX's XML."""

import math
import re
from collections.abc import Collection
from typing import Any

from kernelkit.arrays import Vector
from lagrange.errors import ModelError
from lagrange.files import FilePath, write_text
from lagrange.mip.model_result import ModelResult
from lagrange.mip.read.place import Place, quoted
from lagrange.mip.read.transcript import NamedModel

_OBJECTIVE = re.compile(r"(?:=obj=|objective value:|Objective|# Objective value =)\s+(\S+)")
_REMARK = re.compile(r"#.*|solution status:.*|")
_NONE = re.compile(r"=infeas=|no solution available")
_CBC_STATUS = re.compile(r"(.+?) - objective value\s+\S+")
_CBC_NONE = re.compile(r"infeasible|no integer solution", re.IGNORECASE)
LATER_NODES = "# later nodes, as VARIABLE@SCENARIO"  # A start needs only what comes before this line.
# Gurobi and CPLEX add a variable for a ranged row, and SCIP one for an indicator constraint.
_ADDED_BY_SOLVERS = ("MPS_Rg", "Rg", "indslack_")


def write_solution(path: FilePath, result: ModelResult, later_nodes: dict[str, float] | None = None) -> None:
    lines = [f"=obj= {result.objective!r}", *_as_lines(result.solution)]
    if later_nodes:
        lines += [LATER_NODES, *_as_lines(later_nodes)]
    write_text(path, "\n".join(lines) + "\n")


def _as_lines(values: dict[str, float]) -> list[str]:
    return [f"{name} {x!r}".removesuffix(".0") for name, x in values.items()]


def read_solution(text: str, path: FilePath, columns: Collection[str]) -> dict[str, Any]:
    """The fields `solution` and `objective` of a result; none if the file says that there is no solution."""
    reader = _Reader(path, columns)
    lines = [line.strip() for line in text.partition(LATER_NODES)[0].split("\n")]
    if text.lstrip().startswith("<"):
        reader.read_cplex(text.lstrip())
    elif status := _CBC_STATUS.fullmatch(lines[0]):
        return {} if _CBC_NONE.search(status[1]) else {"solution": reader.read_cbc(lines)}
    else:
        reader.read_pairs(lines)
    if reader.solution or reader.objective is not None:
        return {"solution": reader.solution, "objective": reader.objective}
    return {}


def with_range_variables(named: NamedModel, values: Vector) -> Vector:
    """CPLEX writes a ranged row as an equation with a variable `Rg<row>`, and leaves that out of its solutions."""
    model = named.model
    values = values.copy()
    column_of = {name: column for column, name in enumerate(named.own_columns) if name.startswith("Rg")}
    for row, name in enumerate(named.rows if column_of else []):
        column = column_of.get(f"Rg{name}")
        if column is None or values[column] != 0 or model.row_lower[row] != model.row_upper[row]:
            continue
        coefficients = model.matrix[[row], : len(values)].toarray()[0]
        if coefficients[column] == -1:
            values[column] = coefficients @ values - model.row_lower[row]
    return values


class _Reader(Place):
    def __init__(self, path: FilePath, columns: Collection[str]) -> None:
        super().__init__(path)
        self._columns = columns
        self.solution: dict[str, float] = {}
        self.objective: float | None = None

    def _finite(self, word: str) -> float:
        try:
            if math.isfinite(value := float(word)) and "_" not in word:
                return value
        except ValueError:
            pass
        self.fail(f"{quoted(word)} is not a finite number")

    def _set(self, name: str, word: str) -> None:
        if name in self.solution:
            self.fail(f"{quoted(name)} has a value already")
        if name in self._columns:
            self.solution[name] = self._finite(word)
        elif not name.startswith(_ADDED_BY_SOLVERS):
            self.fail(f"the model has no variable {quoted(name)}")

    def read_pairs(self, lines: list[str]) -> None:
        """A line has a name and a value. SCIP and HiGHS may add a word, and a name may hold blanks."""
        in_head = by_highs = lines[0] == "Model status"
        for self.position, line in enumerate(lines, 1):
            if by_highs and line.startswith(("# Rows", "# Dual solution")):
                break
            in_head = in_head and not line.startswith("# Columns")
            words = line.split()
            length = 0 if in_head else self._name_length(words)
            if not length and (stated := _OBJECTIVE.fullmatch(line)):
                self.objective = self._finite(stated[1])
            elif length and (length + 1 == len(words) or by_highs or words[-1].startswith("(")):
                self._set(" ".join(words[:length]), words[length])
            elif _NONE.fullmatch(line):
                self.solution = {}
                self.objective = None
                return
            elif not (in_head or _REMARK.fullmatch(line)):
                if length or len(words) < 2:
                    self.fail("expected a name and a value")
                self._set(words[0], words[1])

    def _name_length(self, words: list[str]) -> int:
        """How many of the first words make up a variable's name; 0 if none do."""
        lengths = (len(words) - 1, len(words) - 2)
        return next((n for n in lengths if n > 0 and " ".join(words[:n]) in self._columns), 0)

    def read_cbc(self, lines: list[str]) -> dict[str, float]:
        """A line has an index, a name, a value and a reduced cost. The rows may come first, with indices of their own.

        The stated objective is passed over, since its sign depends on Cbc's version.
        """
        table = list[tuple[int, list[str]]]()
        last_index = -1
        for self.position, line in enumerate(lines[1:], 2):
            words = line.removeprefix("**").split()
            if words:
                if len(words) < 4 or not words[0].isdecimal():
                    self.fail("expected an index, a name, a value and a reduced cost")
                if int(words[0]) <= last_index:
                    table.clear()
                last_index = int(words[0])
                table.append((self.position, words))
        for self.position, words in table:
            self._set(" ".join(words[1:-2]), words[-2])
        return self.solution

    def read_cplex(self, text: str) -> None:
        """Read the first solution in a .sol or .mst file."""
        from defusedxml import DefusedXmlException, ElementTree

        try:
            root = ElementTree.fromstring(text)
        except (DefusedXmlException, ElementTree.ParseError) as error:
            raise ModelError(f"{self.path}: is not valid XML, or declares entities: {error}") from None
        first = next(root.iter("CPLEXSolution"), None)
        if first is None:
            raise ModelError(f"{self.path}: is XML, but not a solution of CPLEX's")
        lines = (k for k, line in enumerate(text.split("\n"), 1) for _ in range(line.count("<variable ")))
        for header in first.iter("header"):
            stated = header.get("objectiveValue")
            if stated is not None:
                self.objective = self._finite(stated)
        for variable in first.iter("variable"):
            self.position = next(lines, self.position)
            self._set(variable.get("name", ""), variable.get("value", ""))
