"""Some rows of a table, and how its cells become numbers, times and text."""

import re
import unicodedata
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gpmpc_codegen.arrays import Array
from gpmpc_codegen.errors import GpmpcError
from gpmpc_codegen.progress import log

HEADER_WITHIN = 50  # rows
ROWS_AT_ONCE = 50_000  # cells are bulky as text, so a file is converted piece by piece

IsHeader = Callable[[Collection[str]], bool]

_MISSING = ["", "-", "nan", "na", "n/a", "#n/a", "null", "none"]
_WITH_UNIT = re.compile(r"(.+?)\s*[\[(]([^\[\]()]*)[\])]")


class NoTableError(GpmpcError):
    """There is no header that was asked for. The message says what there is."""


def tidy(name: str) -> str:
    """A column's name without its case, its padding, its word breaks and a unit in brackets."""
    bare = name.strip().strip("\"'\ufeff")
    return re.sub(r"[\s_\u200b#-]+", "", found[1] if (found := _WITH_UNIT.fullmatch(bare)) else bare).lower()


@dataclass(frozen=True)
class Header:
    place: str  # "FILE, line" or "FILE, row": a number follows
    names: dict[str, str]  # as they are written, by their tidy names
    units: dict[str, str]  # where the file states them
    guessed_encoding: bool = False

    @staticmethod
    def of(
        place: str, number: int, written: Sequence[str], below: Sequence[str] = (), guessed: bool = False
    ) -> "Header":
        """`below` is the next row, if it holds units."""
        keys = [tidy(name) or f"unnamed {index}" for index, name in enumerate(written)]
        if twice := [name for name, key in zip(written, keys, strict=True) if keys.count(key) > 1]:
            raise GpmpcError(f"{place} {number}: the column '{twice[0].strip()}' appears twice. Remove or rename one.")
        names = {key: name.strip() for key, name in zip(keys, written, strict=True)}
        units = {key: unit.strip(" []()") for key, unit in zip(keys, below, strict=False)}
        units |= {key: found[2].strip() for key, name in names.items() if (found := _WITH_UNIT.fullmatch(name))}
        return Header(place, names, {key: unit for key, unit in units.items() if unit not in ("", "-")}, guessed)


def is_row_of_units(cells: Sequence[str]) -> bool:
    words = [cell.strip(" []()").lower() for cell in cells]
    return not re.search(r"\d", re.sub(r"s\^?2", "", " ".join(words))) and bool({"s", "ms", "m", "ft"} & set(words))


@dataclass(frozen=True, eq=False)
class Table:
    header: Header
    cells: pd.DataFrame  # under the tidy names, indexed by line
    repeated_headers: tuple[int, ...] = ()  # the lines at which files were joined end to end

    def has(self, *columns: str) -> bool:
        return all(tidy(column) in self.cells for column in columns)

    def text(self, column: str) -> pd.Series:
        """As categories, since the same few ids and labels fill millions of rows."""
        codes, distinct = pd.factorize(self.cells[tidy(column)])
        # A spreadsheet or a column with gaps turns the id 12 into 12.0.
        words = [re.sub(r"^(\d+)\.0$", r"\1", unicodedata.normalize("NFC", str(each).strip())) for each in distinct]
        return pd.Series(pd.Categorical([*words, ""])[codes], self.cells.index)  # an empty cell has the code -1

    def labels(self, column: str) -> pd.Series:
        """Text that is shown to people, so that a wrong guess at its encoding would matter."""
        labels = self.text(column)
        if self.header.guessed_encoding and (foreign := [each for each in labels.cat.categories if not each.isascii()]):
            odd = [each for each in foreign if re.search(r"[^\0-\x7f]{3}|[^\0-\x7f\xc0-\xff]", each)]
            self.refuse(labels.isin(odd), column, "Western European text", "Save as UTF-8, or set recordings.encoding")
            log.warning(
                "%s: it is not UTF-8, so '%s' was read as Windows-1252.",
                self.header.place.rpartition(",")[0],
                foreign[0],
            )
        return labels

    def numbers(self, column: str) -> Array:
        """With NaN for an empty cell."""
        try:
            return self.cells[tidy(column)].to_numpy(dtype=float)
        except (ValueError, TypeError):
            text = self._as_text(column)
        plain = text.str.replace("[ '\xa0\u202f\u2019](?=\\d\\d\\d)", "", regex=True).str.replace("\N{MINUS SIGN}", "-")
        commas, points = (plain.str.contains(mark, regex=False) for mark in ",.")
        if _groups_thousands(plain, ",", "."):
            plain = plain.str.replace(",", "")
        elif _groups_thousands(plain, ".", ","):
            plain = plain.str.replace(".", "").str.replace(",", ".")
        elif commas.any():
            self.refuse(points, column, "written with a decimal comma, as others in its column are")
            plain = plain.str.replace(",", ".")
        values = pd.to_numeric(plain, errors="coerce")
        self.refuse(values.isna() & ~text.str.lower().isin(_MISSING), column, "a number")
        return values.to_numpy(dtype=float)

    def seconds(self, column: str, unit: float = 1.0) -> Array:
        """Numbers in a `unit` of so many seconds, or dates in ISO 8601, or times of day."""
        cells = self.cells[tidy(column)]
        if cells.dtype.kind == "m":
            return cells.dt.total_seconds().to_numpy()
        if 2 * sum(":" in str(cell) for cell in cells.iloc[:100]) < len(cells.iloc[:100]):
            return unit * self.numbers(column)
        text = self.text(column)
        distinct = text.cat.categories.str.replace(",", ".")
        dated = distinct.where(~distinct.str.match(r"\d\d:"), "1970-01-01T" + distinct)
        stamps = pd.to_datetime(dated, format="ISO8601", utc=True, errors="coerce")
        values = (stamps - pd.Timestamp("1970-01-01", tz="UTC")).total_seconds().to_numpy()[text.cat.codes]
        self.refuse(np.isnan(values) & (text != ""), column, "a time in ISO 8601")
        return values

    def refuse(
        self, wrong: pd.Series, column: str, expected: str, cure: str = "Correct the cell or remove the row"
    ) -> None:
        if wrong.any():
            row, key = int(np.argmax(wrong)), tidy(column)  # by position, since one line may hold many rows
            raise GpmpcError(
                f"{self.header.place} {self.cells.index[row]}: '{str(self.cells[key].iloc[row])[:40]}' in column "
                f"'{self.header.names[key]}' is not {expected}. {cure}."
            )

    def _as_text(self, column: str) -> pd.Series:
        return self.cells[tidy(column)].map(lambda cell: "" if cell is None else str(cell).strip()).astype(object)


def _groups_thousands(text: pd.Series, mark: str, decimal: str) -> bool:
    """Only if some cell proves it, by having the mark twice or a decimal mark too. "1,234" alone is a fraction."""
    separator, other = re.escape(mark), re.escape(decimal)
    marked = text[text.str.contains(mark, regex=False)]
    fits = marked.str.fullmatch(rf"[-+]?\d{{1,3}}({separator}\d{{3}})+({other}\d*)?").all()
    return bool(fits and marked.str.contains(f"{separator}.*[.,]").any())
