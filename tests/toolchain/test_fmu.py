"""A general controller's FMUs, in FMPy."""

import math
import re
import shutil
import struct
import zipfile
from itertools import product

import fmpy
import numpy as np
import pytest
from bus_projects import cart_pole_after
from elftools.elf.elffile import ELFFile
from fmpy.build import build_platform_binary
from fmpy.fmi1 import FMICallException
from fmpy.fmi2 import fmi2Discard, fmi2DoStepStatus
from fmpy.validation import validate_fmu
from importing import BOTH, built, imported
from places import CHECKOUT
from running import gpmpc_json

import gpmpc_codegen as gpmpc
from gpmpc_codegen import GpmpcError
from gpmpc_codegen.interface.status import Status
from gpmpc_codegen.toolchain.fmu_binaries import add_binaries

TILTED = {"position": 0.0, "speed": 0.0, "angle": 0.1, "spin": 0.0}


def host_of(project):
    return gpmpc.load_controller(project.build("host", "static").folder)


def assert_swings_up_as_cffi_does(project, path, substeps=1):
    states = TILTED | {"angle": math.pi}
    with host_of(project) as host, imported(path, substeps) as fmu:
        for _ in range(150):
            fmu.period(states | {"goal": 0.3})
            output = host.step(states, {"goal": 0.3})
            expected = [
                output.commands["force"],
                list(Status).index(output.status),
                output.margins["rail"],
                output.cost,
            ]
            assert [fmu.get(name) for name in ("force", "status", "margins.rail", "cost")] == expected
            states = cart_pole_after(states, fmu.get("force"))
    assert abs(states["angle"]) < 0.02 and abs(states["position"] - 0.3) < 0.05


@BOTH
@pytest.mark.parametrize("substeps", [1, 40])
def test_it_keeps_its_period_and_its_closed_loop_equals_the_cffi_one_bit_for_bit(cart_pole, key, substeps):
    assert_swings_up_as_cffi_does(cart_pole, built(cart_pole, key), substeps)


@BOTH
def test_its_sources_alone_build_the_same_controller(cart_pole, tmp_path, key):
    shutil.rmtree((folder := tmp_path / "unpacked", fmpy.extract(built(cart_pole, key), folder))[0] / "binaries")
    build_platform_binary(folder)
    assert_swings_up_as_cffi_does(cart_pole, folder)


@BOTH
def test_vectors_stages_and_names_that_clash_reach_the_controller(wide, key):
    states = {"levels": [-0.5, 0.25], "time": 1, "counter": 0.5, "Time": 0.125}
    parameters = {"wanted": np.arange(10).reshape(5, 2) / 16, "cost": np.arange(5) / 32, "offsets": [0.25, 0]}
    renamed = {"time": "states.time", "cost": "parameters.cost"}
    path = built(wide, key)
    assert validate_fmu(path) == []
    with host_of(wide) as host, imported(path) as fmu:
        for given in ({}, parameters):  # at first they have their start values
            fmu.period({renamed.get(name, name): value for name, value in (states | given).items()})
            commands = host.step(states, given).commands
            assert (fmu.get("flows", 10), fmu.get("commands.status")) == (list(commands["flows"]), commands["status"])
        fmu.period({"engage": False})
        assert (fmu.get("status"), fmu.get("commands.status"), fmu.get("margins.brim")) == (4, 0.9, 0)


@BOTH
def test_it_is_valid_runs_as_it_comes_and_describes_every_variable(cart_pole, key):
    path = gpmpc_json("build", "--target", "fmu", cwd=cart_pole.project.folder)[key]
    description, result = fmpy.read_model_description(path), fmpy.simulate_fmu(path, stop_time=0.1)
    assert description.fmiVersion == {"fmu": "3.0", "fmu2": "2.0"}[key] and result["has_plan"][-1]
    assert validate_fmu(path) == [] and all(each.description for each in description.modelVariables)
    inputs = [each.name for each in description.modelVariables if each.causality == "input"]
    assert inputs == ["engage", *TILTED, "goal"]
    with zipfile.ZipFile(path) as archive:
        (binary,) = (name for name in archive.namelist() if name.endswith(".so"))
        symbols = ELFFile(archive.open(binary)).get_section_by_name(".dynsym").iter_symbols()
        exported = [each.name for each in symbols if each["st_shndx"] != "SHN_UNDEF"]
    # The standards have so many functions. Two FMUs in one process must share no other name.
    assert len(exported) == {"fmu": 75, "fmu2": 44}[key] and all(name.startswith("fmi") for name in exported)


def exports_of_dll(content):
    """As Microsoft's description of the PE format lays them out."""

    def number(at, kind="<I"):
        return struct.unpack_from(kind, content, at)[0]

    header = number(0x3C)
    assert content[header : header + 6] == b"PE\0\0\x64\x86"  # for x86-64
    first = header + 24 + number(header + 20, "<H")
    sections = [(number(at + 12), number(at + 20)) for at in range(first, first + 40 * number(header + 6, "<H"), 40)]

    def place(address):
        start, offset = max(each for each in sections if each[0] <= address)
        return address - start + offset

    table = place(number(header + 24 + 112))
    starts = (place(number(place(number(table + 32)) + 4 * each)) for each in range(number(table + 24)))
    return {content[at : content.index(0, at)].decode() for at in starts}


@pytest.mark.long
@pytest.mark.parametrize(
    ("key", "windows", "macos"), [("fmu", "x86_64-windows", "aarch64-darwin"), ("fmu2", "win64", "darwin64")]
)
def test_by_default_it_also_has_binaries_for_windows_and_macos(cart_pole, key, windows, macos):
    with zipfile.ZipFile(gpmpc.build(cart_pole.project.folder, target="fmu")[key]) as archive:
        linux, *others = (name for name in archive.namelist() if name.startswith("binaries/"))
        assert others == [f"binaries/{windows}/gpmpc.dll", f"binaries/{macos}/gpmpc.dylib"]
        symbols = ELFFile(archive.open(linux)).get_section_by_name(".dynsym").iter_symbols()
        functions = {each.name for each in symbols if each["st_shndx"] != "SHN_UNDEF"}
        dll, dylib = map(archive.read, others)
    assert exports_of_dll(dll) == functions
    assert struct.unpack_from("<4I", dylib) == (0xFEEDFACF, 0x0100000C, 0, 6)  # Mach-O: a library for ARM64
    assert all(f"_{name}\0".encode() in dylib for name in functions)
    with zipfile.ZipFile(built(cart_pole, key)) as archive:
        assert [name for name in archive.namelist() if name.startswith("binaries/")] == [linux]


def test_the_manuals_closed_loop_balances_the_pole(cart_pole, capsys):
    scripts = re.findall(r"```python\n(.*?)```", (CHECKOUT / "docs/fmu.md").read_text(), re.DOTALL)
    exec("".join(scripts).replace("generated/fmu-static/fmi3/gpmpc.fmu", built(cart_pole, "fmu")), {})
    assert float(re.search(r"The pole is (\S+) rad", capsys.readouterr().out)[1]) < 0.005  # from 0.1


def test_without_the_cross_compiler_the_message_says_how_to_do_without(tmp_path, monkeypatch):
    for name, value in {"GPMPC_CACHE": tmp_path, "PIP_NO_INDEX": 1, "PIP_FIND_LINKS": tmp_path}.items():
        monkeypatch.setenv(name, str(value))
    with pytest.raises(GpmpcError, match=r"(?s)Could not download ziglang.*platforms = \[\] under \[fmu\]"):
        add_binaries(tmp_path, "gpmpc", ["windows"])


@BOTH
def test_a_saved_state_and_a_new_engagement_repeat_the_past(cart_pole, key):
    def forces(count):
        return [(fmu.period(TILTED), fmu.get("force"))[1] for _ in range(count)]

    with imported(built(cart_pole, key)) as fmu:
        state = (getattr(fmu.instance, "getFMUState", None) or fmu.instance.getFMUstate)()
        first = forces(3)
        (getattr(fmu.instance, "setFMUState", None) or fmu.instance.setFMUstate)(state)
        fmu.taken = 0
        assert forces(3) == first and first[0] != first[1]
        fmu.period({"engage": False})
        assert (fmu.get("status"), fmu.get("force")) == (4, 0)
        fmu.set("engage", True)
        assert forces(3) == first


@BOTH
def test_an_invalid_input_is_named_and_a_wrong_call_is_an_error(cart_pole, key):
    with imported(built(cart_pole, key)) as fmu:
        fmu.period(TILTED | {"spin": math.nan})
        for name, meaning in (("status", "invalid_input"), ("reason", "invalid_state"), ("reason_subject", "spin")):
            assert f" {fmu.get(name)} {meaning}," in fmu.variables[name].description
        for call in (lambda: fmu.set("status", 0), lambda: fmu.instance.doStep(0.02, 0)):
            with pytest.raises(FMICallException):
                call()


@BOTH
def test_its_outputs_are_calculated_since_they_cannot_be_set(cart_pole, key):
    description = fmpy.read_model_description(built(cart_pole, key))
    outputs = [each for each in description.modelVariables if each.causality == "output"]
    assert {(each.initial, each.start) for each in outputs} == {("calculated", None)}
    assert [each.variable for each in description.initialUnknowns] == outputs


def test_it_refuses_the_event_mode_that_it_does_not_have(cart_pole, tmp_path):
    folder = fmpy.extract(built(cart_pole, "fmu"), tmp_path)
    with pytest.raises(Exception, match="Failed to instantiate"):
        fmpy.instantiate_fmu(folder, fmpy.read_model_description(folder), event_mode_used=True)


@BOTH
@pytest.mark.parametrize(
    ("at_first", "later", "is_logged"),
    [
        (False, None, False),
        (True, None, True),
        (True, (False, []), False),
        (False, (True, []), True),
        (False, (True, ["logStatusWarning"]), True),
        (False, (True, ["logStatusError"]), False),
        (True, (False, ["logStatusError"]), True),
    ],
)
def test_a_warning_is_logged_only_if_its_category_is_on_and_an_error_always(
    cart_pole, capfd, key, at_first, later, is_logged
):
    with imported(built(cart_pole, key), debug_logging=at_first) as fmu:
        if later:
            fmu.instance.setDebugLogging(*later)
        fmu.instance.doStep(0, 2 * fmu.duration)
        assert ("longer than the period" in capfd.readouterr().out) == is_logged
        with pytest.raises(FMICallException):
            fmu.instance.setDebugLogging(True, ["logAll"])
        assert "no such log category" in capfd.readouterr().out


@pytest.mark.parametrize("kind", ["", "Real", "Integer", "Boolean", "String"])
def test_a_status_that_it_cannot_give_is_discarded(cart_pole, kind):
    with imported(built(cart_pole, "fmu2")) as fmu, pytest.raises(FMICallException) as caught:
        getattr(fmu.instance, f"fmi2Get{kind}Status")(fmu.instance.component, fmi2DoStepStatus, None)
    assert caught.value.status == fmi2Discard


CLOCKS = {  # from an importer's exact times and its step, the times and the steps that it passes
    "rounded to float32": lambda times, step: (np.float32(times), np.full(len(times), np.float32(step))),
    "summed in float32": lambda times, step: (
        np.cumsum(np.float32([times[0], *[step] * (len(times) - 1)])),
        np.full(len(times), step),
    ),
    "subtracted in float32": lambda times, step: (np.float32(times), np.diff(np.float32([*times, times[-1] + step]))),
    "exact": lambda times, step: (times, np.full(len(times), step)),
}


@BOTH
@pytest.mark.parametrize("substeps", [1, 4])
@pytest.mark.parametrize(("clock", "start"), [*product(CLOCKS, [0, 1000]), ("exact", 1.7e9)])
def test_the_rounding_of_the_importers_clock_moves_no_step(cart_pole, capfd, key, substeps, clock, start):
    with imported(built(cart_pole, key), substeps, start, debug_logging=True) as fmu:
        times, steps = CLOCKS[clock](start + fmu.duration * np.arange(200 * substeps), fmu.duration)
        for number, (time, step) in enumerate(zip(times.tolist(), steps.tolist(), strict=True)):
            is_engaged = number // substeps % 2 == 0
            fmu.set("engage", is_engaged)
            fmu.instance.doStep(time, step)
            assert (fmu.get("status") != 4) == is_engaged
    assert "longer than the period" not in capfd.readouterr().out


def test_it_is_neither_verified_nor_flashed_nor_built_with_acados(cart_pole):
    for command, options, message in (
        (gpmpc.verify, {}, "verify --backend static"),
        (gpmpc.flash, {"via": "ssh"}, "is not flashed"),
        (gpmpc.build, {"backend": "acados"}, "only --backend static"),
    ):
        with pytest.raises(GpmpcError, match=message):
            command(cart_pole.project.folder, target="fmu", **options)
