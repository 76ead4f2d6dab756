"""A network from a matrix: a CSV file, an array, or a SciPy sparse matrix."""

import csv
import os
import re
from typing import Any

import numpy as np

from regimap import limits
from regimap.errors import InputError
from regimap.files import TYPOGRAPHY, brief, read_text
from regimap.sweeps.links import Network

_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?", re.IGNORECASE)
_COMMENT = re.compile(r"\s*(```|#(?!N/A|[A-Z/0]+[!?]))")  # but not an error such as #DIV/0!
_Row = tuple[int, list[str]]  # a line's number, and its fields


def read_matrix(source: Any, where: str) -> Network:
    """Return the links of a matrix whose row i, column j is the flow from site j to site i."""
    if isinstance(source, Network):
        return source
    if isinstance(source, str | os.PathLike):
        try:
            text = read_text(source)
        except InputError as error:
            raise InputError(f"{where}: {error}") from None
        where = f"{where}: {os.fspath(source)}"
        source = _read_csv(text, where)
    sparse = hasattr(source, "tocoo")
    try:
        matrix: Any = source if sparse else np.asarray(source)
        if matrix.dtype.kind not in "biufO" or np.ma.is_masked(source):
            raise TypeError
        matrix = matrix.astype(np.float64, copy=sparse)
    except (TypeError, ValueError, OverflowError):
        raise InputError(
            f"{where} must be a CSV file's path, or a square table of real numbers, "
            f"not {brief(source)}."
        ) from None
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(
            f"{where} is not square: its shape is {' x '.join(map(str, matrix.shape)) or '()'}. "
            "Give one row and one column for each site, and no header of bare numbers."
        )
    if matrix.shape[0] > limits.SITES:
        raise InputError(f"{where} has {matrix.shape[0]:,} sites. The limit is {limits.SITES:,}.")
    if sparse:
        entries = matrix.tocsr()
        entries.sum_duplicates()
        entries = entries.tocoo()
        return network(matrix.shape[0], entries.row, entries.col, entries.data, where)
    rows, columns = np.nonzero(matrix)
    return network(len(matrix), rows, columns, matrix[rows, columns], where)


def network(
    sites: int, rows: np.ndarray, columns: np.ndarray, weights: np.ndarray, where: str
) -> Network:
    """Check a matrix's entries, given in C order. The diagonal cancels in `inflow`, and goes."""
    for i in np.flatnonzero(~np.isfinite(weights) | (weights < 0))[:1]:
        raise InputError(
            f"{where} has {'a negative entry, ' if weights[i] < 0 else ''}{weights[i]:g} in row "
            f"{rows[i]}, column {columns[i]} (counted from 0). A flow is finite, and 0 or more."
        )
    kept = (rows != columns) & (weights != 0)
    if not 0 < kept.sum() <= limits.LINKS:
        raise InputError(
            f"{where} has {kept.sum():,} links between sites. It needs from 1 to "
            f"{limits.LINKS:,} positive entries off the diagonal."
        )
    first = np.r_[0, np.cumsum(np.bincount(rows[kept], minlength=sites))]
    return Network(first, columns[kept].astype(np.int64), weights[kept])


def _read_csv(text: str, where: str) -> np.ndarray:
    """Read a table as a spreadsheet saves it, with or without a title and the sites' names."""
    lines = [
        (number, line)
        for number, line in enumerate(text.translate(TYPOGRAPHY).split("\n"), 1)
        if line.strip(' \t,;|"') and not _COMMENT.match(line)
    ]
    rows = _split(lines, where)
    rows = _without_names(rows, where)
    for number, fields in rows:
        if len(fields) != len(rows[0][1]):
            raise InputError(
                f"{where} is not square: line {number} has {len(fields)} entries, and line "
                f"{rows[0][0]} has {len(rows[0][1])}. Give one row and one column for each site."
            )
    matrix = np.zeros((len(rows), len(rows[0][1])))
    for i, (number, fields) in enumerate(rows):
        for j, field in enumerate(fields):
            if _NUMBER.fullmatch(field):
                matrix[i, j] = float(field.replace(",", "."))
            elif i != j or field not in ("", "-"):
                raise InputError(
                    f"{where}: line {number} has {brief(field) if field else 'an empty entry'} "
                    "where a number belongs. Write plain numbers, and 0 for no link."
                )
    return matrix


def _split(lines: list[tuple[int, str]], where: str) -> list[_Row]:
    if not lines:
        raise InputError(f"{where} is empty. Give one row and one column for each site.")
    # The last lines are numbers, whatever stands above. A comma may be a decimal mark, so it
    # separates only if nothing else does.
    sample = [re.sub(r'"[^"]*"', "0", line).strip(" ") for _, line in lines[-2:]]
    marks = [mark for mark in ";\t|," if all(mark in line for line in sample)]
    mark = marks[0] if marks else " "
    if mark == "," and all(re.fullmatch(r"\d+(,\d+)?( +\d+(,\d+)?)+", line) for line in sample):
        mark = " "
    try:
        rows = [
            (number, next(csv.reader([line.strip(" ")], delimiter=mark, skipinitialspace=True)))
            for number, line in lines
        ]
    except csv.Error as error:
        raise InputError(f"{where} is not a CSV table: {error}.") from None
    rows = [(number, [field.strip() for field in fields]) for number, fields in rows]
    # Spreadsheets pad with empty columns, on either side.
    filled = [j for _, fields in rows for j, field in enumerate(fields) if field] or [0]
    low, high = min(filled), max(filled) + 1
    return [(number, fields[low:high]) for number, fields in rows]


def _without_names(rows: list[_Row], where: str) -> list[_Row]:
    """Drop a title, a header and a column of names. Names must list the sites in one order."""

    def is_data(fields: list[str]) -> bool:
        numbers = [bool(_NUMBER.fullmatch(field)) for field in fields]
        return any(numbers[:1]) or (
            len(fields) == len(rows[-1][1]) and 2 * sum(numbers) >= max(1, len(fields) - 1)
        )

    start = next((i for i, (_, fields) in enumerate(rows) if is_data(fields)), None)
    if start is None:
        raise InputError(f"{where} holds no table of numbers. Separate them with commas.")
    header, rows = rows[start - 1][1] if start else [], rows[start:]
    (_, top), size = rows[0], len(rows) - 1
    down = [fields[0] if fields else "" for _, fields in rows[1:]]
    counts = [[str(i + base) for i in range(size)] for base in (0, 1)]
    # Sites may be named by numbers, as pandas and R write them.
    numbered = size > 1 and top[1:] == down and not _NUMBER.fullmatch(top[0])
    cornerless = top in counts and top == down and len(rows[-1][1]) > size
    if cornerless or (numbered and (down in counts or len(set(down)) == size > 2)):
        header, rows = top, rows[1:]
    names = [fields[0] if fields else "" for _, fields in rows]
    indexed = len(rows[-1][1]) == len(rows) + 1 and (
        names == header[-len(rows) :]
        or (bool(header) and names in [[str(i + b) for i in range(len(rows))] for b in (0, 1)])
    )
    if not indexed and any(_NUMBER.fullmatch(name) for name in names):
        return rows
    across = header[-len(rows) :]
    if names != across and sorted(names) == sorted(across):
        raise InputError(f"{where} names its rows and its columns in two orders. Sort them alike.")
    return [(number, fields[1:]) for number, fields in rows]
