"""The numbers in a text file, whatever its encoding, its separator and its decimal mark."""

from __future__ import annotations

import codecs
import csv
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wavesolve.errors import InputError
from wavesolve.readers.dimensions import role_of

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# In order of preference: a comma or a space beside another separator is part of a number.
_SEPARATORS = (";", "\t", "|", ",", " ", ":")
_COMMENTS = "#%!@/`"
_ERROR = re.compile(r"#(DIV/0!|N/A|NUM!|REF!|VALUE!|NAME\?)")  # a spreadsheet's, and no comment
_PLAIN = str.maketrans(
    {"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "\ufeff": "", "\u200b": ""}
    | {chr(code + 0xFEE0): chr(code) for code in range(0x21, 0x7F)}  # the full-width forms
)
_NUMBER = re.compile(
    r"\(?[-+]?([.,]?\d[\d.,' ]*([ed][-+]?\d+)?|nan|inf(inity)?)([-+][\d.e+-]+)?[ij]?\)?", re.I
)
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+(\{other}\d*)?") for mark, other in (",.", ".,")
}


class Table(NamedTuple):
    """`header` has a label for each column, or is None. An empty cell is NaN."""

    header: list[str] | None
    values: np.ndarray


def read_table(path: Path) -> Table:
    lines = [(n, line) for n, line in enumerate(_text(path).splitlines(), 1) if line.strip(' \t,;|"\x1a')]
    data = [(n, line) for n, line in lines if line.lstrip()[0] not in _COMMENTS or _ERROR.match(line)]
    sample = [line for _, line in data[len(data) // 2 :][:20]]
    separator = max(_SEPARATORS, key=lambda one: _merit(sample, one))
    typical = [_split(line, separator) for line in sample]
    width = int(np.median([len(row) for row in typical] or [0]))
    remarks = [
        all(cell and not _NUMBER.fullmatch(cell) for cell in column) for column in zip(*typical, strict=False)
    ]
    rows = [(n, _split(line, separator)) for n, line in data]
    if any(remarks):  # a column of words is read as an empty one
        rows = [
            (n, ["" if any(remarks[i : i + 1]) else cell for i, cell in enumerate(row)]) for n, row in rows
        ]
    # A title may be a number, such as a count of the points, but it does not fill a row.
    start = next((i for i, (_, row) in enumerate(rows) if _is_numeric(row) and 2 * len(row) > width), None)
    if start is None:
        raise InputError(
            f"{path} is in no format that wavesolve reads: it is not netCDF, HDF5, numpy or MATLAB, and no "
            "line of it is a row of numbers. Load raw binary with numpy.fromfile, or check the path"
        )
    if start and len(rows[start - 1][1]) == width:
        _require_labels(
            rows[start - 1][1], start > 1 and len(rows[start - 2][1]) == width, path, rows[start - 1][0]
        )
    while not any(map(_NUMBER.fullmatch, rows[-1][1])):  # closing words
        rows.pop()
    above = [line for n, line in lines if n < rows[start][0]]
    rows = [(n, row) for n, row in rows[start:] if not (start and row == rows[start - 1][1])]
    width = max(len(row) for _, row in rows[:2])
    comma = _has_decimal_commas([cell for _, row in rows for cell in row], path)
    values = [_numbers(row, width, comma, f"{path}, line {n}") for n, row in rows]
    table = np.array(values)
    header = _header(above, separator, width)
    if header:
        table = np.pad(table, [(0, 0), (0, len(header) - width)], constant_values=np.nan)
    filled = ~np.isnan(table).all(axis=0)
    for column, label in enumerate(header or ()):
        if not filled[column] and number(label) is not None:
            raise InputError(f"{path}: column {column + 1}, at {label}, has no values; fill it in")
    if header and any(map(role_of, header)):
        for (line, _), row in zip(
            rows, table[:, filled & [bool(role_of(one)) for one in header]], strict=True
        ):
            if not np.isfinite(row).all():
                raise InputError(f"{path}, line {line}: a time or a position is missing; fill it in")
    return Table(
        header and [label for label, kept in zip(header, filled, strict=True) if kept], table[:, filled]
    )


def number(cell: str) -> float | None:
    """A label as a number, if it is one such as 0.5, 0,5 or x=0.5."""
    try:
        return float(cell.rpartition("=")[2].replace(",", "."))
    except ValueError:
        return None


def _text(path: Path) -> str:
    data = path.read_bytes()
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data[:400].count(0) > len(data[:400]) / 3:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:  # a legacy code page, in which only labels can differ
        text = data.decode("cp1252", "replace")
    return "" if "\0" in text else text.translate(_PLAIN)


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        line = " ".join(line.split())
    cells = [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_numeric(row: list[str]) -> bool:
    return any(row) and all(_NUMBER.fullmatch(cell) for cell in row if cell)


def _require_labels(row: list[str], is_under_labels: bool, path: Path, line: int) -> None:
    """A first row of numbers with one bad cell must not pass for the heading, which may hold positions."""
    row = [*row[:1], *filter(None, row[1:])]
    words = [cell for cell in row if not _NUMBER.fullmatch(cell)]
    if not words or 2 * len(words) >= len(row) + is_under_labels:
        return
    values = np.array([np.nan if (value := number(cell)) is None else value for cell in row[1:]])
    if lost := [cell for cell, value in zip(row[1:], values, strict=True) if not np.isfinite(value)]:
        raise _not_a_number(f"{path}, line {line}", lost[-1])
    steps = np.diff(values)
    if len(row) < 4 or not ((steps > 0).all() or (steps < 0).all()):
        raise _not_a_number(f"{path}, line {line}", words[-1])


def _not_a_number(place: str, cell: str) -> InputError:
    return InputError(f"{place}: {cell[:40]!r} is not a number; correct it, or put # before the line")


def _merit(lines: list[str], separator: str) -> tuple[bool, float]:
    """Whether a separator splits the lines at all, and the share of its cells that are then numbers."""
    cells = [cell for line in lines for cell in _split(line, separator) if cell]
    # Spaces group digits only in threes. Otherwise they stand between numbers.
    good = [bool(_NUMBER.fullmatch(cell)) and not re.search(r" (?!\d{3}(?!\d))", cell) for cell in cells]
    if separator == "," and all(re.fullmatch(r"\s*[-+]?\d+,\d+([eE][-+]?\d+)?\s*", line) for line in lines):
        return False, 0.0  # one column with decimal commas
    share = sum(good) / max(len(good), 1)
    return len(cells) > len(lines) and share > 0.5, round(share, 1)


def _has_decimal_commas(cells: list[str], path: Path) -> bool:
    if not (marked := [cell for cell in cells if "," in cell]):
        return False
    if not all(_GROUPED[","].fullmatch(cell) for cell in marked):
        return True
    if any("." in cell and not _GROUPED["."].fullmatch(cell) for cell in cells):
        return False
    raise InputError(
        f"{path}: the comma in {marked[0]!r} may mark decimals or thousands; save the table with decimal "
        "points and no grouping of digits"
    )


def _numbers(row: list[str], width: int, comma: bool, place: str) -> np.ndarray:
    if len(row) == width and not comma:
        try:
            return np.array(row, float)
        except ValueError:
            pass
    values = []
    for cell in row:
        text = cell.replace(" ", "").replace("'", "")
        if _GROUPED["." if comma else ","].fullmatch(text):
            text = text.replace("." if comma else ",", "")
        text = re.sub(r"i(?=\)?$)", "j", text.lower().replace("d", "e").replace(",", "." if comma else ","))
        try:
            values.append(complex(text) if "j" in text else float(text or "nan"))
        except ValueError:
            raise _not_a_number(place, cell) from None
    if len(row) != width:
        raise InputError(
            f"{place} has {len(row)} number(s), where the first rows have {width}; complete it, or start "
            "the line with # to leave it out"
        )
    return np.array(values)


def _header(lines: list[str], separator: str, width: int) -> list[str] | None:
    """The labels of `width` columns or more, from the lines just above the numbers. Units may follow."""
    found = []
    for line in lines[-2:]:
        line = re.sub(r" +(?=[(\[])", "", line.strip("\r\n ").lstrip(_COMMENTS))
        options = (_split(line, one) for one in (separator, *_SEPARATORS))
        if cells := next((cells for cells in options if len(cells) == width), None):
            found.append(cells)
        elif separator != " " and any(map(role_of, (labels := _split(line, separator))[:width])):
            found += [labels] * (len(labels) > width)  # its last columns are empty
    is_units = found and all(
        re.fullmatch(r"[(\[].*[)\]]|[mµunpf]?s|[cmµnk]?m|-?", cell) for cell in found[-1][:1]
    )
    return (found[0] if is_units else found[-1]) if found else None
