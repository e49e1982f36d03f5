"""Lines and tables on the terminal."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

from rich import box
from rich.console import Console
from rich.table import Table

from gpmpc_codegen.report.numbers import Cell, cell

if TYPE_CHECKING:
    from gpmpc_codegen.runtime.timing import Times

console = Console(markup=False, highlight=False, emoji=False)


def say(*lines: str) -> None:
    for line in lines:
        console.print(line, soft_wrap=True)


def table(header: Sequence[str], rows: Iterable[Sequence[Cell]], text_columns: int = 1) -> None:
    drawn = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for number, name in enumerate(header):
        drawn.add_column(name, justify="left" if number < text_columns else "right", overflow="fold")
    for row in rows:
        drawn.add_row(*(cell(value) for value in row))
    console.print(drawn)


def times(title: str, rows: Mapping[str, Times]) -> None:
    table(
        [title, "median", "99%", "worst"],
        ([name, each.median_us, each.p99_us, each.max_us] for name, each in rows.items()),
    )


def warnings(texts: Iterable[str]) -> list[str]:
    return [f"Warning: {text}" for text in texts]
