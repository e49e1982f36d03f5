"""A command that is killed, or that runs out of disk, loses nothing and leaves nothing that passes for current."""

import os
import signal
import subprocess
import sys

import pytest
from projects import edited
from running import assert_changes_nothing_without_room, gpmpc_json

import gpmpc_codegen as gpmpc
from gpmpc_codegen.commands.opening import open_pipeline
from gpmpc_codegen.storage import folder_hashes, write_atomically

# The process kills itself at the first audited event of some kind whose arguments hold some text.
DYING = """
import os, signal, sys
from gpmpc_codegen.cli.app import main
kind, text = sys.argv.pop(1), sys.argv.pop(1)
die = lambda: os.kill(os.getpid(), signal.SIGKILL)
sys.addaudithook(lambda event, details: event == kind and text in repr(details) and die())
main()
"""


def killed(folder, event, text, *command):
    environment = os.environ | {"TMPDIR": str(folder.parent)}
    result = subprocess.run(
        [sys.executable, "-c", DYING, event, text, *command], cwd=folder, env=environment, capture_output=True
    )
    assert result.returncode == -signal.SIGKILL, result.stderr


@pytest.fixture
def changed(own_verified):
    """A project whose host build is out of date, and holds a file of the user's."""
    project = own_verified().project
    gpmpc.build(project.folder, backend="static")
    edited(project.folder, add="[solver]\nmax_iterations = 50\n")
    (project.generated / "host-static/notes.txt").write_text("mine")
    return project


def test_a_build_that_is_killed_at_any_stage_leaves_a_whole_one(changed):
    build = changed.generated / "host-static"
    before = folder_hashes(build)
    for moment in (
        ("os.rename", "outdated"),
        ("open", "gpmpc-draft/src/gpmpc_solver.c"),
        ("subprocess.Popen", "--install"),
        ("ctypes.dlsym", "renameat2"),
    ):
        killed(changed.folder, *moment, "build", "--backend", "static")
        assert folder_hashes(build) == before
    gpmpc.build(changed.folder, backend="static")
    assert folder_hashes(build) != before and (build / "notes.txt").read_text() == "mine"
    assert not [*changed.generated.glob(".*draft"), *changed.results.glob("verify-*")]


def test_a_verify_that_is_killed_leaves_no_result(own_verified):
    project = own_verified().project
    killed(project.folder, "subprocess.Popen", "qemu-system-arm", "verify", "--target", "cortex-m7")
    assert not list(project.results.glob("verify-cortex-m7-*")) and list(project.results.glob("verify-stm32f405-*"))


def test_an_init_that_is_killed_can_be_repeated(tmp_path):
    (folder := tmp_path / "here").mkdir()
    killed(folder, "os.rename", "gpmpc.toml", "init", ".", "--example", "cart-pole")
    assert not (folder / "gpmpc.toml").exists()
    assert gpmpc.build(gpmpc.init(folder, example="cart-pole")["project"], backend="static")["library"]


def test_a_write_that_finds_no_room_changes_nothing(changed):
    assert open_pipeline(changed.folder).design  # this sets outdated results aside, and runs the problem file
    assert_changes_nothing_without_room(changed, "build", "--backend", "static")
    assert gpmpc_json("build", "--backend", "static", cwd=changed.folder)["library"]


def test_a_write_whose_draft_cannot_be_made_names_the_file_itself(tmp_path):
    path = tmp_path / ("x" * 250)  # the draft's name is too long
    with pytest.raises(OSError, match="too long") as caught:
        write_atomically(path, "")
    assert caught.value.filename == str(path)
