from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sumo_junction import simulate_junction

from gpmpc_codegen.arrays import direction
from gpmpc_codegen.junction.recordings.curves import Curve
from gpmpc_codegen.junction.recordings.labelling import label_tracks
from gpmpc_codegen.junction.recordings.survey import read_labelled
from gpmpc_codegen.junction.recordings.tracks import Track
from gpmpc_codegen.resources import EXAMPLES

# Cars, vans and trucks that cross the whole junction, model-labelled by entry and exit lines: right, straight, left.
DLR_UT = {"south": (29, 35, 46), "west": (36, 65, 10), "north": (10, 53, 11), "east": (10, 53, 48)}


def test_the_real_junction_has_its_twelve_movements(dlr):
    found = Counter((track.approach, track.intention) for track in dlr.recordings.tracks)
    for approach, counts in DLR_UT.items():
        for intention, count in zip(("right", "straight", "left"), counts, strict=True):
            assert abs(found[approach, intention] - count) <= max(0.15 * count, 2), (approach, intention)
    assert len(dlr.survey.movements) == 12


@pytest.mark.parametrize(
    ("arms", "left_hand"),
    [
        ({"east": 0, "west": 180, "south": 270}, False),
        ({"east": 10, "north": 70, "west": 190, "south": 260}, True),
        ({"east": 0, "northeast": 55, "northwest": 125, "west": 180, "south": 270}, False),
    ],
    ids=["T", "skewed-left-hand", "five-arms"],
)
def test_labels_match_the_routes_that_sumo_drove(tmp_path, arms, left_hand):
    tracks = read_labelled([simulate_junction(tmp_path, arms, 700, left_hand)], 0.1).tracks
    labels = {}
    for track in tracks:
        labels.setdefault(track.id.split(".")[0], set()).add((track.approach, track.intention))
    assert all(len(found) == 1 for found in labels.values())
    assert len(set.union(*labels.values())) == len(arms) * (len(arms) - 1)
    assert all(approach == flow.split("_")[0] for flow, ((approach, _),) in labels.items())
    assert labels["east_west"] == {("east", "straight")}
    assert labels["east_south"] == {("east", "left")}


@pytest.mark.parametrize(("degrees", "half_size"), [(15, (57, 35)), (0, (50, 18)), (50, (45, 25)), (15, (28, 22))])
def test_real_tracks_keep_their_labels_when_the_view_ends_in_mid_turn(dlr, degrees, half_size):
    axes, cropped, truth = direction(np.radians([degrees, degrees + 90])), [], []
    for track in (each for each in dlr.recordings.tracks if each.approach):
        seen = np.flatnonzero((np.abs((track.positions - (604770, 5792793)) @ axes.T) < half_size).all(axis=1))
        if len(seen) and len(seen) == np.ptp(seen) + 1:
            cropped.append(Track("", 0, 0, track.positions[seen], track.velocities[seen]))
            truth.append((track.approach, track.intention))
    found = [(each.approach, each.intention) for each in label_tracks(cropped)]
    assert len(truth) > 380 and np.mean([label == true for label, true in zip(found, truth, strict=True)]) >= 0.95
    assert all(label in (true, (None, None)) for label, true in zip(found, truth, strict=True))


def test_the_users_own_labels_are_kept(paper):
    tracks = [replace(track, approach=None, intention="mine") for track in paper.recordings.tracks[:30]]
    assert {(track.approach, track.intention) for track in label_tracks(tracks)} == {("east", "mine")}


def test_average_paths_recover_the_paths_that_the_tracks_were_drawn_around(paper):
    prototypes = pd.read_csv(EXAMPLES / "paper/prototypes.csv")
    for movement in paper.survey.movements:
        points = prototypes.loc[prototypes.intention == movement.intention, ["x", "y"]].to_numpy()
        # The mean of 91 offsets that spread by 0.3 m is itself out by 0.03 m, and smoothing rounds the bend.
        assert np.abs(movement.path.project(points)[1]).max() < 0.15


def test_held_out_tracks_are_a_fifth_of_every_movement_and_are_not_trained_on(paper):
    assert not set(paper.survey.training) & set(paper.survey.held_out)
    assert set(Counter(track.intention for track in paper.survey.held_out).values()) <= {22, 23}


@given(st.floats(8, 50), st.floats(0.3, 1.2), st.floats(-3, 3))
def test_projection_onto_a_circle_matches_the_closed_form(radius, angle, offset):
    curve = Curve.through(radius * direction(np.linspace(0, 1.5, 500)), 1.0)
    station, found = curve.project((radius - offset) * direction(angle))
    assert (station, found) == pytest.approx((radius * angle, offset), abs=2e-3)
