import numpy as np
import pytest

from gpmpc_codegen import GpmpcError
from gpmpc_codegen.arrays import direction
from gpmpc_codegen.junction.recordings.reading import read_recordings
from gpmpc_codegen.junction.recordings.tracks import Track, estimate_velocities

HEADER = "track_id,t,x,y"
ROWS = [f"{name},{step / 10},{step * 0.75},{offset}" for name, offset in (("a", 1.5), ("b", 4.5)) for step in range(21)]
CLEAN = "\n".join([HEADER, *ROWS]) + "\n"


def read(folder, content):
    path = folder / "tracks.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_recordings([path], 0.04)


def test_a_table_is_resampled_to_the_period(tmp_path):
    first, second = read(tmp_path, CLEAN).tracks
    assert (first.id, second.id) == ("a", "b")
    np.testing.assert_allclose(first.positions, np.column_stack([0.3 * np.arange(51), np.full(51, 1.5)]), atol=1e-12)
    np.testing.assert_allclose(second.velocities, np.tile([7.5, 0.0], (51, 1)), atol=1e-9)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "it is empty"),
        (HEADER, "no rows"),
        (CLEAN.replace("x,y", "east,north"), "needs the columns track_id, t, x, y"),
        (CLEAN.replace("a,0.3,2.25", "a,0.3,oops"), "line 5: 'oops' in column 'x' is not a number"),
        (CLEAN.replace("a,0.3,2.25", "a,0.3,2,25"), "line 5: the row has more cells"),
        (CLEAN.replace("a,0.3,", "a,2300:,"), "line 5: '2300:' in column 't' is not a number"),
        (CLEAN + "a,0.3,9,9\n", "line 44: track 'a' is in two places"),
        ("\n".join([HEADER, *(f"a,{100 * step},{step},0" for step in range(9))]), "milliseconds"),
        (b"\x89PNG\0\0\0\r\x80\x81" * 9, "not a text table|no known header"),
    ],
)
def test_a_bad_table_is_refused_by_file_place_and_cure(tmp_path, content, message):
    with pytest.raises(GpmpcError, match=rf"tracks\.csv.*({message})"):
        read(tmp_path, content)


def test_an_id_or_a_label_that_is_typed_in_two_ways_is_one(tmp_path):
    rows = [
        f"{('7', '7.0')[step % 2]},{step},{5 * step},0,{('Süd', 'Su' + chr(0x308) + 'd')[step % 2]}"
        for step in range(4)
    ]
    (track,) = read(tmp_path, "\n".join([HEADER + ",approach", *rows])).tracks
    assert (track.id, track.approach) == ("7", "Süd")


def test_what_is_left_out_is_counted(tmp_path):
    later = "".join(f"a,{9 + step / 10},{60 + step},0\n" for step in range(9))
    assert read(tmp_path, CLEAN + ROWS[0] + "\nb,5,,1\nc,0,0,0\n" + later).left_out == {
        "rows without an id, a time or a position": 1,
        "repeated rows": 1,
        "gaps in time, at which a track was split": 1,
        "tracks shorter than three sampling periods": 1,
    }


def test_a_vehicle_that_is_not_reported_while_it_waits_stays_one_track_and_does_not_turn(tmp_path):
    """It comes from the west, waits for a minute, and leaves to the north-east."""
    rows = [f"a,{step / 10},{step / 2},0,5,0" for step in range(9)] + ["a,0.9,4.2,0,0,0", "a,60.9,4.2,0,0,0"]
    rows += [f"a,{61 + step / 10},{4.4 + step / 3},{0.2 + step / 3},3.3,3.3" for step in range(9)]
    (track,) = read(tmp_path, "\n".join([HEADER + ",vx,vy", *rows])).tracks
    assert np.ptp(track.headings[25:1500]) < 1e-3 and track.headings[-1] == pytest.approx(np.pi / 4)


@pytest.mark.parametrize("speeds", [np.linspace(6, -2, 100), np.linspace(-2, 6, 100)])
def test_a_vehicle_that_backs_up_still_points_forwards(speeds):
    velocities = speeds[:, None] * [0.6, 0.8]
    track = Track("a", 0, 0, 0.04 * np.cumsum(velocities, axis=0), velocities)
    assert track.headings == pytest.approx(np.arctan2(0.8, 0.6))


def test_a_u_turn_at_a_crawl_is_a_turn():
    angles = np.linspace(0, 3, 800)
    velocities = np.where((angles < 0.1) | (angles > 2.9), 2.0, 0.5)[:, None] * direction(angles)
    track = Track("a", 0, 0, 0.04 * np.cumsum(velocities, axis=0), velocities)
    assert track.headings == pytest.approx(angles, abs=0.02)


def test_estimated_velocities_are_exact_for_a_parabola_and_never_look_ahead():
    times = 0.04 * np.arange(100)
    positions = np.column_stack([3 * times + times**2, -times])
    velocities = estimate_velocities(positions, 0.04)
    np.testing.assert_allclose(velocities, np.column_stack([3 + 2 * times, -np.ones(100)]), atol=1e-9)
    positions[60:] += 5
    np.testing.assert_array_equal(estimate_velocities(positions, 0.04)[:60], velocities[:60])


def test_sumo_positions_are_moved_from_the_bumper_to_the_centre(tmp_path):
    steps = "".join(
        f'<timestep time="{step}"><vehicle id="car" x="{8 * step}" y="2" angle="90" speed="8"/>'
        f'<person id="walker" x="{step}" y="9" angle="90" speed="1"/></timestep>'
        for step in range(3)
    )
    recordings = read(tmp_path, f"<fcd-export>{steps}</fcd-export>")
    (car,) = recordings.tracks
    np.testing.assert_allclose([car.positions[0], car.velocities[0]], [[-2.5, 2], [8, 0]], atol=1e-12)
    assert recordings.left_out == {"tracks of pedestrians and cyclists": 1}
