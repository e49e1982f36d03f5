"""The checks before writing, which hold on every route, and the firmware's own at its start."""

import shutil
import subprocess
import zlib

import bincopy
import pytest
from counterparts import board, identity_of
from hypothesis import given
from hypothesis import strategies as st
from running import gpmpc_command, gpmpc_json, plant, spoil_gravity

import gpmpc_codegen as gpmpc
from gpmpc_codegen import GpmpcError
from gpmpc_codegen.resources import TARGETS
from gpmpc_codegen.runtime.pil import StartError
from gpmpc_codegen.toolchain.images import read_image

DRY = {"via": "gdb", "address": "127.0.0.1:1", "dry_run": True}


def test_a_dry_run_prints_the_plan_and_the_identity(verified):
    build = verified.build("stm32f405")
    raw = build.image.with_suffix(".bin").read_bytes()
    command = ["flash", "--target", "stm32f405", "--via", "gdb", "--address", "127.0.0.1:1", "--dry-run"]
    result = gpmpc_json(*command, cwd=verified.project.folder)
    assert (result["written"], result["verified"], result["bytes"], len(raw) % 32) == (False, True, len(raw), 0)
    assert result["identity"]["crc"] == f"{zlib.crc32(raw[:-4] + bytes(4)):08x}" == raw[:-5:-1].hex()
    assert build.manifest["model"].startswith(result["identity"]["model"])
    printed = gpmpc_command(*command, cwd=verified.project.folder).stdout
    assert f"0x08000000 to 0x{0x08000000 + len(raw) - 1:08X}" in printed and "Nothing was written" in printed


def test_the_image_is_what_objcopy_makes_of_the_elf_file(verified):
    elf = verified.build("stm32f405").image
    expected = [(each.address, each.data) for each in bincopy.BinFile(str(elf.with_suffix(".hex"))).segments]
    assert [(each.start, each.content) for each in read_image(elf).segments] == expected


def test_only_the_exact_image_that_passed_is_flashed(own_verified):
    project = own_verified()
    folder = project.project.folder
    plant(project.build("cortex-m7"), "board/startup.c", "UART_CONTROL = 3U", "UART_CONTROL = 7U")
    command = ["flash", "--target", "cortex-m7", "--via", "uds", "--address", "simulated"]
    assert "has not passed verify as this exact image" in gpmpc_json(*command, cwd=folder, status=1)["error"]
    assert gpmpc.flash(folder, target="cortex-m7", unverified=True, **DRY)["verified"] is False
    spoil_gravity(project.on_host("static", "float32"))  # so that an image which once passed now fails
    assert not gpmpc.verify(folder, target="stm32f405")["passed"]
    with pytest.raises(GpmpcError, match="failed verify"):
        gpmpc.flash(folder, target="stm32f405", **DRY)


def test_flash_settings_neither_change_the_image_nor_lift_a_targets_protection(own_verified, tmp_path):
    project = own_verified("[flash]\nprotected = [{ start = 0x080E0000, bytes = 0x20000 }]\n")
    assert gpmpc.flash(project.project.folder, target="stm32f405", **DRY)["verified"]
    own = shutil.copytree(TARGETS / "stm32f405", tmp_path / "stm32f405")
    with (own / "target.toml").open("a") as settings:
        settings.write("[flash]\nprotected = [{ start = 0x08000000, bytes = 0x4000 }]\n")
    with pytest.raises(GpmpcError, match=r"flash\.protected covers 0x08000000 to 0x08003FFF"):
        gpmpc.flash(project.project.folder, target=str(own), unverified=True, **DRY)


def test_an_image_for_another_target_or_memory_is_refused(verified, tmp_path):
    folder, image = verified.project.folder, verified.build("stm32f405").image
    with pytest.raises(GpmpcError, match="built for stm32f405, not for cortex-m7"):
        gpmpc.flash(folder, target="cortex-m7", image=image, unverified=True, **DRY)
    settings = shutil.copytree(TARGETS / "stm32f405", tmp_path / "stm32f405") / "target.toml"
    settings.write_text(settings.read_text().replace("bytes = 0x100000", "bytes = 0x4000"))
    with pytest.raises(GpmpcError, match="the flash of stm32f405 is 0x08000000 to 0x08003FFF"):
        gpmpc.flash(folder, target=str(settings.parent), image=image, unverified=True, **DRY)


@given(st.data())
def test_a_damaged_file_is_refused_or_holds_the_same_bytes(verified, tmp_path_factory, data):
    whole = read_image(verified.project.generated / "cortex-m7-static/firmware/gpmpc.elf")
    content, path = bytearray(whole.path.read_bytes()), tmp_path_factory.mktemp("image") / "damaged.elf"
    at = data.draw(st.integers(0, 200) | st.integers(-600, -1) | st.integers(0, len(content) - 1))
    content[at] ^= 1 << data.draw(st.integers(0, 7))
    path.write_bytes(content[: data.draw(st.none() | st.just(at))])
    try:
        assert read_image(path).segments[0] == whole.segments[0]
    except GpmpcError as error:
        assert "damaged.elf" in str(error)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"via": "gdb"}, "never guesses one"),
        ({"via": "uds"}, "never guesses one"),
        ({"via": "ssh", "target": "aarch64-linux"}, "never guesses one"),
        ({"via": "uds", "address": "virtual:0"}, "lacks request_id, response_id, key_function"),
        ({"via": "uds", "address": "soketcan:can0"}, "Did you mean 'socketcan'"),
        ({"via": "gdb", "address": "| true"}, "Give HOST:PORT"),
        ({"via": "ssh", "target": "aarch64-linux", "address": "-oProxyCommand=true"}, "not an address for ssh"),
        ({"via": "ssh", "address": "ecu"}, "Use --via gdb, uds or pyocd"),
        ({"via": "gdb", "target": "aarch64-linux"}, "Use --via ssh"),
        ({"via": "jtag"}, "Choose from: gdb, uds, pyocd, ssh"),
    ],
)
def test_nothing_is_guessed(verified, options, message):
    with pytest.raises(GpmpcError, match=message):
        gpmpc.flash(verified.project.folder, dry_run=True, **{"target": "cortex-m7"} | options)


def test_firmware_with_a_flipped_bit_serves_nothing(verified, tmp_path):
    build = verified.build("cortex-m7")
    raw = bytearray(build.image.with_suffix(".bin").read_bytes())
    raw[raw.index(b"model=") + 7] ^= 1  # where nothing but the CRC could notice
    (tmp_path / "flipped.bin").write_bytes(raw)
    with (
        board(verified.target("cortex-m7"), tmp_path / "flipped.bin") as running,
        pytest.raises(StartError, match="CRC"),
    ):
        identity_of(running)


def test_edits_to_the_hosts_build_do_not_become_test_vectors(own_verified):
    project = own_verified('[solver]\nprecision = "float32"\n')
    spoil_gravity(project.build("host", "static"))
    program = project.target("aarch64-linux").emulator(project.build("aarch64-linux", "static").image)
    assert subprocess.run([*program, "--self-test"]).returncode == 0
