"""The ssh route, against a real sshd on loopback. qemu-aarch64 stands in for the ECU's processor."""

import os
import shutil
import socket
import subprocess
import time
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace

import pytest
from counterparts import listener, relay
from running import gpmpc_json, plant, run, spoil_gravity

import gpmpc_codegen as gpmpc
from gpmpc_codegen import GpmpcError

QEMU = ["qemu-aarch64", "-L", "/usr/aarch64-linux-gnu"]


@pytest.fixture
def ecu(own_verified, tmp_path):
    """Programs that are put into `ecu.tools` take the place of the ECU's own."""
    for name in ("host", "user"):
        run("ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", tmp_path / name)
    (tmp_path / "tools").mkdir()
    with listener() as free:
        port = free.getsockname()[1]
    (tmp_path / "known_hosts").write_text("ecu " + (tmp_path / "host.pub").read_text())
    (tmp_path / "ssh_config").write_text(
        f"Host ecu\nHostName 127.0.0.1\nPort {port}\nHostKeyAlias ecu\nIdentityFile {tmp_path}/user\n"
        f"IdentitiesOnly yes\nUserKnownHostsFile {tmp_path}/known_hosts\n"
    )
    (tmp_path / "sshd_config").write_text(
        f"ListenAddress 127.0.0.1:{port}\nHostKey {tmp_path}/host\nAuthorizedKeysFile {tmp_path}/user.pub\n"
        "AuthenticationMethods publickey\nStrictModes no\nPidFile none\nUsePAM yes\n"
        f"SetEnv HOME={tmp_path} PATH={tmp_path}/tools:/usr/bin:/bin\n"
    )
    if os.geteuid() == 0:
        Path("/run/sshd").mkdir(exist_ok=True)  # its empty jail, which the system's own service would have made
    home = tmp_path / "on the ECU's $(disk)"
    project = own_verified(f'[flash.ssh]\nconfig = "../ssh_config"\ndirectory = "{home}"\nlauncher = {QEMU}\n')

    def flash(address="ecu", **options):
        return gpmpc.flash(project.project.folder, target="aarch64-linux", via="ssh", address=address, **options)

    with subprocess.Popen(["/usr/sbin/sshd", "-D", "-e", "-f", tmp_path / "sshd_config"]) as server:
        try:
            while server.poll() is None:
                with suppress(OSError), socket.create_connection(("127.0.0.1", port)):
                    break
                time.sleep(0.02)
            yield SimpleNamespace(project=project, home=home, flash=flash, tools=tmp_path / "tools", port=port)
        finally:
            server.kill()


def installed(ecu):
    """Where the two links point, provided that those releases are whole and that there is no other."""
    links = {name: (ecu.home / name).resolve() for name in ("current", "previous") if (ecu.home / name).exists()}
    for release in links.values():
        run("sha256sum", "-c", "SHA256SUMS", cwd=release)
    assert set((ecu.home / "releases").iterdir()) == set(links.values())
    return links


def wrap(ecu, tool, script):
    (ecu.tools / tool).write_text(f"#!/bin/sh\nreal={shutil.which(tool)}\n{script}\n")
    (ecu.tools / tool).chmod(0o755)


def add_setting(ecu, line):
    with ecu.project.project.settings_file.open("a") as settings:
        settings.write(line + "\n")


def test_a_bundle_is_installed_and_runs_and_a_failed_self_test_leaves_it_in_place(ecu):
    command = ["flash", "--target", "aarch64-linux", "--via", "ssh", "--address", "ecu"]
    result = gpmpc_json(*command, cwd=ecu.project.project.folder)
    assert (result["verified"], result["started"], result["current"]) == (True, True, str(ecu.home / "current"))
    assert run(*QEMU, ecu.home / "current/bin/gpmpc_example").startswith("force")
    before = installed(ecu)
    spoil_gravity(ecu.project.build("aarch64-linux"))
    error = gpmpc_json(*command, "--unverified", cwd=ecu.project.project.folder, status=1)["error"]
    assert "failed its self-test on the ECU: The self-test did not reproduce the test vectors" in error
    assert installed(ecu) == before


def test_the_last_good_release_is_kept_and_only_the_tools_own_files_are_removed(ecu, tmp_path):
    first = shutil.copytree(ecu.project.build("aarch64-linux").deliverable, tmp_path / "first")
    ecu.flash(image=first)
    old = installed(ecu)["current"]
    plant(ecu.project.build("aarch64-linux"), "LICENCES.md", "^", "Second. ")
    for _ in range(2):
        ecu.flash(unverified=True)
        assert installed(ecu)["previous"] == old
    before = installed(ecu)
    (old / "notes.txt").write_text("mine")
    settings = ecu.project.project.settings_file.read_text()
    add_setting(ecu, 'restart = ["sh", "-c", "echo no such unit; exit 5"]')
    with pytest.raises(GpmpcError, match="the switch was undone: no such unit"):
        ecu.flash(image=first)
    assert installed(ecu) == before
    ecu.project.project.settings_file.write_text(settings)
    ecu.flash(image=first)
    assert [path.name for path in old.iterdir()] == ["notes.txt"]


def test_a_flipped_bit_fails(ecu):
    ecu.flash()
    before = installed(ecu)
    wrap(ecu, "tar", '$real "$@" && sed -i s/version/wersion/ "$5/IDENTITY"')
    with pytest.raises(GpmpcError, match=r"arrived damaged.*still in place"):
        ecu.flash()
    assert installed(ecu) == before
    (ecu.tools / "tar").unlink()
    assert ecu.flash()["written"]


def test_a_link_cut_at_any_phase_fails_and_leaves_a_whole_release(ecu, tmp_path):
    ecu.flash()
    cut = tmp_path / "cut"
    for tool, phase in {"tar": "copy", "sha256sum": "hashes", QEMU[0]: "self-test", "sync": "switch"}.items():
        before = installed(ecu)
        wrap(ecu, tool, f'rm "$0"; touch {cut}; sleep 0.5; exec $real "$@"')
        with (
            relay(f"127.0.0.1:{ecu.port}", is_cut=cut.exists) as address,
            pytest.raises(GpmpcError, match=r"The link to ecu was lost"),
        ):
            ecu.flash(address.replace("127.0.0.1", "ecu"))
        cut.unlink()
        run("flock", ecu.home / ".lock", "true")  # until the script there has ended
        assert (installed(ecu) == before) == (phase != "switch")
    assert ecu.flash()["written"]


def test_a_self_test_that_hangs_ends_the_wait(ecu):
    wrap(ecu, QEMU[0], "sleep 4")
    add_setting(ecu, "[flash]\nlong_timeout = 3")
    with pytest.raises(GpmpcError, match="timed out, at the phase 'self-test'"):
        ecu.flash()
    run("flock", ecu.home / ".lock", "true")
    assert installed(ecu) == {}


def test_another_processor_a_changed_host_key_and_a_wrong_user_key_fail(ecu, tmp_path):
    settings = ecu.project.project.settings_file
    settings.write_text(settings.read_text().replace("launcher", "# launcher"))
    wrap(ecu, "uname", "echo riscv64")
    with pytest.raises(GpmpcError, match="match the target aarch64-linux: 'uname -m' says: riscv64"):
        ecu.flash()
    user_key = (tmp_path / "user.pub").read_text()
    shutil.copy(tmp_path / "host.pub", tmp_path / "user.pub")
    with pytest.raises(GpmpcError, match="Permission denied"):
        ecu.flash()
    (tmp_path / "known_hosts").write_text("ecu " + user_key)
    with pytest.raises(GpmpcError, match="Host key verification failed"):
        ecu.flash()
    assert not ecu.home.exists()
