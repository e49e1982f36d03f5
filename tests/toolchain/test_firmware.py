"""Firmware images: their formats, their memory, and boards of one's own."""

import bincopy
import pytest
from firmware import forbidden_symbols, own_board
from hypothesis import given
from hypothesis import strategies as st
from places import C_PROGRAMS
from running import run

import gpmpc_codegen as gpmpc
from gpmpc_codegen import GpmpcError
from gpmpc_codegen.runtime.pil import PilError, decode_frame, encode_frame, pil_on_process
from gpmpc_codegen.toolchain.memory import stack_bound


@pytest.mark.parametrize(
    ("target", "application"),
    [
        *((each, "link") for each in ("cortex-m7", "cortex-r5f", "stm32f405", "stm32h743")),
        *(("stm32h743", "can"), ("stm32h743", "bootloader"), ("s32k388", "can")),
    ],
)
def test_the_images_agree_and_have_no_allocator_and_no_stdio(cart_pole, target, application):
    build, above = cart_pole.build(target, None, application), 0x20000 * ((target, application) == ("stm32h743", "can"))
    assert forbidden_symbols(build.image) == []
    raw = build.image.with_suffix(".bin").read_bytes()
    for suffix in (".hex", ".srec"):
        image = bincopy.BinFile(str(build.image.with_suffix(suffix)))
        assert image.minimum_address == cart_pole.target(target).settings.board.flash.start + above
        assert image.as_binary(padding=b"\0") == raw
    assert build.image.with_suffix(".map").exists() and build.library.exists() == (application != "bootloader")
    text, data, bss = map(int, run("arm-none-eabi-size", build.image).splitlines()[1].split()[:3])
    assert (build.manifest["memory"]["flash_bytes"], build.manifest["memory"]["variable_bytes"]) == (
        text + data,
        data + bss,
    )


def test_the_symbol_check_sees_a_planted_allocator(own_cart_pole, tmp_path):
    board = own_board(tmp_path)
    with (tmp_path / "my-board/startup.c").open("a") as source:
        source.write("#include <stdlib.h>\nvoid *volatile kept;\nvoid *_sbrk(int size) { (void)size; return 0; }\n")
    startup = tmp_path / "my-board/startup.c"
    startup.write_text(
        startup.read_text().replace(
            "{ UART_DATA = byte; }", "{ extern void *volatile kept; kept = __builtin_malloc(byte); }"
        )
    )
    assert "malloc" in forbidden_symbols(own_cart_pole().build(board).image)


def test_a_copied_folder_is_a_new_board_and_float64_runs_on_it(own_verified, tmp_path):
    project = own_verified('[solver]\nprecision = "float64"\n')
    result = gpmpc.verify(
        project.project.folder, target=own_board(tmp_path, "start = 0x20000000", "start = 0x20100000")
    )
    assert (result["passed"], result["target"], result["precision"]) == (True, "my-board", "float64")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("bytes = 0x100000", "bytes = 0x4000", "more flash than the 16,384 of my-board. Use a simpler model"),
        ("bytes = 0x80000", "bytes = 0x4000", "more RAM than the 16,384 of my-board. Lower controller.horizon"),
        ("arm-none-eabi-gcc", "no-such-gcc", "'no-such-gcc' was not found.*apt-get install gcc-arm-none-eabi"),
    ],
    ids=["flash", "ram", "compiler"],
)
def test_a_build_that_does_not_suit_its_board_fails_and_says_why(own_cart_pole, tmp_path, old, new, message):
    with pytest.raises(GpmpcError, match=message):
        own_cart_pole().build(own_board(tmp_path, old, new))


def test_code_that_leaves_out_the_floating_point_unit_is_refused_even_with_time_for_it(own_cart_pole, tmp_path):
    board, settings = own_board(tmp_path, "float-abi=hard", "float-abi=soft"), tmp_path / "my-board/target.toml"
    settings.write_text(settings.read_text().replace("240_000_000", "24_000_000_000"))
    with pytest.raises(GpmpcError, match="soft-float ABI, but my-board needs arm with the hard-float ABI"):
        own_cart_pole().build(board)


def test_the_firmware_starts_behind_a_bootloader_that_leaves_its_timer_stack_and_rounding(own_cart_pole, tmp_path):
    project, board = own_cart_pole(), own_board(tmp_path, "start = 0x00000000", "start = 0x00010000")
    build, target, bootloader = project.build(board), project.target(board), tmp_path / "bootloader.elf"
    source = C_PROGRAMS / "untidy_bootloader.c"
    layout = "-Wl,--section-start=.vectors=0,-Ttext=0x100,--entry=start"
    run("arm-none-eabi-gcc", *target.flags, "-O1", "-nostdlib", layout, source, "-o", bootloader)
    with pil_on_process([*target.emulator(build.image), "-device", f"loader,file={bootloader}"]) as client:
        client.connect()
        assert client.identity()[0] == build.manifest["identity"]


def test_the_stack_counts_against_the_ram(cart_pole, own_cart_pole, tmp_path):
    variables = cart_pole.build("cortex-m7").manifest["memory"]["variable_bytes"]
    with pytest.raises(GpmpcError, match="more RAM"):
        own_cart_pole().build(own_board(tmp_path, "bytes = 0x80000", f"bytes = {variables + 64}"))


def test_acados_is_refused_on_a_microcontroller(cart_pole):
    with pytest.raises(GpmpcError, match="Use --backend static"):
        cart_pole.build("cortex-m7", "acados")


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("int f(int n) { return n ? f(n - 1) + f(n - 2) : 1; }", "recursive"),
        ("int f(int n) { volatile char a[n]; return a[0]; }", "variable size"),
    ],
)
def test_code_without_a_stack_bound_is_refused(tmp_path, source, message):
    (tmp_path / "f.c").write_text(source)
    run("arm-none-eabi-gcc", "-c", "-fcallgraph-info=su", "f.c", cwd=tmp_path)
    with pytest.raises(GpmpcError, match=message):
        stack_bound((tmp_path / "f.ci").read_text())


@given(
    st.binary(min_size=1) | st.lists(st.sampled_from(b"\xc0\xdb\xdc\xdd"), min_size=1).map(bytes),
    st.integers(0),
    st.integers(0, 7),
)
def test_frames_round_trip_and_a_flipped_bit_is_noticed(content, at, bit):
    frame = bytearray(encode_frame(content)[1:-1])
    assert 0xC0 not in frame and decode_frame(bytes(frame)) == content
    frame[at % len(frame)] ^= 1 << bit
    assert decode_frame(bytes(frame)) is None


def test_a_target_that_dies_gives_a_message():
    with (
        pytest.raises(PilError, match=r"closed the connection.*out of luck"),
        pil_on_process(["sh", "-c", "echo out of luck >&2"]) as client,
    ):
        client.identity()
