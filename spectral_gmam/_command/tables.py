"""Tables of numbers, however a spreadsheet or a script saved them."""

import codecs
import csv
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._errors import ProblemError
from .._symbolic.graph import Array

_NUMBER = re.compile(r"[+-]?((\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?|nan|inf)", re.IGNORECASE)
# What a spreadsheet writes for a formula that has failed looks like a comment.
_FAILED_CELL = re.compile(r"^#(N/A|[A-Z/0]+[!?])")
_LOOKALIKES = str.maketrans({"−": "-", "–": "-", "\u00a0": " ", "\u200b": "", "\ufeff": ""})


class Table(NamedTuple):
    """``header`` names the columns and ``labels`` the rows. Either may be empty."""

    values: Array
    header: list[str]
    labels: list[str]


def _text(contents: bytes) -> str:
    if contents.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return contents.decode("utf-16")
    if b"\0" in contents:
        return contents.decode("utf-16-be" if contents[0] == 0 else "utf-16-le", "replace")
    try:
        return contents.decode("utf-8-sig")
    except UnicodeDecodeError:
        return contents.decode("cp1252", "replace")


def readings(file: Path) -> list[Table]:
    """Return the ways to read a file. There are two if commas may part either cells or decimals."""
    lines = [
        line.strip(" \x1a") for line in _text(file.read_bytes()).translate(_LOOKALIKES).splitlines()
    ]
    lines = [_FAILED_CELL.sub(r"'\g<0>", line) for line in lines]
    lines = [re.sub(r"^\s*[#%]+\s*", "#", line) for line in lines]
    numeric = [line for line in lines if re.match(r"""[^#]*\d""", line)]
    # The separator of the last line of numbers is that of the table, whatever a title holds.
    separators = [mark for mark in ";\t|" if numeric and mark in numeric[-1]][:1] or [",", " "]
    found: list[Table] = []
    first_error = None
    for separator in separators:
        try:
            table = _table(file, lines, separator)
        except ProblemError as error:
            first_error = first_error or error
            continue
        if not any(np.array_equal(table.values, other.values, equal_nan=True) for other in found):
            found.append(table)
    if not found:
        assert first_error is not None
        raise first_error
    return found


def _cells(line: str, separator: str) -> list[str]:
    (cells,) = csv.reader([line.lstrip("#")], delimiter=separator, skipinitialspace=True)
    cells = [cell.strip(" \t'") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _table(file: Path, lines: list[str], separator: str) -> Table:
    header: list[str] = []
    rows: list[tuple[int, list[str]]] = []
    for number, line in enumerate(lines, 1):
        cells = _cells(line, separator)
        if not cells or (rows and line[0] == "#"):
            continue
        numbers = [bool(_NUMBER.fullmatch(cell)) for cell in cells]
        if rows or (line[0] != "#" and numbers[-1] and all(numbers[1:])):
            rows.append((number, cells))
        elif re.fullmatch(r"[\d\s.,;+-]+", line):
            raise ProblemError(f"{file}, line {number}: cannot read {line!r} as a row of numbers.")
        else:
            header = cells
    if not rows:
        raise ProblemError(f"{file} holds no rows of numbers.")
    labelled = not any(_NUMBER.fullmatch(cells[0]) for _, cells in rows)
    width = len(rows[0][1])
    for number, cells in rows:
        wrong = [cell for cell in cells[labelled:] if not _NUMBER.fullmatch(cell)]
        if wrong or len(cells) != width:
            what = f"{wrong[0]!r} is no number" if wrong else f"{len(cells)} cells follow {width}"
            raise ProblemError(f"{file}, line {number}: {what}. Mend or remove that line.")
    body = [cells[labelled:] for _, cells in rows]
    marks = {mark for cells in body for cell in cells for mark in ".," if mark in cell}
    if len(marks) > 1:
        raise ProblemError(
            f"{file} has both points and commas in its numbers. Save it with one decimal mark, and "
            "without separators of thousands."
        )
    values = np.array([[float(cell.replace(",", ".")) for cell in cells] for cells in body])
    labels = [cells[0] for _, cells in rows if labelled and cells[0]]
    return Table(values, header[labelled:] if len(header) == width else [], labels)
