"""Parquet files and Excel workbooks."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain, islice
from typing import Any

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

_WIDEST_SHEET = 200  # columns


@contextmanager
def _naming_damage(source: Source, kind: str) -> Iterator[None]:
    try:
        yield
    except GpmpcError:
        raise
    except Exception as error:  # neither library has a closed set of errors for a damaged file
        raise GpmpcError(f"{source}: this is not an intact {kind} ({str(error)[:120]!r}). Export it again.") from None


def read_parquet(source: Source, is_header: IsHeader) -> Iterator[Table]:
    from pyarrow import parquet

    with source.open() as stream, _naming_damage(source, "Parquet file"):
        file = parquet.ParquetFile(stream, page_checksum_verification=True)
        written = [field.name for field in file.schema_arrow if not field.type.num_fields]  # not lists or records
        if not is_header([tidy(name) for name in written]):
            raise NoTableError(f"its columns are {', '.join(written)[:160]!r}")
        check_row_count(source, file.metadata.num_rows)
        header, done = Header.of(f"{source}, row", 0, written), 0
        for batch in file.iter_batches(ROWS_AT_ONCE, columns=written, use_threads=False):
            cells = batch.to_pandas(ignore_metadata=True).set_axis(list(header.names), axis=1)
            yield Table(header, cells.set_axis(range(done + 1, (done := done + len(cells)) + 1)))


def read_workbook(source: Source, is_header: IsHeader) -> Iterator[Table]:
    """Every sheet that has a header. A formula gives the value that was saved with it, and is never evaluated."""
    import openpyxl

    found, starts = False, []
    with source.open() as stream, _naming_damage(source, "workbook"):
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which do not matter here
            sheets = openpyxl.load_workbook(stream, read_only=True, data_only=True).worksheets
        for sheet in sheets:
            sheet.reset_dimensions()  # some programs state them wrongly
            rows = sheet.iter_rows(values_only=True)
            top = list(islice(rows, HEADER_WITHIN))
            filled = [[str(cell) for cell in row[:_WIDEST_SHEET] if cell is not None] for row in top]
            widest = max([[], *filled], key=len)
            starts.append(f"sheet '{sheet.title}' has {', '.join(widest)[:120]!r}")
            for table in _sheet(f"{source}, sheet '{sheet.title}', row", chain(top, rows), is_header):
                found = True
                yield table
    if not found:
        raise NoTableError("; ".join(starts[:5]))


def _sheet(place: str, rows: Iterator[Any], is_header: IsHeader) -> Iterator[Table]:
    def words(row: Any) -> list[str]:
        return ["" if cell is None else str(cell) for cell in row[:_WIDEST_SHEET]]

    for number, row in enumerate(islice(rows, HEADER_WITHIN), start=1):
        if is_header([tidy(name) for name in words(row)]):
            if first_repeated(words(row)) is not None:
                yield from unfolded(place, number, words(row), rows)
                return
            following = next(rows, ())
            has_units = is_row_of_units(words(following))
            header = Header.of(place, number, words(row), words(following) if has_units else ())
            body = (each[:_WIDEST_SHEET] for each in chain([] if has_units else [following], rows))
            done = number + has_units
            while piece := list(islice(body, ROWS_AT_ONCE)):
                check_row_count(place.rpartition(",")[0], done)
                lines = range(done + 1, (done := done + len(piece)) + 1)
                cells = pd.DataFrame(piece, lines, dtype=object).reindex(columns=range(len(header.names)))
                yield Table(header, cells.set_axis(list(header.names), axis=1).dropna(how="all"))
            return
