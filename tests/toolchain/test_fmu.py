"""The FMUs, in FMPy."""

import shutil
import zipfile
from contextlib import contextmanager
from dataclasses import asdict
from types import SimpleNamespace

import cantools
import fmpy
import numpy as np
import pandas as pd
import pytest
from elftools.elf.elffile import ELFFile
from fmpy.build import build_platform_binary
from fmpy.fmi1 import FMICallException
from fmpy.validation import validate_fmu
from running import gpmpc_json

import gpmpc_codegen as gpmpc
from gpmpc_codegen import GpmpcError
from gpmpc_codegen.commands.junction.simulate import verification_scenarios
from gpmpc_codegen.junction.runtime.controller import STATUSES
from gpmpc_codegen.junction.runtime.interface import SIGNALS
from gpmpc_codegen.junction.traffic.closed_loop import drive

BOTH = pytest.mark.parametrize("key", ["fmu", "fmu2"])


def built(project, key):
    return gpmpc.build(project.project.folder, target="fmu")[key]


class Imported:
    """It has a controller's `step`, and knows the FMU by its description alone."""

    def __init__(self, description, instance, period, substeps):
        self.variables, self.instance = {each.name: each for each in description.modelVariables}, instance
        self.duration, self.substeps, self.taken, self.ids = period / substeps, substeps, 0, {}

    def get(self, name):
        return getattr(self.instance, f"get{self.variables[name].type}")([self.variables[name].valueReference])[0]

    def set(self, name, *values):
        own = self.variables[name]
        kind = float if own.type in ("Real", "Float64") else int
        getattr(self.instance, f"set{own.type}")([own.valueReference], list(map(kind, values)))

    def step(self, ego, vehicles, signal=None, parameters=None, states=None):
        rows = [
            asdict(each)
            | {"id": self.ids.setdefault(each.id, len(self.ids)), "heading": each.heading or 0}
            | {"has_heading": each.heading is not None}
            for each in vehicles
        ]
        for name in rows[0] if rows else ():
            if f"objects.{name}" in self.variables:
                self.set(f"objects.{name}", *[row[name] for row in rows], *[0] * (64 - len(rows)))
            for number, row in enumerate(rows if f"objects.{name}" not in self.variables else (), start=1):
                self.set(f"objects[{number}].{name}", row[name])
        usual = {name[11:]: float(own.start) for name, own in self.variables.items() if name.startswith("parameters.")}
        given = {"ego": asdict(ego), "parameters": usual | (parameters or {}), "states": states or {}}
        named = {f"{group}.{name}": value for group, own in given.items() for name, value in own.items()}
        named |= {"signal": SIGNALS.index(signal), "object_count": len(rows)} | ({"has_states": 1} if states else {})
        for name, value in named.items():
            self.set(name, value)
        for _ in range(self.substeps):
            self.instance.doStep(self.taken * self.duration, self.duration)
            self.taken += 1
        commands = {name[9:]: self.get(name) for name in self.variables if name.startswith("commands.")}
        outputs = {name: self.get(name) for name in ("acceleration", "steering_rate", "probability_bound")}
        return SimpleNamespace(**outputs, commands=commands, status=STATUSES[self.get("status")])


@contextmanager
def imported(path, period=0.04, substeps=1):
    folder = path if str(path).endswith("unpacked") else fmpy.extract(path)
    description = fmpy.read_model_description(folder)
    instance = fmpy.instantiate_fmu(folder, description)
    if description.fmiVersion == "2.0":
        instance.setupExperiment()
    instance.enterInitializationMode()
    instance.exitInitializationMode()
    try:
        yield Imported(description, instance, period, substeps)
    finally:
        instance.freeInstance()
        shutil.rmtree(folder)


def loop(design, scenario, controller):
    return [
        (own.acceleration, own.steering_rate, own.probability_bound, own.status, own.commands)
        for own in (step.reply for step in drive(design, scenario, controller.step))
    ]


def assert_drives_as_cffi_does(project, path, substeps=1):
    for number, (design, scenario) in list(enumerate(verification_scenarios(project)))[:2]:
        with gpmpc.load_controller(project.build("host", "static").folder) as host:
            host.select_route(design.route_name)
            expected = loop(design, scenario, host)
        with imported(path, design.period, substeps) as fmu:
            fmu.set("route", number)
            assert loop(design, scenario, fmu) == expected and fmu.get("route_taken") == number
        assert len(expected) > 100 and np.ptp([each[0] for each in expected]) > 0.5


@BOTH
@pytest.mark.parametrize("site", ["crossroads", "own_problem"])
def test_it_is_valid_and_its_closed_loop_equals_the_cffi_one_bit_for_bit(request, site, key):
    project = request.getfixturevalue(site)
    assert validate_fmu(built(project, key)) == []
    assert_drives_as_cffi_does(project, built(project, key))


@BOTH
def test_it_keeps_its_own_period_under_a_shorter_communication_step(paper, key):
    assert_drives_as_cffi_does(paper, built(paper, key), substeps=40)


@BOTH
def test_its_sources_alone_build_the_same_controller(paper, tmp_path, key):
    shutil.rmtree((folder := tmp_path / "unpacked", fmpy.extract(built(paper, key), folder))[0] / "binaries")
    build_platform_binary(folder)
    assert_drives_as_cffi_does(paper, folder)


@BOTH
def test_it_runs_as_it_comes_and_describes_every_variable(paper, key, tmp_path):
    path = gpmpc_json("build", "--target", "fmu", cwd=paper.project.folder)[key]
    description, result = fmpy.read_model_description(path), fmpy.simulate_fmu(path, stop_time=1)
    assert description.fmiVersion == {"fmu": "3.0", "fmu2": "2.0"}[key] and result["acceleration"][-1] > 0.5
    units = {each.name: each.unit for each in description.modelVariables if each.description}
    assert len(units) == len(description.modelVariables) and (units["acceleration"], units["ego.speed"]) == (
        "m/s2",
        "m/s",
    )
    with zipfile.ZipFile(path) as archive:
        (binary,) = (name for name in archive.namelist() if name.startswith("binaries/"))
        symbols = ELFFile(archive.open(binary)).get_section_by_name(".dynsym").iter_symbols()
        exported = [each.name for each in symbols if each["st_shndx"] != "SHN_UNDEF"]
    # The standards have so many functions. Two FMUs in one process must share no other name.
    assert len(exported) == {"fmu": 75, "fmu2": 44}[key] and all(name.startswith("fmi") for name in exported)


@BOTH
def test_a_saved_state_and_a_new_engagement_repeat_the_past(paper, key):
    ego = gpmpc.Ego(15, -20, 5, 2.07)
    with imported(built(paper, key)) as fmu:
        state = (getattr(fmu.instance, "getFMUState", None) or fmu.instance.getFMUstate)()
        first = [fmu.step(ego, []) for _ in range(3)]
        (getattr(fmu.instance, "setFMUState", None) or fmu.instance.setFMUstate)(state)
        fmu.taken = 0
        assert [fmu.step(ego, []) for _ in range(3)] == first and first[0] != first[1]
        fmu.set("engage", False)
        fmu.instance.doStep(0.12, 0.04)
        assert (fmu.get("status"), fmu.get("acceleration")) == (4, 0)
        fmu.set("engage", True)
        fmu.taken += 1
        assert fmu.step(ego, []) == first[0]


@BOTH
def test_it_falls_back_while_its_perception_has_failed(paper, key):
    ego, replies = gpmpc.Ego(15, -20, 5, 2.07), []
    with imported(built(paper, key)) as fmu:
        for has_objects in (True, False, True):
            fmu.set("has_objects", has_objects)
            replies.append(fmu.step(ego, []))
    assert [each.status for each in replies] == ["ok", "invalid_input", "ok"] and replies[1].acceleration < 0


@BOTH
@pytest.mark.parametrize(("name", "value"), [("object_count", 65), ("object_count", -1), ("route", 1), ("status", 0)])
def test_a_wrong_call_is_an_error_and_no_crash(paper, key, name, value):
    with imported(built(paper, key)) as fmu, pytest.raises(FMICallException):
        fmu.set(name, value)
        fmu.instance.doStep(0, 0.04)


def test_a_routes_name_stays_text_in_the_description_and_in_the_dbc(own_paper):
    project = own_paper()
    tracks, name = project.project.folder / "synthetic_tracks.csv", '<a&"b>;*/'
    pd.read_csv(tracks).query("track_id % 3 == 1").assign(approach=name, intention="on").to_csv(tracks, index=False)
    ego = {"path": None, "routes": [f"{name}:on"]}
    odd = project.variant(ego=ego, compression={"max_inducing_points": 8}, predictor={"training_points": 50})
    description = fmpy.read_model_description(odd.build("fmu").folder / "fmi3/gpmpc.fmu")
    assert any(f"0 {name}:on" in each.description for each in description.modelVariables)
    orders = cantools.database.load_file(odd.build("s32k388", None, "can").folder / "gpmpc.dbc").messages[1]
    assert orders.get_signal_by_name("route").choices == {0: "_a__b____:on"}


def test_it_is_neither_verified_nor_flashed_nor_built_with_acados(paper):
    for command, options, message in (
        (gpmpc.verify, {}, "verify --backend static"),
        (gpmpc.flash, {"via": "ssh"}, "is not flashed"),
        (gpmpc.build, {"backend": "acados"}, "only --backend static"),
    ):
        with pytest.raises(GpmpcError, match=message):
            command(paper.project.folder, target="fmu", **options)


def test_a_campaign_for_it_drives_the_controller_that_it_holds(own_paper):
    options = {"runs": 1, "traffic_runs": 0, "baselines": [], "workers": 1}
    assert gpmpc.campaign(own_paper().project.folder, target="fmu", **options)["backend"] == "static"
