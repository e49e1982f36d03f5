"""Programs, projects and model files of release 0.1.0 still work."""

import json
import shutil
import zipfile
from dataclasses import astuple, fields
from functools import partial

import numpy as np
import pandas as pd
import pytest
from faults import SANITIZE, sanitized_objects
from places import C_PROGRAMS, SAMPLES
from running import run
from scenes import VAN, Run, as_in_a_car, crossing, ego_at, in_a_line
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, WhiteKernel

import gpmpc_codegen as gpmpc
from gpmpc_codegen import Ego, Output, Status, Vehicle
from gpmpc_codegen.junction.pipeline import JunctionPipeline
from gpmpc_codegen.junction.project import open_project
from gpmpc_codegen.junction.traffic.sensor import Sensor

VERSION_1 = SAMPLES / "version-1"


@pytest.mark.parametrize("sanitized", [True, False], ids=["under the sanitizers", "as built"])
def test_a_c_caller_gets_the_same_commands_on_a_dirty_stack(sumo, tmp_path, tmp_path_factory, sanitized):
    project = as_in_a_car(sumo, "left")
    folder, program = project.build("host", "static").folder, tmp_path / "caller"
    others = crossing(project, "west:straight", 4.0, 10, VAN), in_a_line(project, 65, -5.0)
    loop = Run(project, ego_at(project, 55), *others, sensor=Sensor(reports_heading=False), seconds=8)
    rows = [
        [*astuple(step.ego), *(value for each in step.vehicles for value in astuple(each)[1:7])] for step in loop.steps
    ]
    text = "\n".join(" ".join(map(str, row)) for row in rows)

    linked = [folder / "bundle/lib/libgpmpc.a"]
    if sanitized:
        linked = [*SANITIZE, *sanitized_objects(folder, tmp_path_factory.getbasetemp())]
    warnings = "-std=c99", "-Wall", "-Wextra", "-Werror"
    run("cc", *warnings, f"-I{folder}/include", C_PROGRAMS / "released_caller.c", *linked, "-lm", "-o", program)
    clean, *dirty = (run(program, byte, input=text) for byte in (0x00, 0xFF, 0x7F, 0x41, 0x01))
    assert set(dirty) == {clean}
    # They are also the commands that the new entry point gives for objects without a heading or an age.
    commands = np.loadtxt(clean.splitlines())[:, 1:3]
    np.testing.assert_array_equal(commands, np.column_stack([loop.accelerations, loop.steering_rates]))
    assert loop.speeds.min() < 3


def test_the_released_structs_and_status_values_are_unchanged(sumo):
    include = as_in_a_car(sumo).build("host", "static").folder / "include"
    run("cc", "-std=c11", "-fsyntax-only", f"-I{include}", C_PROGRAMS / "released_layouts.c")


def test_the_python_types_take_their_released_fields_by_position():
    assert Ego(1, 2, 3, 4, 5) == Ego(x=1, y=2, speed=3, heading=4, steering=5)
    assert Ego(1, 2, 3, 4).steering == 0
    assert Vehicle("a", 1, 2, 3, 4, 5, 6) == Vehicle(
        id="a", x=1, y=2, vx=3, vy=4, length=5, width=6, heading=None, age=0
    )
    assert Vehicle(7, 1, 2, 3, 4) == Vehicle(7, 1, 2, 3, 4, 0, 0)
    assert list(Status) == ["ok", "softened", "fallback", "invalid_input"]
    assert [field.name for field in fields(Output)][:10] == [
        *("acceleration", "steering_rate", "status", "predictions", "probability_bound"),
        *("plan", "planned_commands", "vehicles_omitted", "vehicles_untracked", "iterations"),
    ]


@pytest.mark.parametrize("kind", ["paper", "calibrated"])
def test_released_settings_and_model_files_build_and_drive(tmp_path, kind):
    folder = shutil.copytree(VERSION_1, tmp_path / "project")
    if kind == "calibrated":  # which holds for one period, horizon and omega
        text = (folder / "gpmpc.toml").read_text().replace('"paper', '"calibrated')
        for old, new in (
            ("period = 0.05", "period = 0.04"),
            ("horizon = 30", "horizon = 40"),
            ("omega = 0.02", "omega = 0.01"),
        ):
            text = text.replace(old, new)
        (folder / "gpmpc.toml").write_text(text)
    gpmpc.build(folder, backend="static")
    project = JunctionPipeline(open_project(folder))
    start = ego_at(project, 0.0, 5.0, aside=0.2)
    empty = Run(project, start, until=50)
    assert empty.through and set(empty.statuses) == {"ok"}
    assert abs(empty.offsets[-1]) < 0.05 and empty.speeds.max() > 8.5  # on its path, near its set speed of 9 m/s

    standing = in_a_line(project, 35, 0.0, name="standing")
    blocked = Run(project, start, standing, until=50, seconds=8)
    assert "fallback" not in blocked.statuses and blocked.braking > 1
    assert kind == "paper" or not blocked.collisions  # the paper's rule knows no footprints
    assert blocked.steps[0].reply.predictions[0].vehicle_id == "standing"


def test_the_released_manuals_import_still_works(paper, tmp_path):
    data = pd.read_csv(paper.project.folder / "target_track.csv")
    regressor = partial(GaussianProcessRegressor, RBF(10.0) + WhiteKernel(0.1), normalize_y=True)
    pair = [regressor().fit(data[["x", "y"]].values, data[axis]) for axis in ("vx", "vy")]
    assert gpmpc.import_regressors(paper.project.folder, {"east:right": pair}, tmp_path / "mine.npz").kind == "paper"
    with zipfile.ZipFile(tmp_path / "mine.npz") as archive:
        assert json.loads(archive.read("model.json"))["version"] == 1


def test_a_model_of_version_2_opens_and_predicts_as_it_did():
    folder = SAMPLES / "version-2"
    model, expected = gpmpc.load_model(folder / "imported.npz"), json.loads((folder / "predictions.json").read_text())
    for name, ends in expected.items():
        mean, radius = gpmpc.rollout_function(model.of_kind("calibrated"), name)([20.0, 14.0], [-7.0, -2.5])
        assert [*mean.full()[-1], float(radius[-1])] == pytest.approx(ends, abs=1e-9)
    assert model.kind == "paper" and len(expected) == 3
