"""Recognising a recording's format by its content."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby

import pandas as pd

from gpmpc_codegen.errors import GpmpcError
from gpmpc_codegen.recordings import datasets
from gpmpc_codegen.recordings.plain import REQUIRED, convert_plain, missing_columns, plain_layout
from gpmpc_codegen.recordings.rows import Reading, joined
from gpmpc_codegen.recordings.sources import Source
from gpmpc_codegen.recordings.sumo import is_fcd, read_fcd
from gpmpc_codegen.recordings.table import NoTableError, Table, tidy
from gpmpc_codegen.recordings.tables import read_tables


@dataclass(frozen=True)
class Format:
    name: str
    signature: str  # the columns by which it is known
    convert: Callable[[Table, Reading], pd.DataFrame]
    finish: Callable[[pd.DataFrame, Source, Reading], pd.DataFrame] = lambda rows, *_: rows
    at_front: bool = False  # its positions are the front bumper's


@dataclass(frozen=True, eq=False)
class Part:
    """A file's rows, or a sheet's."""

    format: str
    place: str  # "FILE, line": a row's index follows
    rows: pd.DataFrame
    at_front: bool = False


_PLAIN = Format("plain", "", convert_plain)
_DATASETS = (
    Format("DLR-UT", "timestamp id center_easting center_northing", datasets.convert_dlr_ut, datasets.finish_dlr_ut),
    Format("levelX", "trackId frame xCenter yCenter", datasets.convert_levelx, datasets.finish_levelx),
    Format("SinD", "track_id timestamp_ms x y yaw_rad", datasets.convert_interaction),
    Format("INTERACTION", "track_id timestamp_ms x y", datasets.convert_interaction),
    Format("NGSIM", "Vehicle_ID Global_Time Local_X Local_Y", datasets.convert_ngsim, datasets.finish_ngsim, True),
)


def read_parts(source: Source, reading: Reading) -> Iterator[Part]:
    """Nothing, for a file that only accompanies a recording."""
    if is_fcd(source):
        yield Part("SUMO FCD", f"{source}, line", read_fcd(source, reading))
        return

    def format_of(names: Collection[str]) -> Format | None:
        known = (each for each in _DATASETS if all(tidy(name) in names for name in each.signature.split()))
        return _PLAIN if plain_layout(names, reading.settings) else next(known, None)

    seen: list[Collection[str]] = [()]

    def is_header(names: Collection[str]) -> bool:
        seen.append(names)
        return format_of(names) is not None or datasets.is_levelx_companion(list(names))

    try:
        for header, tables in groupby(
            read_tables(source, is_header, reading.settings.encoding), lambda each: each.header
        ):
            if layout := format_of(header.names):
                pieces = [_at_site(layout.convert(table, reading), reading) for table in tables if len(table.cells)]
                if not pieces:
                    raise GpmpcError(f"{source}: there are no rows under the header. Export the recording again.")
                rows = joined(pieces)
                pieces.clear()
                yield Part(
                    layout.name, header.place, _at_site(layout.finish(rows, source, reading), reading), layout.at_front
                )
    except NoTableError as error:
        if not source.in_archive:
            raise GpmpcError(f"{source}: no known header was found; {error}. {_cure(source, seen, reading)}") from None
        reading.left_out["files in an archive that are not recordings"] += 1


def _cure(source: Source, seen: Sequence[Collection[str]], reading: Reading) -> str:
    """`seen` are the rows that were tried as a header."""
    if source.head(200).lstrip().startswith(b"<"):
        return "The only XML that is read is what SUMO writes with --fcd-output."
    lacking = min((missing_columns(names, reading.settings) for names in seen), key=len)
    return (
        f"A plain table needs the columns {', '.join(REQUIRED)}"
        + (f", and this lacks {' and '.join(map(repr, lacking))}" if len(lacking) < 3 else "")
        + ". Name others under [recordings.columns] in gpmpc.toml, or with options such as --set columns.x=East."
    )


def _at_site(rows: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    if "site" not in rows:
        return rows
    sites, chosen = rows.pop("site").str.lower(), reading.settings.site
    reading.sites |= set(sites.unique()) - {""}
    if chosen is None:
        return rows
    reading.left_out["rows from other sites"] += int((sites != chosen.lower()).sum())
    return rows[sites == chosen.lower()]
