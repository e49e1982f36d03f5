"""What a project's recordings hold, divided into tracks to learn from and tracks to be judged on."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from gpmpc_codegen.arrays import Array, Indices
from gpmpc_codegen.errors import GpmpcError, suggestion
from gpmpc_codegen.junction.project import JunctionProject
from gpmpc_codegen.junction.recordings.label_file import with_corrections
from gpmpc_codegen.junction.recordings.labelling import Roads, label_tracks
from gpmpc_codegen.junction.recordings.movements import Movement, group_by_movement, sound_movements
from gpmpc_codegen.junction.recordings.reading import Recordings, read_recordings
from gpmpc_codegen.junction.recordings.tracks import Track
from gpmpc_codegen.junction.settings import RecordingSettings

MAX_APPROACHES = 16
MAX_MOVEMENTS = 64


@dataclass(frozen=True)
class Survey:
    training: tuple[Track, ...]
    held_out: tuple[Track, ...]
    movements: tuple[Movement, ...]  # every movement with enough tracks, averaged over the training tracks
    modelled: tuple[Movement, ...]  # those of the chosen approaches

    @property
    def tracks(self) -> tuple[Track, ...]:
        return self.training + self.held_out

    def shifted(self, by: Array) -> "Survey":
        return Survey(
            tuple(track.shifted(by) for track in self.training),
            tuple(track.shifted(by) for track in self.held_out),
            tuple(movement.shifted(by) for movement in self.movements),
            tuple(movement.shifted(by) for movement in self.modelled),
        )


def read_labelled(
    files: Sequence[Path], period: float, settings: RecordingSettings | None = None, labels: Path | None = None
) -> Recordings:
    """`labels` is the user's file of corrections."""
    return labelled(read_recordings(files, period, settings), settings, labels)


def labelled(
    recordings: Recordings, settings: RecordingSettings | None, labels: Path | None, roads: Roads | None = None
) -> Recordings:
    recordings = replace(recordings, tracks=tuple(label_tracks(recordings.tracks, roads)))
    return with_corrections(recordings, labels, settings.encoding if settings else None) if labels else recordings


def tracks_of(movement: Movement, tracks: Sequence[Track]) -> list[Track]:
    return [track for track in tracks if (track.approach, track.intention) == (movement.approach, movement.intention)]


def from_approaches(tracks: Sequence[Track], approaches: Sequence[str] | None) -> list[Track]:
    """Those that the predictor answers for: all, partial ones too, unless the user has chosen approaches."""
    return [track for track in tracks if not approaches or track.approach in approaches]


def assign_folds(tracks: Sequence[Track], folds: int, seed: int) -> Indices:
    """A fold for each track, dealt so that every movement is spread evenly."""
    shuffled = np.random.default_rng(seed).permutation(len(tracks))
    order = sorted(shuffled, key=lambda index: (tracks[index].approach or "", tracks[index].intention or ""))
    fold = np.empty(len(tracks), dtype=np.intp)
    fold[order] = np.arange(len(tracks)) % folds
    return fold


def take_survey(project: JunctionProject, tracks: Sequence[Track]) -> Survey:
    settings = project.settings.recordings
    groups = group_by_movement(tracks)
    enough = [key for key, members in groups.items() if len(members) >= settings.min_tracks]
    if not enough:
        raise GpmpcError(
            f"{project.settings_file}: no movement in the recordings has {settings.min_tracks} tracks that cross the "
            "whole junction. See what they hold with 'gpmpc inspect', then record more or lower recordings.min_tracks."
        )
    approaches = list(dict.fromkeys(approach for approach, _ in enough))
    if len(approaches) > MAX_APPROACHES or len(enough) > MAX_MOVEMENTS:
        raise GpmpcError(
            f"{project.settings_file}: the recordings have {len(approaches)} approaches and {len(enough)} movements, "
            f"beyond the limits of {MAX_APPROACHES} and {MAX_MOVEMENTS}. Check their labels with 'gpmpc inspect', "
            "or cut out one junction with recordings.area."
        )
    for approach in settings.approaches or []:
        if approach not in approaches:
            raise GpmpcError(
                f"{project.settings_file}: recordings.approaches: no approach '{approach}' has enough tracks. "
                + suggestion(approach, approaches)
            )
    folds = assign_folds(tracks, settings.folds, settings.seed)
    training = tuple(track for track, fold in zip(tracks, folds, strict=True) if fold != settings.held_out_fold)
    held_out = tuple(track for track, fold in zip(tracks, folds, strict=True) if fold == settings.held_out_fold)
    if not held_out:
        raise GpmpcError(
            f"{project.settings_file}: {len(tracks)} tracks leave the fold {settings.held_out_fold} empty. "
            "Lower recordings.folds, or record more."
        )
    groups = group_by_movement(training)
    movements = tuple(sound_movements({key: groups[key] for key in enough}))
    modelled = tuple(movement for movement in movements if movement.approach in (settings.approaches or approaches))
    if not modelled:
        raise GpmpcError(
            f"{project.settings_file}: in every movement, the tracks take different roads. Correct their labels: "
            "'gpmpc inspect --labels FILE' writes them."
        )
    return Survey(training, held_out, movements, modelled)
