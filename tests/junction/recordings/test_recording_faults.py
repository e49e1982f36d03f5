"""Recordings as trackers, simulators and version control leave them."""

import subprocess
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from drawn_sites import CROSSROADS, table
from hypothesis import given
from hypothesis import strategies as st
from sumo_junction import simulate_junction

from gpmpc_codegen import GpmpcError
from gpmpc_codegen.junction.overrides import recording_settings
from gpmpc_codegen.junction.recordings.reading import read_recordings
from gpmpc_codegen.junction.recordings.road_users import is_motorised

ROWS = table(CROSSROADS, each=2)
JUMPS = "rows at which the position jumps away and back, or to 0, 0"


def read(folder, content, name="tracks.csv", changes=None):
    (folder / name).write_text(content if isinstance(content, str) else content.to_csv(index=False))
    return read_recordings([folder / name], 0.1, recording_settings([name], changes))


@given(st.integers(0, 100), st.integers(1, 15), st.sampled_from([(0, 0), (400, -70)]), st.sampled_from([0, 6e5]))
def test_a_lost_fix_is_dropped_and_counted(tmp_path_factory, first, count, where, east):
    rows = ROWS[ROWS.track_id == "south-east/0"].reset_index(drop=True).assign(x=lambda frame: frame.x + east + 20)
    first = max(first, where != (0, 0))  # at a track's start, any other place may be the true one
    faulty = rows.copy()
    faulty.loc[first : first + count - 1, ["x", "y"]] = where
    recordings = read(tmp_path_factory.mktemp("case"), faulty)
    (track,) = recordings.tracks
    assert recordings.left_out[JUMPS] == count
    (without,) = read(tmp_path_factory.mktemp("case"), rows.drop(rows.index[first : first + count])).tracks
    np.testing.assert_array_equal(track.positions, without.positions)


def test_a_vehicle_that_really_passes_through_zero_is_kept(tmp_path):
    rows = pd.DataFrame({"track_id": 1, "t": np.arange(41) / 10, "x": np.arange(-20, 21), "y": 0})
    assert read(tmp_path, rows).left_out == {}


def test_a_pointer_of_git_lfs_is_told_from_data(tmp_path):
    with pytest.raises(GpmpcError, match=r"tracks\.csv: the data was never downloaded.*git lfs pull"):
        read(tmp_path, "version https://git-lfs.github.com/spec/v1\noid sha256:4d7a\nsize 52\n")


def test_the_parts_of_one_recording_joined_end_to_end_are_that_recording(tmp_path):
    parts = ROWS[:500].to_csv(index=False), "\ufeff" + ROWS[500:].to_csv(index=False)
    joined, whole = read(tmp_path, "".join(parts)), read(tmp_path, ROWS)
    assert joined.left_out == {"repeated headers": 1}
    for track, other in zip(joined.tracks, whole.tracks, strict=True):
        assert track.id == other.id and np.array_equal(track.positions, other.positions)


def test_recordings_joined_end_to_end_keep_their_own_ids_and_clocks(tmp_path):
    joined = read(tmp_path, ROWS.to_csv(index=False) + table(CROSSROADS, each=2, seed=1).to_csv(index=False))
    assert [each.recording for each in joined.tracks] == [0] * 12 + [1] * 12


@pytest.mark.parametrize(
    ("motorised", "names"),
    [
        (True, "personal_car salesperson_van Motorbike motor_bike DEFAULT_VEHTYPE moped truck_bus"),
        (False, "pedestrian/bicycle Pedestrians person DEFAULT_PEDTYPE DEFAULT_BIKETYPE eBike e-bike Fahrrad tricycle"),
    ],
)
def test_a_type_is_judged_by_its_whole_words(motorised, names):
    assert {is_motorised(name, recording_settings(["a"], None)) for name in names.split()} == {motorised}


def levelx(kinds):
    rows = [
        (number, frame, speed * frame / 25, 5 * number, speed, 0, length, width)
        for number, (length, width, speed) in enumerate(kinds)
        for frame in range(80)
    ]
    return pd.DataFrame(
        rows, columns=["trackId", "frame", "xCenter", "yCenter", "xVelocity", "yVelocity", "length", "width"]
    )


def test_without_classes_small_slow_tracks_are_no_vehicles(tmp_path):
    recordings = read(tmp_path, levelx([(4.2, 1.7, 9), (0.8, 0.6, 1.3), (1.8, 0.6, 5), (0, 0, 3), (2.2, 0.9, 13)]))
    assert [(each.length, each.width) for each in recordings.tracks] == [(4.2, 1.7), (2.2, 0.9)]
    assert recordings.left_out == {"tracks of pedestrians and cyclists": 3}


def test_a_motorcycle_without_a_size_gets_a_motorcycles(tmp_path):
    (tmp_path / "07_tracksMeta.csv").write_text("trackId,initialFrame,class\n0,0,car\n1,0,motorcycle\n2,0,bicycle\n")
    recordings = read(tmp_path, levelx([(4.2, 1.7, 9), (0, 0, 6), (0, 0, 6)]), "07_tracks.csv")
    assert [(each.length, each.width) for each in recordings.tracks] == [(4.2, 1.7), (2.2, 0.9)]
    assert recordings.types_left_out == {"bicycle": 1}


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sumo")
    return folder, read_recordings([simulate_junction(folder, seconds=60)], 0.1)


def assert_are_the_same(recordings, expected, tolerance=1e-9):
    for track, other in zip(recordings.tracks, expected.tracks, strict=True):
        assert track.id == other.id
        np.testing.assert_allclose(track.positions, other.positions, atol=tolerance, rtol=0)


@pytest.mark.parametrize("prefix", ["vehicle_", "person_", ""])
@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_sumos_tables_give_the_tracks_of_its_xml(simulated, tmp_path, prefix, suffix):
    """In the layout of SUMO 1.29, which names all columns after whoever comes first, and gives a person an edge."""

    steps = ElementTree.parse(simulated[0] / "fcd.xml").getroot()
    rows = pd.DataFrame([{"time": step.get("time"), **each.attrib} for step in steps for each in step])
    walker = rows[rows.id == rows.id[0]].assign(lane=None, edge="from_west", type="fast")
    rows = pd.concat([pd.DataFrame({"time": ["0.00"]}), rows, walker]).add_prefix(prefix)
    rows = rows.rename(columns={f"{prefix}time": "timestep_time" if prefix else "time"})
    path = tmp_path / f"fcd.{suffix}"
    rows.to_csv(path, sep=";", index=False) if suffix == "csv" else rows.to_parquet(path, index=False)
    recordings = read_recordings([path], 0.1)
    assert list(recordings.formats.values()) == ["SUMO FCD"] and recordings.types_left_out == {"person": 1}
    assert_are_the_same(recordings, simulated[1])


def test_sumos_output_with_only_positions_gives_the_same_centres(simulated):
    command = "sumo -n net.xml -r routes.xml --step-length 0.1 --seed 1 --xml-validation never --fcd-output bare.xml"
    subprocess.run(
        [*command.split(), "--fcd-output.attributes", "x,y"], cwd=simulated[0], check=True, capture_output=True
    )
    # In a bend, SUMO keeps a car's rear on the lane, where a towed point cuts the corner.
    assert_are_the_same(read_recordings([simulated[0] / "bare.xml"], 0.1), simulated[1], tolerance=0.5)


def test_sumos_table_that_is_mapped_by_hand_stays_so_with_a_note(tmp_path):
    names = {"t": "timestep_time", "track_id": "vehicle_id", "x": "vehicle_x", "y": "vehicle_y"}
    recordings = read(
        tmp_path, ROWS.rename(columns=names), changes={f"columns.{key}": each for key, each in names.items()}
    )
    assert list(recordings.formats.values()) == ["plain"] and "front bumpers for centres" in recordings.notes[0]


def test_types_can_be_given_a_kind_and_a_size(tmp_path):
    vehicles = "".join(f'<vehicle id="{name}" type="{name}" x="{{0}}" y="0" angle="90" speed="8"/>' for name in "ABC")
    steps = "".join(f'<timestep time="{step / 10}">{vehicles.format(20 + 0.8 * step)}</timestep>' for step in range(9))
    changes = {"types.A.kind": "cyclist", "types.B.length": "11", "types.B.width": "2.5"}
    recordings = read(tmp_path, f"<fcd-export>{steps}</fcd-export>", "fcd.xml", changes)
    assert [(each.length, each.width, each.positions[0, 0]) for each in recordings.tracks] == [
        (11, 2.5, 14.5),
        (5, 1.8, 17.5),
    ]
    assert recordings.types_left_out == {"A": 1} and "'C' as 5 m by 1.8 m" in recordings.notes[0]
