"""What holds for every test. Nothing here may import the junction, whose fixtures are in junction/conftest.py."""

import gc
import os
import shutil

import pytest
from hypothesis import settings
from projects import copy_with_builds, edited, run_folder, shared_project
from running import failed_checks

import gpmpc_codegen as gpmpc
from gpmpc_codegen.resources import EXAMPLES

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

gc.set_threshold(100_000)  # each full collection walks all of PyTorch and SciPy


def pytest_collection_modifyitems(config, items):
    """xdist gives each worker an equal slice of the list. Each slice begins with long tests, so that none ends late."""
    workers = getattr(config, "workerinput", {}).get("workercount", 1)
    if workers == 1:
        return
    long = [each for each in items if each.get_closest_marker("long")]
    ordered = [each for each in items if each not in long]
    start = 0
    for worker in range(workers):
        ordered[start:start] = long[worker::workers]
        start += (len(items) - start) // (workers - worker)
    items[:] = ordered


@pytest.fixture(scope="session", autouse=True)
def environment(tmp_path_factory):
    """The shared cache starts empty in each run, unless you name one of your own."""
    os.environ.setdefault("GPMPC_SHARED_CACHE", str(run_folder(tmp_path_factory) / "shared-cache"))
    # The other cores run other tests, so a campaign gains nothing by workers, unless its test asks for them.
    os.environ.setdefault("LOKY_MAX_CPU_COUNT", "1")


def shared_example(factory, name):
    return shared_project(factory, name, lambda folder: shutil.copytree(EXAMPLES / name, folder))


@pytest.fixture(scope="session")
def cart_pole(tmp_path_factory):
    return shared_example(tmp_path_factory, "cart-pole")


@pytest.fixture(scope="session")
def learned_pendulum(tmp_path_factory):
    return shared_example(tmp_path_factory, "learned-pendulum")


@pytest.fixture(scope="session")
def cut_in(tmp_path_factory):
    return shared_example(tmp_path_factory, "cut-in")


@pytest.fixture
def own_cart_pole(tmp_path):
    """Makes a private cart-pole, not yet built, with some text in its gpmpc.toml replaced or added."""

    def copy(*replacements, add="", name="project"):
        return edited(shutil.copytree(EXAMPLES / "cart-pole", tmp_path / name), replacements, add)

    return copy


@pytest.fixture(scope="session")
def verified(tmp_path_factory):
    """A cart-pole with short scenarios, which has passed `verify` for the targets that get flashed."""

    def create(folder):
        problem = shutil.copytree(EXAMPLES / "cart-pole", folder) / "problem.py"
        problem.write_text(problem.read_text().replace("seconds=2.5", "seconds=0.3"))
        for target in ("cortex-m7", "stm32f405", "aarch64-linux"):
            assert not failed_checks(gpmpc.verify(folder, target=target))

    return shared_project(tmp_path_factory, "verified", create)


@pytest.fixture
def own_verified(verified, tmp_path):
    """Makes a private copy of that, with its builds and results, and with some text added to its gpmpc.toml."""
    return lambda add="", name="project": copy_with_builds(verified, tmp_path / name, add=add)
