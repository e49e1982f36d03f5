"""Delimited text as people save it: any common encoding, separator and decimal mark."""

import codecs
import csv
import io
import re
from collections.abc import Callable, Collection
from dataclasses import dataclass
from pathlib import Path

import charset_normalizer
import numpy as np
import pandas as pd

from gpmpc_codegen.arrays import Array
from gpmpc_codegen.errors import GpmpcError

_SEPARATORS = ",;\t|"
_HEADER_WITHIN = 50  # lines
_MISSING = ["", "nan", "na", "n/a", "#n/a", "null", "none"]
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@dataclass(frozen=True, eq=False)
class Table:
    """Cells as text, under tidy column names, indexed by their line in the file."""

    path: Path
    cells: pd.DataFrame

    def has(self, *columns: str) -> bool:
        return all(column in self.cells for column in columns)

    def text(self, column: str) -> pd.Series:
        return self.cells[column].str.strip()

    def numbers(self, column: str) -> Array:
        """A column as numbers, with NaN for an empty cell."""
        try:
            return self.cells[column].to_numpy(dtype=float)
        except ValueError:
            text = self.text(column)
        plain = text.str.replace(",", ".").str.replace("\N{MINUS SIGN}", "-")
        values = pd.to_numeric(plain, errors="coerce")
        self.refuse(values.isna() & ~text.str.lower().isin(_MISSING), column, "a number")
        if text.str.contains(",", regex=False).any() and (points := text.str.contains(".", regex=False)).any():
            self.refuse(points, column, "written with a decimal comma, as others in its column are")
        return values.to_numpy(dtype=float)

    def refuse(self, wrong: pd.Series, column: str, expected: str) -> None:
        if wrong.any():
            line = wrong.idxmax()
            raise GpmpcError(
                f"{self.path}, line {line}: '{self.cells.at[line, column][:40]}' in column '{column}' "
                f"is not {expected}. Correct the cell or remove the row."
            )


def tidy(name: str) -> str:
    return re.sub(r"[\s_-]+", "_", name.strip(" \t\"'\ufeff\xa0").lower())


def read_table(path: Path, is_header: Callable[[Collection[str]], bool], expected: str) -> Table:
    """Read the table under the first line that `is_header` accepts."""
    stream = io.StringIO(_decode(path), newline=None)
    first_line = ""
    for number in range(1, _HEADER_WITHIN + 1):
        line = stream.readline(1 << 16)
        first_line = first_line or line.strip()
        for separator in _SEPARATORS:
            names = [tidy(name) for name in next(csv.reader([line], delimiter=separator), [])]
            if is_header(names):
                return Table(path, _cells(path, stream, separator, names, number))
    found = f"it starts with '{first_line[:80]}'" if first_line else "it is empty"
    raise GpmpcError(f"{path}: no known header was found; {found}. {expected}")


def _decode(path: Path) -> str:
    raw = path.read_bytes()
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8-sig")
    try:
        if "\0" not in (text := raw.decode(encoding)):
            return text
    except UnicodeDecodeError:
        pass
    guess = charset_normalizer.from_bytes(raw, cp_isolation=["cp1252", "utf_16_le", "utf_16_be"]).best()
    if guess is None or "\0" in str(guess):
        raise GpmpcError(f"{path}: this is not a text table in UTF-8, UTF-16 or Windows-1252. Save it as CSV in UTF-8.")
    return str(guess)


def _cells(path: Path, stream: io.StringIO, separator: str, names: list[str], header_line: int) -> pd.DataFrame:
    if twice := sorted({name for name in names if name and names.count(name) > 1}):
        raise GpmpcError(f"{path}, line {header_line}: the column '{twice[0]}' appears twice. Remove or rename one.")
    # One spare column takes a trailing separator, and shows rows that have a cell too many.
    columns = [name or f"unnamed {index}" for index, name in enumerate([*names, ""])]
    body = io.StringIO(separator * len(names) + "\n" + stream.read())
    try:
        cells = pd.read_csv(
            body, sep=separator, names=columns, dtype=object, na_filter=False, skip_blank_lines=False, index_col=False
        )
    except pd.errors.ParserError as error:
        row = re.search(r"(line|row) (\d+)", str(error))
        place = f", line {int(row[2]) + header_line - (row[1] == 'line')}" if row else ""
        raise GpmpcError(f"{path}{place}: the row does not match the header. Check its cells and quotes.") from None
    cells.index += header_line
    if (too_long := cells.pop(columns[-1]) != "").any():
        raise GpmpcError(
            f"{path}, line {too_long.idxmax()}: the row has more cells than the header. "
            "If numbers have decimal commas, separate the cells with semicolons."
        )
    return cells[np.any(cells.to_numpy() != "", axis=1)]
