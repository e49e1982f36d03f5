"""What a user must be told about the labels, since a movement that is lost is a danger that is not predicted."""

from collections.abc import Iterator, Sequence

from gpmpc_codegen.junction.recordings.movements import Movement, common_groups
from gpmpc_codegen.junction.recordings.reading import Recordings

_UNLABELLED_SHARE = 0.05
_CURE = "Look at the map, and correct the labels if need be: 'gpmpc inspect --labels FILE' writes them."


def doubts(recordings: Recordings, movements: Sequence[Movement]) -> Iterator[str]:
    """`movements` are the common ones whose paths are sound."""
    moving = [track for track in recordings.tracks if track.travels]
    uncut = [track for track in moving if not recordings.clocks[track.recording].cuts(track)]
    judged, kind = (uncut, "that move and that no file cuts") if 2 * len(uncut) > len(moving) else (moving, "that move")
    unlabelled = sum(not (track.approach and track.intention) for track in judged)
    if unlabelled > _UNLABELLED_SHARE * len(judged):
        yield (
            f"{unlabelled:,} of the {len(judged):,} tracks {kind} are unlabelled ({unlabelled / len(judged):.0%}). "
            f"They may be fragments, or a movement that was missed. {_CURE}"
        )
    sound = {(movement.approach, movement.intention) for movement in movements}
    for key, group in common_groups(recordings.tracks).items():
        if key not in sound:
            name = ":".join(key)
            yield f"The {len(group)} tracks of {name} take different roads, so it gets no path and no model. {_CURE}"
