"""Recognising a recording's format by its content."""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np
import pandas as pd

from gpmpc_codegen.errors import GpmpcError
from gpmpc_codegen.junction.recordings import datasets, signals, sumo
from gpmpc_codegen.junction.recordings.plain import REQUIRED, convert_plain, missing_columns, plain_layout
from gpmpc_codegen.junction.recordings.rows import Reading, joined
from gpmpc_codegen.junction.recordings.sources import Source, refuse_pointer
from gpmpc_codegen.junction.recordings.table import Header, NoTableError, Table, tidy
from gpmpc_codegen.junction.recordings.tables import read_tables
from gpmpc_codegen.junction.recordings.vehicle_rows import PNEUMA
from gpmpc_codegen.junction.recordings.xml_files import root_tag


@dataclass(frozen=True)
class Format:
    name: str
    signature: str  # the columns by which it is known
    convert: Callable[[Table, Reading], pd.DataFrame]
    finish: Callable[[pd.DataFrame, Source, Reading], pd.DataFrame] = lambda rows, *_: rows


@dataclass(frozen=True, eq=False)
class Part:
    """A file's rows, or a sheet's."""

    format: str
    place: str  # "FILE, line": a row's index follows
    rows: pd.DataFrame

    @property
    def dataset(self) -> str | None:
        return self.format if any(self.format == each.name for each in _DATASETS) else None


_PLAIN = Format("plain", "", convert_plain)
_SUMO = Format(sumo.FORMAT, "", sumo.convert_fcd, sumo.finish_fcd)
_DATASETS = (
    Format("DLR-UT", "timestamp id center_easting center_northing", datasets.convert_dlr_ut, datasets.finish_dlr_ut),
    Format("levelX", "trackId frame xCenter yCenter", datasets.convert_levelx, datasets.finish_levelx),
    Format("SinD", "track_id timestamp_ms x y yaw_rad", datasets.convert_interaction),
    Format("INTERACTION", "track_id timestamp_ms x y", datasets.convert_interaction),
    Format("NGSIM", "Vehicle_ID Global_Time Local_X Local_Y", datasets.convert_ngsim, datasets.finish_ngsim),
    Format("pNEUMA", PNEUMA, datasets.convert_drone_survey),
    Format("DataFromSky", "Track_ID Type Traveled_Dist. Time", datasets.convert_drone_survey),
)


def read_parts(source: Source, reading: Reading) -> Iterator[Part]:
    """Nothing, for a file that only accompanies a recording. Signals' states go into `reading`."""
    refuse_pointer(source)
    if (root := root_tag(source)) == "fcd-export":
        yield Part(_SUMO.name, f"{source}, line", _SUMO.finish(sumo.parse_fcd(source), source, reading))
        return
    if root == "tlsStates":
        reading.signals += signals.read_sumo_signals(source)
        return

    def format_of(names: Collection[str]) -> Format | None:
        if sumo.fcd_prefix(names) is not None and not plain_layout(names, reading.settings):
            return _SUMO
        known = (each for each in _DATASETS if all(tidy(name) in names for name in each.signature.split()))
        return _PLAIN if plain_layout(names, reading.settings) else next(known, None)

    seen: list[Collection[str]] = [()]

    def is_header(names: Collection[str]) -> bool:
        seen.append(names)
        return bool(format_of(names) or signals.signal_format(names)) or datasets.is_levelx_companion(list(names))

    try:
        for header, tables in groupby(
            read_tables(source, is_header, reading.settings.encoding), lambda each: each.header
        ):
            if layout := format_of(header.names):
                yield _part(layout, header, tables, source, reading)
            elif signals.signal_format(header.names):
                reading.signals += signals.read_signal_tables(source, list(tables))
    except NoTableError as error:
        if not source.in_archive:
            raise GpmpcError(f"{source}: no known header was found; {error}. {_cure(source, seen, reading)}") from None
        reading.left_out["files in an archive that are not recordings"] += 1


def _part(layout: Format, header: Header, tables: Iterable[Table], source: Source, reading: Reading) -> Part:
    if layout is _PLAIN and sumo.fcd_prefix(header.names) is not None:
        reading.note(
            source,
            "it is SUMO's, and recordings.columns takes its front bumpers for centres. Remove those keys.",
        )
    pieces, joints = [], list[int]()
    for table in tables:
        joints += table.repeated_headers
        pieces += [_at_site(layout.convert(table, reading), reading)] if len(table.cells) else []
    if not pieces:
        raise GpmpcError(f"{source}: there are no rows under the header. Export the recording again.")
    rows = joined(pieces)
    pieces.clear()
    if joints:
        rows = _told_apart(rows, joints)
        reading.left_out["repeated headers"] += len(joints)
    return Part(layout.name, header.place, _at_site(layout.finish(rows, source, reading), reading))


def _told_apart(rows: pd.DataFrame, joints: Sequence[int]) -> pd.DataFrame:
    """Files that were joined end to end are recordings of their own if their ids and clocks start again."""
    keys = [key for key in ("recording", "track_id", "t") if key in rows]
    placed = rows[[*keys, "x", "y"]].assign(section=np.searchsorted(joints, rows.index))
    if not placed.drop_duplicates([*keys, "x", "y"]).drop_duplicates([*keys, "section"]).duplicated(keys).any():
        return rows
    return rows.assign(recording=placed.groupby(["section", *keys[:-2]], observed=True).ngroup())


def _cure(source: Source, seen: Sequence[Collection[str]], reading: Reading) -> str:
    """`seen` are the rows that were tried as a header."""
    if source.head(200).lstrip().startswith(b"<"):
        return (
            "The only XML that is read is SUMO's: its --fcd-output, and the states of its signals. A map goes to --map."
        )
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
