"""From files to tracks, with a count of everything that was left out."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from gpmpc_codegen.errors import GpmpcError, suggestion
from gpmpc_codegen.junction.recordings.assembling import assemble
from gpmpc_codegen.junction.recordings.cleaning import check_units, usable_rows
from gpmpc_codegen.junction.recordings.formats import Part, read_parts
from gpmpc_codegen.junction.recordings.rows import Reading
from gpmpc_codegen.junction.recordings.signals import SignalLog
from gpmpc_codegen.junction.recordings.sites import check_one_site
from gpmpc_codegen.junction.recordings.sources import check_row_count, sources_in
from gpmpc_codegen.junction.recordings.tracks import Track
from gpmpc_codegen.junction.settings import RecordingSettings
from gpmpc_codegen.progress import log

MAX_SAMPLES = 50_000_000  # of all tracks, at the controller's period
MAX_TRACKS = 200_000


@dataclass(frozen=True)
class Clock:
    """Of one recording, whose tracks count their steps from its first row, so that no format's epoch shifts them."""

    file: str
    zero: float  # on the file's own clock
    first_step: int
    end_step: int

    def cuts(self, track: Track) -> bool:
        return track.first_step <= self.first_step or track.first_step + len(track) >= self.end_step


@dataclass(frozen=True)
class Recordings:
    tracks: tuple[Track, ...]
    period: float
    clocks: tuple[Clock, ...]  # by recording
    signals: tuple[SignalLog, ...]
    formats: dict[str, str]  # of each file that holds tracks or signals
    left_out: dict[str, int]  # how many, by reason
    types_left_out: dict[str, int]  # tracks
    notes: tuple[str, ...]  # on what was converted or assumed
    utm_origin: tuple[float, float] | None  # of a local frame, where the dataset gives it


def read_recordings(files: Sequence[Path], period: float, settings: RecordingSettings | None = None) -> Recordings:
    reading = Reading(settings or RecordingSettings(files=[str(path) for path in files]))
    tracks: list[Track] = []
    clocks: list[Clock] = []
    formats, samples = {}, 0
    for name, zero, part in _parts(files, reading):
        formats[name] = part.format
        for _, rows in part.rows.groupby("recording", observed=True) if "recording" in part.rows else [(0, part.rows)]:
            for track in assemble(part, rows, len(clocks), period, reading):
                tracks.append(track)
                if (samples := samples + len(track)) > MAX_SAMPLES or len(tracks) > MAX_TRACKS:
                    raise GpmpcError(
                        f"{name}: the recordings pass the limit of {MAX_TRACKS:,} tracks or {MAX_SAMPLES:,} samples "
                        f"at a period of {period:g} s. Use a part of them."
                    )
            first, last = np.nan_to_num([rows["t"].min() / period, rows["t"].max() / period]).clip(0, 1e18)
            clocks.append(Clock(name, zero, int(np.ceil(first)), int(last)))
    if (site := reading.settings.site) and reading.sites and site.lower() not in reading.sites:
        raise GpmpcError(
            f"{files[0]}: recordings.site: there is no site '{site}'. {suggestion(site, sorted(reading.sites))}"
        )
    if not tracks:
        reasons = "".join(f" Left out: {count} {reason}." for reason, count in (+reading.left_out).items())
        raise GpmpcError(
            f"{files[0]}: it holds no track of a motor vehicle.{reasons} Check that it is the file of tracks."
        )
    if len(clocks) > 1:  # ids restart in each
        tracks = [replace(track, id=f"{track.recording + 1}:{track.id}") for track in tracks]
    check_one_site(tracks, [clock.file for clock in clocks])
    for note in reading.notes:
        log.warning(note)
    return Recordings(
        tracks=tuple(tracks),
        period=period,
        clocks=tuple(clocks),
        signals=tuple(reading.signals),
        formats=formats | {each.file: each.format for each in reading.signals},
        left_out=dict(+reading.left_out),
        types_left_out=dict(reading.types_left_out),
        notes=tuple(reading.notes),
        utm_origin=reading.utm_origin,
    )


def _parts(files: Sequence[Path], reading: Reading) -> Iterator[tuple[str, float, Part]]:
    """With their usable rows only. The same rows twice would be trained on and then judged on, so they count once."""
    seen, count = set(), 0
    for path in files:
        log.info("Reading %s", path.name)
        for source in sources_in(path):
            for part in read_parts(source, reading):
                if reading.settings.site is None and len(reading.sites) > 1:
                    raise GpmpcError(
                        f"{source}: the recordings are of several sites: {', '.join(sorted(reading.sites))}. "
                        f"Choose one with recordings.site in gpmpc.toml, or with --set site={min(reading.sites)}."
                    )
                part = replace(part, rows=usable_rows(part.place, part.rows, reading))
                zero = float(part.rows["t"].min())
                part = replace(part, rows=part.rows.assign(t=part.rows["t"] - zero))
                digest = int(pd.util.hash_pandas_object(part.rows[["t", "x", "y"]], index=False).sum())
                if len(part.rows) and digest in seen:
                    reading.left_out["files that repeat another"] += 1
                elif len(part.rows):
                    check_row_count(source, count := count + len(part.rows))
                    check_units(source.name, part.rows, reading, part.dataset)
                    seen.add(digest)
                    yield source.name, zero, part
