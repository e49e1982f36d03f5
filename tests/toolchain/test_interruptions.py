"""A command that is killed, or that runs out of disk, loses nothing and leaves nothing that passes for current."""

import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest
from projects import edited
from running import assert_changes_nothing_without_room, gpmpc_json

import gpmpc_codegen as gpmpc
from gpmpc_codegen import GpmpcError
from gpmpc_codegen.commands.opening import open_pipeline
from gpmpc_codegen.storage import folder_hashes, write_atomically
from gpmpc_codegen.toolchain.tools import run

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


# A command that waits for an emulator or a compiler. The process that must not outlive it writes its id into a file.
WAITING = """
import sys, time
from pathlib import Path
import gpmpc_codegen
from gpmpc_codegen.cli import running
from gpmpc_codegen.commands.public import command
from gpmpc_codegen.runtime.pil import pil_on_process
from gpmpc_codegen.storage import replacing
from gpmpc_codegen.toolchain.tools import run

def emulate():
    with pil_on_process(["sh", "-c", "read request; echo $$ > id; exec sleep 60"]) as client:
        client.request(b"\\n")

def build():
    with replacing(Path("build")):
        run(["sh", "-c", "sleep 60 & echo $! > id; wait"], "It failed.")

gpmpc_codegen.work = command(globals()[sys.argv[1]])
running.run("work", False) if sys.argv[2] == "command line" else gpmpc_codegen.work()
"""


def is_running(process_id):
    with suppress(FileNotFoundError, ProcessLookupError):
        return bool(Path(f"/proc/{process_id}/cmdline").read_bytes())  # a zombie's is empty
    return False


@contextmanager
def waiting(folder, *arguments, before=()):
    """The command's process, and the id of the one that it waits for."""
    with subprocess.Popen([*before, sys.executable, "-c", WAITING, *arguments], cwd=folder) as process:
        try:
            while not ((folder / "id").exists() and (child := (folder / "id").read_text().strip())):
                assert process.poll() is None
                time.sleep(0.02)
            yield process, child
        finally:
            process.terminate()


@pytest.mark.parametrize(
    ("work", "caller", "number", "status"),
    [
        ("emulate", "command line", signal.SIGTERM, 143),
        ("build", "command line", signal.SIGHUP, 129),
        ("emulate", "script", signal.SIGTERM, -signal.SIGTERM),
    ],
)
def test_a_command_that_is_terminated_leaves_no_process_and_no_draft(tmp_path, work, caller, number, status):
    """The tests themselves may run under nohup, whose ignoring of SIGHUP would be inherited."""
    with waiting(tmp_path, work, caller, before=["env", "--default-signal=HUP"]) as (process, child):
        process.send_signal(number)
        process.wait(10)
    assert not is_running(child) and [each.name for each in tmp_path.iterdir()] == ["id"]
    assert process.returncode == status


def test_under_nohup_a_command_outlives_its_terminal(tmp_path):
    with waiting(tmp_path, "emulate", "command line", before=["nohup"]) as (process, _):
        process.send_signal(signal.SIGHUP)
        with pytest.raises(subprocess.TimeoutExpired):
            process.wait(0.5)


def test_a_tool_that_finds_the_disk_full_names_the_place_and_the_cure(tmp_path, monkeypatch):
    with pytest.raises(GpmpcError, match=f"no room.* {tempfile.gettempdir()}.* Free some space.* TMPDIR"):
        run(["cp", __file__, "/dev/full"], "It failed.")
    roomy, draft = shutil.disk_usage(tmp_path), tmp_path / "draft"
    draft.mkdir()
    monkeypatch.setattr(shutil, "disk_usage", lambda path: roomy._replace(free=0) if path == tmp_path else roomy)
    with pytest.raises(GpmpcError, match=rf"no room left in {tmp_path}\. Free some space there, and"):
        run(["false", draft], "It failed.")  # CMake does not always say why it could not write


def test_a_write_that_finds_no_room_changes_nothing(changed):
    assert open_pipeline(changed.folder).design  # this sets outdated results aside, and runs the problem file
    assert_changes_nothing_without_room(changed, "build", "--backend", "static")
    assert gpmpc_json("build", "--backend", "static", cwd=changed.folder)["library"]


def test_a_write_whose_draft_cannot_be_made_names_the_file_itself(tmp_path):
    path = tmp_path / ("x" * 250)  # the draft's name is too long
    with pytest.raises(OSError, match="too long") as caught:
        write_atomically(path, "")
    assert caught.value.filename == str(path)
