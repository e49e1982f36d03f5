"""Delimited text as people save it: any common encoding, separator and line end, under any title."""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from itertools import islice
from typing import IO

import numpy as np
import pandas as pd

from gpmpc_codegen.errors import GpmpcError
from gpmpc_codegen.junction.recordings.sources import Source, check_row_count
from gpmpc_codegen.junction.recordings.table import (
    HEADER_WITHIN,
    ROWS_AT_ONCE,
    Header,
    IsHeader,
    NoTableError,
    Table,
    is_row_of_units,
    tidy,
)
from gpmpc_codegen.junction.recordings.vehicle_rows import first_repeated, unfolded

_SEPARATORS = ",;\t| "
_BLOCK = 1 << 20  # bytes
_LONGEST_LINE = 16  # blocks: a row may hold all the samples of a vehicle that was parked for an hour
_WESTERN = "cp1252"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def marked_encoding(head: bytes) -> str | None:
    """What a byte-order mark says, or the zeros of UTF-16 without one."""
    for offset, name in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[offset:400:2].count(0) > len(head[:400]) / 4 > head[1 - offset : 400 : 2].count(0) * 10:
            return next((name for mark, name in _MARKS if head.startswith(mark)), name)
    return next((name for mark, name in _MARKS if head.startswith(mark)), None)


def read_delimited(source: Source, is_header: IsHeader, encoding: str | None) -> Iterator[Table]:
    """The table under the first line that `is_header` accepts, in pieces."""
    head = source.head(_BLOCK)
    stated = marked_encoding(head) or encoding
    if "\0" in head.decode(stated or "utf-8", errors="replace"):
        raise NoTableError("it is not text")
    usual = stated or "utf-8"
    # The header is looked for first, so that a large file of another kind is refused at once.
    try:
        _find_header(head.decode(usual, errors="replace"), is_header)
    except NoTableError:
        if stated:
            raise
        _find_header(head.decode(_WESTERN, errors="replace"), is_header)
    if guessed := (fault := _first_undecodable_line(source, usual)) is not None:
        if stated:
            raise GpmpcError(f"{source}, line {fault}: this is not {stated}. Save the file again, as UTF-8.")
        _first_undecodable_line(source, "latin-1")  # for the limits
    chosen = _WESTERN if guessed else usual
    number, separator, written, below = _find_header(head.decode(chosen, errors="replace"), is_header)
    with source.open() as raw:
        text = io.TextIOWrapper(raw, chosen, errors="replace")
        skipped, place = len(list(islice(text, number + bool(below)))), f"{source}, line"
        if first_repeated(written) is None:
            yield from _pieces(Header.of(place, number, written, below, guessed), text, separator, skipped)
        else:
            yield from unfolded(place, skipped, written, _rows(text, separator, place, skipped))


def _cells(line: str, separator: str) -> list[str]:
    return (
        line.split() if separator == " " else next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    )


def _rows(text: IO[str], separator: str, place: str, skipped: int) -> Iterator[list[str]]:
    for number, line in enumerate(text, start=skipped + 1):
        try:
            yield _cells(line, separator)
        except csv.Error:
            raise GpmpcError(
                f"{place} {number}: the row does not match the header. Check its cells and quotes."
            ) from None


def _find_header(start: str, is_header: IsHeader) -> tuple[int, str, list[str], list[str]]:
    """Its line's number, the separator, its cells, and the units in the line below if there are any."""
    lines = [line[: 1 << 16] for line in islice(io.StringIO(start, newline=None), HEADER_WITHIN + 1)]

    for number, (line, following) in enumerate(zip(lines, [*lines[1:], ""], strict=False), start=1):
        for separator in _SEPARATORS:
            if is_header([tidy(name) for name in _cells(line, separator)]):
                below = _cells(following, separator)
                return number, separator, _cells(line, separator), below if is_row_of_units(below) else []
    first = next((line.strip() for line in lines if line.strip()), "")
    raise NoTableError(f"it starts with {first[:160]!r}" if first else "it is empty")


def _first_undecodable_line(source: Source, encoding: str) -> int | None:
    """One quick pass, which also holds the file to the limits before any of it is kept."""
    decoder, lines, unbroken = codecs.getincrementaldecoder(encoding)(), 1, 0
    with source.open() as stream:
        while block := stream.read(_BLOCK):
            try:
                text = decoder.decode(block)
            except UnicodeError as error:
                return lines + block.count(b"\n", 0, getattr(error, "start", 0))
            ends = text.count("\n") or text.count("\r")
            unbroken = 0 if ends else unbroken + 1
            if "\0" in text or unbroken > _LONGEST_LINE:
                line = lines + text.count("\n", 0, max(text.find("\0"), 0))
                raise GpmpcError(f"{source}, line {line}: from here on it is not a text table. Export it again.")
            check_row_count(source, lines := lines + ends)
    return None


class _Prefixed(io.TextIOBase):
    def __init__(self, prefix: str, rest: IO[str]) -> None:
        self._prefix, self._rest = prefix, rest

    def read(self, size: int | None = -1) -> str:
        prefix, self._prefix = self._prefix, ""
        return prefix + self._rest.read(-1 if size is None else size)


def _pieces(header: Header, text: IO[str], separator: str, skipped: int) -> Iterator[Table]:
    # One spare column takes a trailing separator, and shows rows that have a cell too many. pandas learns the width
    # from the first row, so it is given an empty one.
    columns = [*header.names, "spare column"]
    options = {
        "dtype": object,
        "na_filter": False,
        "skip_blank_lines": False,
        "skipinitialspace": True,
        "index_col": False,
    }
    body = _Prefixed(separator.join(['""'] * len(columns)) + "\n", text)
    try:
        for cells in pd.read_csv(
            body, sep=separator.replace(" ", r"\s+"), names=columns, chunksize=ROWS_AT_ONCE, **options
        ):
            cells.index += skipped
            if (too_long := cells.pop(columns[-1]) != "").any():
                raise GpmpcError(
                    f"{header.place} {too_long.idxmax()}: the row has more cells than the header. "
                    "If numbers have decimal commas, separate the cells with semicolons."
                )
            blank = cells.iloc[:, 0].to_numpy() == ""
            blank[blank] = np.all(cells[blank].to_numpy() == "", axis=1)
            yield _without_headers(header, cells[~blank])
    except pd.errors.ParserError as error:
        row = re.search(r"(line|row) (\d+)", str(error))
        line = int(row[2]) - (row[1] == "line") if row else 1
        raise GpmpcError(
            f"{header.place} {line + skipped}: the row does not match the header. Check its cells and quotes. "
            "If numbers have decimal commas, separate the cells with semicolons."
        ) from None


def _without_headers(header: Header, cells: pd.DataFrame) -> Table:
    key = next(name for name in reversed(header.names) if not name.startswith("unnamed"))
    alike = cells[cells[key].isin([header.names[key], header.names[key] + " "])]
    lines = [line for line, *row in alike.itertuples() if all(tidy(each) in ("", *header.names) for each in row[1:])]
    units = [line + 1 for line in lines if line + 1 in cells.index and is_row_of_units(list(cells.loc[line + 1]))]
    return Table(header, cells.drop([*lines, *units]) if lines else cells, tuple(lines))
