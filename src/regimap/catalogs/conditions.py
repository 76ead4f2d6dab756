"""A query's condition, in a logic of three values: true, false and unknown.

A comparison with a missing value is unknown, and stays so under `not`. A value that has not been
read is unknown too, so the same logic tells from the axes alone which chunks cannot match.
Only `x != x` and `x == x` are never unknown: they ask whether a value is missing.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from regimap.catalogs.cells import Cells
from regimap.errors import InputError, did_you_mean
from regimap.expressions import graph
from regimap.expressions.evaluate import evaluate
from regimap.expressions.graph import Node
from regimap.expressions.parse import parse
from regimap.regimes.outputs import OF_SECTIONS

WHERE = "The query"
DIGITS = 12
"""Numbers that print alike to so many digits are equal."""

_CLOSE = 5 * 10.0**-DIGITS
_COMPARE = {"lt": np.less, "le": np.less_equal, "eq": np.equal, "ne": np.not_equal}


class Truth(NamedTuple):
    """Where a condition is known to hold, and where it is known not to."""

    yes: Any
    no: Any


def read_query(expression: str, known: list[str]) -> Node:
    """Parse a query. `known` names hide the built-in constants."""
    return parse(expression, WHERE, known, strict=False, strings=True)


def categories(root: Node) -> list[tuple[str, str]]:
    """List each name that is compared with a text, and that text."""
    pairs = []
    for node in graph.walk([root]):
        if texts := [arg.value for arg in node.args if arg.op == "text"]:
            names = [arg.value for arg in node.args if arg.op == "name"]
            if not names:
                raise InputError(
                    f"{WHERE} has the text '{texts[0]}' out of place. Compare it with a "
                    "category, as in regime == 'chaotic'."
                )
            pairs.append((names[0], texts[0]))
    return pairs


def check_name(name: str, among: list[Cells], where: str = WHERE) -> None:
    """Refuse a name that has one value to a cell in none of these results."""
    if any(cells.single(name) for cells in among):
        return
    known = dict.fromkeys(n for cells in among for n in cells.names)
    if name in known:
        example = f"{name}_0" if f"{name}_0" in known else "lyapunov or n_positive"
        raise InputError(
            f'{where} uses "{name}", which does not have one value in each cell. '
            f"Use a name that has, such as {example}."
        )
    if f"{name}_mean" in known:
        hint = f"It changes along the orbit: use {name}_min, {name}_max or {name}_mean."
    elif any(name in flags for cells in among for flags in cells.flags.values()):
        hint = f"A category needs quotes: '{name}'."
    elif any(name == output.name for output in OF_SECTIONS):
        hint = "Only a sweep with a section stores it."
    else:
        hint = did_you_mean(name, known)
    raise InputError(f'{where} uses "{name}", which is no axis, parameter or stored output. {hint}')


def check(root: Node, among: list[Cells]) -> None:
    """Refuse a name or a category that none of these results knows."""
    for name in graph.names([root]):
        check_name(name, among)
    for name, text in categories(root):
        flags = dict.fromkeys(flag for cells in among for flag in cells.flags.get(name, ()))
        if not flags:
            raise InputError(
                f"{WHERE} compares {name} with '{text}', but {name} is a number. "
                "Leave the quotes out."
            )
        if text not in flags:
            known = list(flags)[1:]
            # The nearest spelling may be the opposite, as "unstable" is to "stable".
            opposite = f"un{text}" in known
            hint = f"Choose from: {', '.join(known)}." if opposite else did_you_mean(text, known)
            if text.startswith("equilibri") and "fixed_point" in known:  # as a flow's legend says
                hint = "Write 'fixed_point'."
            raise InputError(f"{WHERE} compares {name} with '{text}', which it never is. {hint}")


def applies(root: Node, cells: Cells) -> bool:
    """Tell whether a result has every name and category of a query."""
    return all(map(cells.single, graph.names([root]))) and all(
        text in cells.flags.get(name, ()) for name, text in categories(root)
    )


def missing(values: np.ndarray, category: bool = False) -> Any:
    """Return where an array holds no result."""
    if values.dtype.kind == "i" and values.size:
        least = 0 if category else np.iinfo(values.dtype).min
        if values.min() > least:  # the usual case, with no array made
            return np.False_
    if category:
        return values <= 0 if values.dtype.kind in "iu" else ~(values > 0)
    if values.dtype.kind == "i":
        return values == np.iinfo(values.dtype).min
    return np.isnan(values)


class Condition:
    """A query that `applies` to these cells."""

    def __init__(self, root: Node, cells: Cells) -> None:
        self.cells, self.names = cells, graph.names([root])
        self.pending = any(text == "pending" for _, text in categories(root))
        """Whether the query speaks of pending cells. If not, none matches."""
        self._exact: set[Node] = set()
        self._order = graph.walk(graph.rewrite([root], self._settle))

    def _settle(self, node: Node) -> Node:
        """Fold constants, and move one that is compared with an axis onto the value it means."""
        if node.args and all(arg.op == "const" for arg in node.args):
            operands = [np.asarray(arg.value) for arg in node.args]
            return graph.as_node(float(_number(self._apply(node, operands))))
        if node.op in _COMPARE and {arg.op for arg in node.args} == {"name", "const"}:
            by_op = {arg.op: arg.value for arg in node.args}
            if (axis := self.cells.axis(by_op["name"])) is not None:
                meant = _meant(axis, by_op["const"])
                node = Node(node.op, *(meant if a.op == "const" else a for a in node.args))
                self._exact.add(node)
        return node

    def judge(self, values: Mapping[str, np.ndarray], settled: dict[Node, Truth]) -> Truth:
        """Judge a box of cells from the values that have been read so far.

        `settled` keeps, for the next call on the same box, the comparisons that cannot change.
        """
        done: dict[Node, Any] = {}
        last_use = {arg: node for node in self._order for arg in node.args}
        for node in self._order:
            if node.op == "name":
                done[node] = values.get(node.value, np.asarray(np.nan))
            elif not node.args:
                done[node] = np.asarray(node.value)
            elif node in settled:
                done[node] = settled[node]
            elif node.op in ("eq", "ne") and node.args[0] == node.args[1]:
                done[node] = self._with_itself(node, done[node.args[0]], values)
            else:
                done[node] = self._apply(node, [done[arg] for arg in node.args])
                if node.op in _COMPARE and all(
                    a.op in ("const", "text") or (a.op == "name" and a.value in values)
                    for a in node.args
                ):
                    settled[node] = done[node]
            for arg in set(node.args):
                if last_use[arg] is node:
                    del done[arg]
        return _truth(done[self._order[-1]])

    def _with_itself(self, node: Node, value: Any, read: Mapping[str, np.ndarray]) -> Truth:
        """Judge `x != x`, which holds where x is missing, or its opposite `x == x`."""
        operand = node.args[0]
        if not all(name in read for name in graph.names([operand])):
            return Truth(np.False_, np.False_)  # what is not read yet need not be missing
        if operand.op == "name":
            gone = missing(value, operand.value in self.cells.flags)
        else:
            gone = np.isnan(_number(value))
        return Truth(gone, ~gone) if node.op == "ne" else Truth(~gone, gone)

    def _apply(self, node: Node, args: list[Any]) -> Any:
        if node.op in ("and", "or"):
            a, b = map(_truth, args)
            if node.op == "and":
                return Truth(_both(a.yes, b.yes), _either(a.no, b.no))
            return Truth(_either(a.yes, b.yes), _both(a.no, b.no))
        if node.op == "not":
            return Truth(*reversed(_truth(args[0])))
        if node.op == "where":
            test = _truth(args[0])
            return np.where(test.yes, _number(args[1]), np.where(test.no, _number(args[2]), np.nan))
        if node.op in _COMPARE:
            with np.errstate(all="ignore"):
                holds, unknown = self._compare(node, args)
            if not unknown.any():
                return Truth(holds, ~holds)
            return Truth(holds & ~unknown, ~(holds | unknown))
        operands = {str(i): _number(arg) for i, arg in enumerate(args)}
        (result,) = evaluate([Node(node.op, *map(graph.name, operands))], operands)
        if node.op == "pow":  # NaN^0 and 1^NaN are 1 to NumPy
            return np.where(np.isnan(operands["0"]) | np.isnan(operands["1"]), np.nan, result)
        return result

    def _compare(self, node: Node, args: list[Any]) -> tuple[Any, Any]:
        compare, ops = _COMPARE[node.op], [arg.op for arg in node.args]
        if "name" in ops and ("text" in ops or "const" in ops):
            at = ops.index("name")
            flags, values = self.cells.flags.get(node.args[at].value, ()), args[at]
            other = node.args[1 - at].value
            if "text" in ops:
                code = flags.index(other)
                return compare(values, code), missing(values, bool(code))
            # Compared in the stored type: it is quicker, and 0.1 then finds a float32's 0.1.
            if values.dtype.kind in "iu" and other.is_integer() and abs(other) < 2**53:
                other = int(other)
            elif values.dtype != np.float32 or not 1e-37 < abs(other) < 1e38:
                other = np.float64(other)
            if values.dtype != np.float64 or node in self._exact:
                holds = compare(other, values) if at else compare(values, other)
                return holds, np.True_ if np.isnan(other) else missing(values, bool(flags))
        a, b = map(_number, args)
        close = np.abs(a - b) < _CLOSE * np.abs(b)
        return compare(np.where(close, b, a), b), np.isnan(a) | np.isnan(b)


def _both(a: Any, b: Any) -> Any:
    a, b = (a, b) if a.size <= b.size else (b, a)
    if a.size < b.size and (a.all() or not a.any()):
        return b if a.all() else np.False_
    # As bytes, since NumPy is many times slower to broadcast booleans.
    return (a.view(np.uint8) & b.view(np.uint8)).view(bool)


def _either(a: Any, b: Any) -> Any:
    a, b = (a, b) if a.size <= b.size else (b, a)
    if a.size < b.size and (a.all() or not a.any()):
        return np.True_ if a.all() else b
    return (a.view(np.uint8) | b.view(np.uint8)).view(bool)


def _meant(axis: np.ndarray, number: float) -> float:
    """Return the value of an axis that prints as a number, or else that number."""
    if not axis.size or not np.isfinite(number):
        return number
    distance = np.abs(axis.astype(np.float64) - number)
    nearest = int(distance.argmin())
    scale = abs(number)
    if number == 0 and axis.size > 1:  # a range through 0 may miss it by a rounding error
        scale = float(np.partition(distance, 1)[1])
    close = 6e-8 if axis.dtype == np.float32 else _CLOSE
    return float(axis[nearest]) if distance[nearest] <= close * scale else number


def _number(value: Any) -> np.ndarray:
    if isinstance(value, Truth):
        return np.where(value.yes, 1.0, np.where(value.no, 0.0, np.nan))
    if value.dtype.kind == "i":
        return np.where(missing(value), np.nan, value)
    return np.asarray(value, np.float64)


def _truth(value: Any) -> Truth:
    if isinstance(value, Truth):
        return value
    number = _number(value)
    return Truth((number != 0) & ~np.isnan(number), number == 0)
