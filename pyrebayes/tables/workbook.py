"""Excel workbooks, which are read whole."""

from __future__ import annotations

import contextlib
import datetime
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import openpyxl
import pyarrow as pa

from pyrebayes.tables.base import Batch, Reading, Table, TableError, choose_part, named_part, parsing
from pyrebayes.tables.cells import CellTable
from pyrebayes.tables.columnar import array_of
from pyrebayes.tables.layout import Row, empty, sample
from pyrebayes.tables.numerals import is_number


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[Any]:
    # Given a file and not a name, openpyxl does not mind the extension.
    with path.open("rb") as file, parsing("an xlsx workbook"):
        yield openpyxl.load_workbook(file, read_only=True, data_only=True)


def _rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # some programs record the wrong ones
    for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
        cells = ["" if value is None else value for value in values]
        while cells and empty(cells[-1]):
            cells.pop()
        yield Row(line, cells)


def _padded(row: Row, width: int) -> Row:
    return Row(row.line, row.cells + [""] * (width - len(row.cells)))


def _column(cells: list[Any]) -> pa.Array:
    # openpyxl gives a date as its midnight.
    if all(cell == "" or (isinstance(cell, datetime.datetime) and cell.time() == datetime.time()) for cell in cells):
        cells = [cell and cell.date() for cell in cells]
    return array_of([None if cell == "" else cell for cell in cells])


class Sheet(CellTable):
    def __init__(self, path: Path, reading: Reading, title: str, rows: Sequence[Row]) -> None:
        super().__init__(path, reading)
        self.title = title
        width = max((len(row.cells) for row in rows), default=0)
        self.lay_out([_padded(row, width) for row in rows])
        self._data: list[Row] | None = None

    def batches(self, columns: Sequence[int]) -> Iterator[Batch]:
        if self._data is None:
            with _opened(self.path) as book:
                rows = list(_rows(book[self.title]))
            # A sheet is never ragged: a note beside the table only widens it.
            self.names += [""] * (max(len(row.cells) for row in rows) - len(self.names))
            self._data = [row for row in (_padded(row, len(self.names)) for row in rows) if self.holds_data(row)]
        return super().batches(columns)

    def _batches(self, columns: Sequence[int]) -> Iterator[Batch]:
        yield self.convert(self._data or [], self._data)

    def last_cells(self, batch: Batch) -> list[Any]:
        return batch.raw[-1].cells

    def columns_of(self, batch: Batch) -> list[pa.Array]:
        rows = batch.raw[: len(batch)]
        return [_column([row.cells[i] for row in rows]) for i in range(len(self.names))]


def open_workbook(path: Path, reading: Reading) -> Table:
    with _opened(path) as book:
        titles = [sheet.title for sheet in book.worksheets if sheet.sheet_state == "visible"]
        if reading.part is not None:
            titles = [named_part([sheet.title for sheet in book.worksheets], reading.part, "sheet")]
        samples = {title: sample(_rows(book[title]), reading) for title in titles}
    if len(samples) > 1:
        samples = {t: rows for t, rows in samples.items() if any(is_number(c) for row in rows for c in row.cells)}
    sheets, faults = {}, []
    for title, rows in samples.items():
        try:
            sheets[title] = Sheet(path, reading, title, rows)
        except TableError as error:
            faults.append(f"sheet {title!r}: {error}")
    if faults:
        raise TableError(faults[0] + ", or choose another sheet with --sheet" * (len(samples) > 1))
    return choose_part(sheets, reading, "sheet")
