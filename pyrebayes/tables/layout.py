"""Where a table starts among the first rows of a text file or a sheet, and what its columns are called."""

from __future__ import annotations

import collections
import dataclasses
import re
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from pyrebayes.tables.base import Reading, TableError, plain
from pyrebayes.tables.numerals import is_missing, is_number

#: The rows that a layout is judged from.
SAMPLE_ROWS = 200

_REMARK = re.compile(r"\s*(#(\s|#|$)|```)")
#: Nearer to a spoilt number than to a name: a spreadsheet's error, "about 2.5", "<3".
_SPOILT = re.compile(r"^\s*(#[A-Z/0]+[!?]|[<>~≈$€£]\s*-?\d|-?\d+\s*%)|(?<![\w.,])\d+[.,]\d+(?![.,]?\d)")
_UNIT = re.compile(r"[(\[<]\D.*[)\]>]|-+")


class Row(NamedTuple):
    """Cells are text, with "" for an empty one; a sheet's may also be numbers or dates."""

    line: int
    cells: list[Any]


@dataclasses.dataclass(frozen=True)
class Layout:
    names: list[str]
    #: The header's line, or 0.
    header: int
    #: The first line that may hold data.
    start: int
    #: The header has no cell for the first column, as R's write.table leaves it.
    short_header: bool = False
    #: The line of a row of units, or 0.
    units: int = 0
    #: The line above the header has as good a claim, so the header could be a spoilt first value.
    doubtful: bool = False


def empty(cell: Any) -> bool:
    return isinstance(cell, str) and not cell.strip().strip("\0\x1a\ufeff")


def blank(cells: Sequence[Any]) -> bool:
    return all(map(empty, cells))


def remark(cells: Sequence[Any], width: int) -> bool:
    """A comment or a code fence, which is not a full row whose first cell happens to start with #."""
    return bool(_REMARK.match(str(cells[0]))) and (len(cells) != width or blank(cells[1:]))


def sample(rows: Iterable[Row], reading: Reading) -> list[Row]:
    """The first rows that are not blank. Comments do not count towards their number, since they can run on."""
    kept, count, cells = [], 0, 0
    for row in rows:
        if count >= SAMPLE_ROWS or (cells > 20_000 and count > 20) or row.line > (reading.last_line or row.line):
            break
        if row.line >= (reading.header or 0) and not blank(row.cells):
            kept.append(row)
            if not _REMARK.match(str(row.cells[0])) and row.line >= (reading.first_line or 0):
                count, cells = count + 1, cells + len(row.cells)
    return kept


def named_rows(rows: Sequence[Row], wanted: Sequence[str]) -> tuple[int, list[int]]:
    """The most wanted names that any row holds, and the rows that hold so many. Numbers are not names here."""
    names = {plain(name) for name in wanted if not is_number(name)}
    counts = [len(names & {plain(cell) for cell in row.cells if isinstance(cell, str)}) for row in rows if names]
    most = max(counts, default=0)
    return most, [i for i, count in enumerate(counts) if count == most > 0]


def _width(rows: Sequence[Row]) -> int:
    numeric = [row for row in rows if any(map(is_number, row.cells))] or rows
    return collections.Counter(len(row.cells) for row in numeric).most_common(1)[0][0]


def _by_shape(rows: Sequence[Row], width: int) -> tuple[int | None, int]:
    """The header, if there is one, and the first row under it, from which columns hold numbers."""
    late = [row.cells for row in rows if len(row.cells) == width and any(map(is_number, row.cells))]
    late = late[len(late) // 2 :]
    numeric = [i for i in range(width) if 2 * sum(is_number(cells[i]) for cells in late) > len(late)]
    if not numeric:
        return 0, 1

    def data(cells: list[Any]) -> bool:
        found = [cells[i] for i in numeric if i < len(cells) and not empty(cells[i])]
        unusable = all(is_missing(cell) or _SPOILT.search(str(cell)) for cell in found)
        return len(cells) >= width and bool(found) and (unusable or any(map(is_number, found)))

    def title(cells: list[Any]) -> bool:  # such as "Rows,30"
        return 2 * sum(not empty(cell) for cell in cells) <= sum(not empty(cell) for cell in late[-1])

    first = next(i for i, row in enumerate(rows) if data(row.cells) and (not title(row.cells) or row.cells is late[-1]))
    above = [
        (sum(not empty(cell) for cell in row.cells), i)
        for i, row in enumerate(rows[:first])
        if len(row.cells) >= width - 1 and not data(row.cells) and not remark(row.cells, width)
        if not (i and _units(row.cells))
    ]
    if above:
        return max(above)[1], max(above)[1] + 1
    return None, next(i for i, row in enumerate(rows) if data(row.cells))


def _units(cells: Sequence[Any]) -> bool:
    filled = [str(cell).strip() for cell in cells if not empty(cell)]
    return all(_UNIT.fullmatch(cell) for cell in filled) and filled != ["-"]


def _numbered_header(rows: Sequence[Row], wanted: Sequence[str]) -> bool:
    """Whether a first row with numbers in it is a header all the same: years, or the 0, 1, 2 of pandas."""
    cells = [str(cell).strip() for cell in rows[0].cells]
    if any(name in cells and not (name.isdigit() and 0 < int(name) <= len(cells)) for name in wanted):
        return True
    if len(cells) > 1 and cells == ["", *map(str, range(len(cells) - 1))]:
        return True
    whole = (str(row.cells[0]).strip().lstrip("-").isdigit() for row in rows[1:])
    numbered = cells == list(map(str, range(len(cells)))) and len(rows) > 10 and not any(whole)
    years = [int(cell) for cell in cells if re.fullmatch(r"(19|20)\d\d", cell)]
    if numbered or (len(years) > 1 and years == list(range(years[0], years[0] + len(years)))):
        raise TableError(
            f"line {rows[0].line} ({', '.join(cells[:5])}) could be data, or numbers that name the columns; "
            f"pass --no-header or --header {rows[0].line}"
        )
    return False


def _find_header(rows: Sequence[Row], reading: Reading) -> tuple[int | None, int]:
    if reading.header:
        if rows[0].line != reading.header:
            raise TableError(f"--header {reading.header} names an empty line")
        return 0, 1
    if reading.header == 0:
        return None, 0
    if named := named_rows(rows, reading.wanted)[1]:
        # A title may repeat a column's name, so take the last such row before the numbers start.
        numbers = (i for i in range(named[0] + 1, len(rows)) if i not in named and any(map(is_number, rows[i].cells)))
        end = next(numbers, len(rows))
        last = max(i for i in named if i < end)
        return last, last + 1
    header, first = _by_shape(rows, _width(rows))
    if header is None and _numbered_header(rows[first:], reading.wanted):
        return first, first + 1
    return header, first


def find_layout(rows: Sequence[Row], reading: Reading) -> Layout:
    """The layout of a table, from a `sample` of its rows."""
    if not rows:
        raise TableError(f"it has no line {reading.header}" if reading.header else "it is empty")
    header, first = _find_header(rows, reading)
    body = [row for row in rows[first:] if row.line >= (reading.first_line or 0)]
    if header is None:
        start = reading.first_line or (rows[first - 1].line + 1 if first else 1)
        return Layout([f"V{i + 1}" for i in range(_width(body or rows))], 0, start)

    line, names = rows[header].line, [str(cell).strip() for cell in rows[header].cells]
    units = body[0].line if body and reading.first_line is None and _units(body[0].cells) else 0
    width = _width(body) if body else len(names)
    if names[0] == "#" and len(names) == width + 1:  # NumPy's savetxt
        del names[0]
    full = [row.cells for row in body if len(row.cells) == width]
    short = width == len(names) + 1 and not all(empty(cells[-1]) for cells in full)
    # Row names are distinct and on every row. Otherwise the extra cell is a fault, which the reader will name.
    short = short and len({cells[0] for cells in full}) == len(full) and all(len(r.cells) != width - 1 for r in body)
    if short:
        names.insert(0, "")
    while len(names) > width and not names[-1]:
        names.pop()
    if all(blank(cells[len(names) :]) for cells in full):
        names += [""] * (width - len(names))
    above = rows[header - 1] if header and not named_rows(rows, reading.wanted)[0] else Row(-1, [""])
    filled = [sum(not empty(cell) for cell in row.cells) for row in (above, rows[header])]
    doubtful = above.line == line - 1 and filled[0] >= filled[1] and not _REMARK.match(str(above.cells[0]))
    return Layout(names, line, max(reading.first_line or 0, (units or line) + 1), short, units, doubtful)
