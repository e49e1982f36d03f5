"""Projects that the tests share. Each is made once for a whole run, also when several workers run it."""

import os
import shutil

import pytest
from filelock import FileLock
from hypothesis import settings
from sumo_junction import simulate_junction

import gpmpc_codegen as gpmpc
from gpmpc_codegen.pipeline import Pipeline
from gpmpc_codegen.project.folder import open_project

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


def shared_project(factory, name, create):
    root = factory.getbasetemp().parent if "PYTEST_XDIST_WORKER" in os.environ else factory.getbasetemp()
    with FileLock(root / f"{name}.lock"):
        if not (root / name / "gpmpc.toml").exists():
            create(root / name)
    return Pipeline(open_project(root / name))


@pytest.fixture(scope="session")
def paper(tmp_path_factory):
    return shared_project(tmp_path_factory, "paper", gpmpc.init)


@pytest.fixture(scope="session")
def dlr(tmp_path_factory):
    return shared_project(tmp_path_factory, "dlr", lambda folder: gpmpc.init(folder, example="dlr-ut"))


@pytest.fixture(scope="session")
def sumo(tmp_path_factory):
    """The defaults, untouched, on SUMO's crossroads. The ego comes from the south and goes straight on."""

    def create(folder):
        assert gpmpc.init(folder, recordings=[simulate_junction(folder / "sumo")])["route"] == "south:straight"

    return shared_project(tmp_path_factory, "sumo", create)


@pytest.fixture
def own_paper(paper, tmp_path):
    """Makes a private copy of the trained paper project, with some text in its gpmpc.toml replaced or added."""

    def copy(*replacements, add="", name="project"):
        folder = tmp_path / name
        assert paper.model
        shutil.copytree(paper.project.folder, folder, ignore=shutil.ignore_patterns("generated"))
        (folder / "generated").mkdir()
        shutil.copy(paper.model_file, folder / "generated")
        text = (folder / "gpmpc.toml").read_text()
        for old, new in replacements:
            assert old in text
            text = text.replace(old, new)
        (folder / "gpmpc.toml").write_text(text + add)
        return Pipeline(open_project(folder))

    return copy
