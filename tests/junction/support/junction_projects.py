"""The junctions that the tests share, as fixtures."""

import shutil
from functools import partial

import pytest
from projects import copy_with_builds, edited, shared_project
from sumo_junction import simulate_junction

import gpmpc_codegen as gpmpc

# The encounters take most of a `verify`'s time. test_verify_reach.py has all their rounds.
ONE_ROUND = {"verify.encounter_rounds": 1}


@pytest.fixture(scope="session", autouse=True)
def no_trial_drive():
    """It costs each `init` a build. Subprocesses drive, and so does test_hard_sites.py."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("gpmpc_codegen.commands.junction.trial_drive.drive_every_route", lambda *_: ([], []))
        yield


def copy_project(source, folder, replacements=(), add=""):
    shutil.copytree(source.project.folder, folder, ignore=shutil.ignore_patterns("generated"))
    (folder / "generated").mkdir()
    assert source.model
    shutil.copy(source.model_file, folder / "generated")
    return edited(folder, replacements, add)


def cut_scenario(project, steps=26):
    """By default this leaves one second of the paper's scenario."""
    scenario = project.project.folder / project.settings.scenario.file
    scenario.write_text("".join(scenario.read_text().splitlines(keepends=True)[: steps + 1]))
    return project


@pytest.fixture(scope="session")
def paper(tmp_path_factory):
    return shared_project(tmp_path_factory, "paper", gpmpc.init)


@pytest.fixture(scope="session")
def dlr(tmp_path_factory):
    return shared_project(
        tmp_path_factory, "dlr", lambda folder: gpmpc.init(folder, example="dlr-ut", settings=ONE_ROUND)
    )


@pytest.fixture(scope="session")
def sumo(tmp_path_factory):
    """SUMO's crossroads as `init` leaves it, but at 30 km/h. The ego comes from the south and goes straight on."""

    def create(folder):
        written = gpmpc.init(folder, recordings=[simulate_junction(folder / "sumo")], settings={"ego.speed": 8.33})
        assert written["route"] == "south:straight"

    return shared_project(tmp_path_factory, "sumo", create)


@pytest.fixture(scope="session")
def crossroads(tmp_path_factory):
    """The example in float32, with a choice of routes."""
    routes = ["south:straight", "south:right", "west:straight", "west:left"]
    changes = {"ego.routes": routes, "solver.precision": "float32"} | ONE_ROUND
    return shared_project(
        tmp_path_factory, "crossroads", lambda folder: gpmpc.init(folder, example="crossroads", settings=changes)
    )


@pytest.fixture(scope="session")
def own_problem(tmp_path_factory):
    return shared_project(
        tmp_path_factory, "own-problem", lambda folder: gpmpc.init(folder, example="own-problem", settings=ONE_ROUND)
    )


@pytest.fixture(scope="session")
def controlled(crossroads, tmp_path_factory):
    """Makes the same crossroads with one control on all four roads. Under signals, left turns give way to oncoming."""
    lines = {
        "south": "[0, -9], [3.5, -9]",
        "north": "[0, 9], [-3.5, 9]",
        "west": "[-9, 0], [-9, -3.5]",
        "east": "[9, 0], [9, 3.5]",
    }
    across = '"west:left".gives_way_to = ["east:straight", "east:right"]\n"east:straight" = {}\n"east:right" = {}\n'

    def create(control, folder):
        text = crossroads.project.settings_file.read_text()
        old = text[text.index("[rules.approaches]") :].partition("[solver]")[0]
        new = "".join(f'{name} = {{ control = "{control}", stop_line = [{ends}] }}\n' for name, ends in lines.items())
        copy_project(
            crossroads, folder, [(old, f"[rules.approaches]\n{new}[rules.movements]\n{across * (control == 'signal')}")]
        )

    return lambda control: shared_project(tmp_path_factory, control.replace(" ", "-"), partial(create, control))


@pytest.fixture(scope="session")
def short(paper, tmp_path_factory):
    """The paper's project with a scenario of one second, verified for the Cortex-M7."""

    def create(folder):
        cut_scenario(copy_project(paper, folder))
        assert gpmpc.verify(folder, target="cortex-m7", search=12)["passed"]

    return shared_project(tmp_path_factory, "short", create)


@pytest.fixture
def own_short(short, tmp_path):
    """Makes a private copy of that, with its builds and results, and with some text added to its gpmpc.toml."""

    return lambda add="", name="project": copy_with_builds(short, tmp_path / name, add=add)


@pytest.fixture
def own_paper(paper, tmp_path):
    """Makes a private copy of the trained paper project, with some text in its gpmpc.toml replaced or added."""

    return lambda *replacements, add="", name="project": copy_project(paper, tmp_path / name, replacements, add)
