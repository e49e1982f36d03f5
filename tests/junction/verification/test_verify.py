"""`verify` passes on every target, and fails on each fault that is planted."""

import shutil

import pytest
from driving import spoil_a_weight
from running import failed_checks, gpmpc_json, plant

import gpmpc_codegen as gpmpc
from gpmpc_codegen.resources import TARGETS


@pytest.mark.parametrize("target", ["host", "cortex-r5f", "stm32f405"])
def test_the_papers_controller_passes(paper, target):
    """The test of the demo has aarch64-linux and cortex-m7."""
    result = gpmpc.verify(paper.project.folder, target=target)
    assert result["passed"], failed_checks(result)
    assert result["max_input_error"] <= (0.05 if target == "host" else 1e-6)


@pytest.mark.long
@pytest.mark.parametrize("target", ["host", "cortex-m7"])
def test_the_real_junctions_controller_passes_with_every_slot_taken(dlr, target):
    """On the host with acados. Emulating that on aarch64 takes minutes, so smaller junctions are verified there."""
    result = gpmpc.verify(dlr.project.folder, target=target)
    assert result["passed"], failed_checks(result)
    if target == "cortex-m7":
        assert result["instructions"]["bound"] <= 4_000_000 and not result["out_of_budget_steps"]
        assert result["ram_bytes"] <= 96 * 1024
        assert result["flash_bytes"] <= 192 * 1024


def test_the_static_backend_runs_on_arm_linux_too(own_short):
    assert not failed_checks(gpmpc.verify(own_short().project.folder, target="aarch64-linux", backend="static"))


def test_a_fault_in_a_gp_table_is_caught(own_short):
    project = own_short()
    spoil_a_weight(project.build("host", "static"))
    result = gpmpc_json("verify", "--backend", "static", "--project", project.project.folder, status=1)
    assert "predictions" in failed_checks(result)


def test_a_fault_in_the_solvers_settings_is_caught(own_paper):
    project = own_paper(add="[solver]\ntolerance = 1.0\n")
    assert failed_checks(gpmpc_json("verify", "--project", project.project.folder, status=1)) == {"iteration", "solver"}


def test_a_solver_that_gives_up_is_caught(own_paper):
    project = own_paper(add="[solver]\nmax_iterations = 1\n")
    assert "fallbacks" in failed_checks(gpmpc.verify(project.project.folder, backend="static"))


def test_a_fault_in_the_posed_problem_is_caught(own_short):
    project = own_short()
    plant(project.build("host", "static"), "src/gpmpc_problem.c", "= guidance.speed;", "= guidance.speed + 1e-6;")
    assert failed_checks(gpmpc.verify(project.project.folder, backend="static")) == {"problem"}


def test_a_step_that_overruns_the_period_is_caught(own_short):
    project = own_short()
    clock = r"return (\(\(uint32_t\)now.*);", r"return 20000U * (\1);"
    plant(project.build("host", "static"), "harness/gpmpc_clock.c", *clock)
    assert failed_checks(gpmpc.verify(project.project.folder, backend="static")) == {"host_time"}


def test_a_fault_in_float32_alone_is_caught(own_paper):
    project = own_paper(add='[solver]\nprecision = "float32"\n')
    plant(
        project.build("host", "static"),
        "src/gpmpc_elementary.h",
        r"return sum \* power;",
        "return sum * power * 1.02f;",
    )
    assert failed_checks(gpmpc.verify(project.project.folder, backend="static")) == {
        "single_predictions",
        "single_inputs",
    }


def test_faults_on_the_target_alone_are_caught(own_paper):
    project = own_paper()
    build = project.build("cortex-m7")
    spoil_a_weight(build)
    plant(build, "harness/gpmpc_self_test.c", "return passed;", "return passed || true;")
    plant(build, "board/startup.c", "return COUNTER;", "return 16U * COUNTER;")
    plant(
        build,
        "board/startup.c",
        "UART_CONTROL = 3U;",
        'UART_CONTROL = 3U; __asm__ volatile("str r0, [sp, #-252]; sub r3, sp, #4096; str r3, [r3]" ::: "r3");',
    )
    plant(build, "harness/gpmpc_pil.c", r"crc, start.crc", "crc, start.crc + 1U")
    assert failed_checks(gpmpc.verify(project.project.folder, target="cortex-m7", search=12)) == {
        *("target_inputs", "target_predictions", "target_closed_loop", "target_scenes"),
        *("counter", "target_time", "stack", "identity", "target_search", "bound", "meter"),
    }


def test_a_target_that_fails_its_self_test_is_caught(own_short):
    project = own_short()
    spoil_a_weight(project.build("cortex-m7"))
    assert failed_checks(gpmpc.verify(project.project.folder, target="cortex-m7")) == {"start"}


def test_a_target_without_an_emulator_is_built_but_not_run(own_paper, tmp_path):
    settings = shutil.copytree(TARGETS / "cortex-m7", tmp_path / "my-board") / "target.toml"
    settings.write_text(settings.read_text().partition("[emulator]")[0])
    with pytest.raises(gpmpc.GpmpcError, match="built but has not been run"):
        gpmpc.verify(own_paper().project.folder, target=str(settings.parent))
