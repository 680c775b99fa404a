"""CSV, TSV and their kin, read in bounded memory."""

from __future__ import annotations

import contextlib
import itertools
import re
from collections.abc import Generator, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from pyarrow import csv

from pyrebayes.arrays import Array
from pyrebayes.cli.tables import decoding, packing
from pyrebayes.cli.tables.dialect import Record, sniff
from pyrebayes.cli.tables.layout import Row
from pyrebayes.cli.tables.numerals import MISSING, CellError
from pyrebayes.cli.tables.table import Batch, Reading, TableError
from pyrebayes.cli.tables.typed import array_of, spelt
from pyrebayes.cli.tables.untyped import UntypedTable

_SNIFF_BYTES = 1 << 18
#: A block has about this many lines at most, since writing it takes several objects a line.
_BLOCK_LINES = 1 << 18
#: A block that Arrow refuses is tried again in pieces of this size, so one odd line costs little.
_PIECE_BYTES = 1 << 17


class Stretch(NamedTuple):
    """Part of a file. A pass's stretches add up to all of it."""

    block: bytes
    line: int
    #: Arrow read it: each line is a record, and each data row has the table's width.
    regular: bool = False


def _line_count(block: bytes) -> int:
    codes = np.frombuffer(block, np.uint8)
    count = int(np.count_nonzero(codes == 10))
    if b"\r" in block:
        returns = codes == 13
        count += int(np.count_nonzero(returns) - np.count_nonzero(returns[:-1] & (codes[1:] == 10)))
    return count + (not block.endswith((b"\n", b"\r")))


def _last_line(block: bytes) -> bytes:
    end = len(block) - (2 if block.endswith(b"\r\n") else 1)
    start = block.rfind(b"\n", 0, end) + 1
    return block[max(start, block.rfind(b"\r", start, end) + 1) :]


def _pieces(block: bytes) -> Iterator[bytes]:
    start = 0
    while start < len(block):
        end = block.find(b"\n", start + _PIECE_BYTES) + 1 or len(block)
        yield block[start:end]
        start = end


def _after_lines(block: bytes, count: int) -> int:
    ends = itertools.islice(re.finditer(rb"\r\n|\r|\n", block), count - 1, None)
    return next((end.end() for end in ends), len(block))


class TextTable(UntypedTable):
    unit = "line"

    def __init__(self, path: Path, reading: Reading) -> None:
        super().__init__(path, reading)
        self.encoding = decoding.find_encoding(packing.first_bytes(path, reading.member), reading.encoding)
        start, self._line, self._rest = b"", 1, b""
        with contextlib.closing(self._blocks(_SNIFF_BYTES)) as blocks:
            for block, _ in blocks:
                start, self._line = start + block, self._line + _line_count(block)
                if self._line > 21 + max(reading.header or 0, reading.first_line or 0):
                    break
        self.dialect, rows, note = sniff(start, reading)
        self.sep = self.dialect.sep
        self._block_bytes = min(decoding.BLOCK_BYTES, max(1, _BLOCK_LINES * len(start) // _line_count(start)))
        self.lay_out(rows)
        if note:
            self.notes["layout"] = note
        header = start.splitlines()[self.layout.header - 1] if self.layout.header else b""
        self._guessed_names = not decoding.is_utf8(header)

    def _blocks(self, size: int) -> Generator[tuple[bytes, float]]:
        try:
            yield from decoding.blocks(self.path, self.reading.member, self.encoding, size)
        except decoding.LongLineError:
            limit = f"the limit of {decoding.LONGEST_LINE >> 20} MiB"
            raise TableError(f"line {self._line} is longer than {limit}; put each row on a line of its own") from None

    def describe_columns(self) -> str:
        advice = ". The header is not UTF-8 and was read as cp1252; --encoding names another code page"
        return super().describe_columns() + advice * self._guessed_names

    def row(self, record: Record) -> Row:
        # A lone pair of quotes is how pandas keeps a missing value from looking like a blank line.
        return Row(record.line, ["NA"]) if record.body == b'""' and len(self.names) == 1 else self.dialect.row(record)

    def records(self, stretch: Stretch) -> list[Record]:
        return self.dialect.records(stretch.block, stretch.line, lenient=True)[0]

    def last_cells(self, batch: Batch) -> list[Any]:
        stretch, line = batch.raw, int(batch.lines[-1])
        if stretch.regular and line == stretch.line + _line_count(stretch.block) - 1:
            stretch = Stretch(_last_line(stretch.block), line)
        return next(self.row(record).cells for record in self.records(stretch) if record.line == line)

    def _own_up_to_guess(self, line: int, texts: Sequence[str]) -> None:
        """For text that was not UTF-8, and is about to be written as if it were cp1252."""
        for text in (text for text in texts if not text.isascii()):
            declared = self.reading.encoding or self.encoding.mark
            if declared or not decoding.looks_western(text):
                cause = "is not valid UTF-8" if declared else f"is not UTF-8, and as cp1252 it has {text!r:.40}"
                advice = "correct it" if self.encoding.mark else "name its code page with --encoding, such as cp1251"
                raise TableError(f"line {line} {cause}; {advice}, or write CSV, which keeps the bytes")
            self.notes.setdefault(
                "encoding",
                f"line {line} is not UTF-8, and was read as cp1252 ({text!r:.40}); --encoding names another code page",
            )

    def columns_of(self, batch: Batch) -> list[pa.Array]:
        lines = set(map(int, batch.lines))
        records = [record for record in self.records(batch.raw) if record.line in lines]
        rows = [self.row(record).cells for record in records]
        numbers = batch.values.keys() - self.labels.keys() - self.lenient
        if self._guessed_names:
            self._own_up_to_guess(self.layout.header, self.names)
        if not decoding.is_utf8(batch.raw.block):
            for record, cells in zip(records, rows, strict=True):
                if not decoding.is_utf8(record.body):
                    self._own_up_to_guess(record.line, [cell for i, cell in enumerate(cells) if i not in numbers])
        return [
            array_of(batch.values[i]) if i in numbers else spelt(r[i] if i < len(r) else None for r in rows)
            for i in range(len(self.names))
        ]

    def _batches(self, columns: Sequence[int]) -> Iterator[Batch]:
        self._line, self._rest = 1, b""
        for block, progress in self._blocks(self._block_bytes):
            if self._line < self.layout.start:
                cut = _after_lines(block, self.layout.start - self._line)
                yield self._aside(block[:cut], progress)
                block = block[cut:]
            if block and (batch := self._quickly(block, progress)) is not None:
                yield batch
                continue
            for piece in _pieces(block):
                batch = self._quickly(piece, progress)
                yield self._carefully(piece, progress) if batch is None else batch
        if self._rest:
            raise self._unclosed()

    def _aside(self, block: bytes, progress: float) -> Batch:
        """Lines above or below the data."""
        batch = self.convert([], Stretch(block, self._line), progress)
        self._line += _line_count(block)
        return batch

    def _unclosed(self) -> TableError:
        return TableError(
            f"line {self._line} opens a quote that is never closed; "
            "correct it, or pass --no-quotes to read quotes as ordinary characters"
        )

    def _carefully(self, block: bytes, progress: float) -> Batch:
        block, line = self._rest + block, self._line
        records, self._rest, self._line = self.dialect.records(block, line)
        if self._rest and self._line > (self.reading.last_line or self._line):
            self._rest, self._line = b"", line + _line_count(block)
        if len(self._rest) > decoding.LONGEST_LINE:
            raise self._unclosed()
        stretch = Stretch(block[: len(block) - len(self._rest)], line)
        return self.convert(filter(self.holds_data, map(self.row, records)), stretch, progress)

    def _quickly(self, block: bytes, progress: float) -> Batch | None:
        """The block by Arrow, if each of its lines is a full row of plain numbers or is blank."""
        if self._rest:
            return None
        last = self.reading.last_line
        if last is not None and self._line > last:
            return self._aside(block, progress)
        count = _line_count(block)
        quoted = self.reading.quotes and b'"' in block
        if self._line + count - 1 > (last or np.inf) or (quoted and not self.dialect.closed(_last_line(block))):
            return None
        values = self._parse(block, quoted)
        if values is None or any(len(column) != count for column in values.values()):
            return None
        batch = Batch(values, range(self._line, self._line + count), Stretch(block, self._line, True), progress)
        first, *others = (column for c, column in values.items() if c not in self.labels)
        void = np.flatnonzero(np.isnan(first))
        for column in others:
            void = void[np.isnan(column[void])]
        if void.size:
            texts = block.splitlines()
            rows = {text: self.row(Record(self._line, text, b"")) for text in {texts[i] for i in void}}
            blank = {text for text, row in rows.items() if not self.holds_data(row)}
            kept = np.delete(np.arange(count), [i for i in void if texts[i] in blank])
            batch.values, batch.lines = {c: column[kept] for c, column in values.items()}, kept + self._line
        self._line += count
        return batch

    def _parse(self, block: bytes, quoted: bool) -> dict[int, Array] | None:
        values: dict[int, Array] = {}
        marks = {column: numerals.mark for column, numerals in self.numerals.items() if column not in self.labels}
        # Arrow's threads may let go of their input after the call, which aborts an exiting Python that owns it.
        owned = pa.allocate_buffer(len(block))
        pa.FixedSizeBufferWriter(owned).write(block)
        for mark in set(marks.values()):
            types = {str(column): pa.float64() for column in marks if marks[column] == mark}
            types |= {str(column): pa.binary() for column in self.numerals.keys() - marks.keys() - values.keys()}
            try:
                table = csv.read_csv(
                    pa.BufferReader(owned),
                    csv.ReadOptions(column_names=list(map(str, range(len(self.names))))),
                    csv.ParseOptions(
                        delimiter=self.sep,
                        quote_char=quoted and '"',
                        newlines_in_values=quoted,
                        ignore_empty_lines=False,
                    ),
                    csv.ConvertOptions(
                        include_columns=list(types),
                        column_types=types,
                        null_values=[*MISSING, *self.reading.na],
                        # Until a column's mark is known, only whole numbers may pass.
                        decimal_point=mark or "\x1e",
                    ),
                )
                for name in types:
                    values[int(name)] = table[name].to_numpy() if int(name) in marks else self._coded(table, name)
            except (pa.ArrowInvalid, CellError):
                return None
        return values

    def _coded(self, table: pa.Table, name: str) -> Array:
        coded = table[name].combine_chunks().dictionary_encode()
        cells = list(map(decoding.readable, coded.dictionary.to_pylist()))
        if any(cell.lstrip().startswith('"') for cell in cells):
            raise CellError("Arrow keeps quotes that follow a space")
        return np.array(list(map(self.labels[int(name)].read, cells)))[coded.indices.to_numpy()]
