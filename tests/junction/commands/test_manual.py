"""The manual's examples run, and its tables are complete."""

import os
import re
import sys
import sysconfig
import tomllib

import pytest
import typer
from counterparts import address_of, listener
from driving import closed_loop
from junction_projects import copy_project
from places import CHECKOUT
from pydantic import BaseModel
from running import run
from sumo_junction import simulate_junction

from gpmpc_codegen.cli.app import app
from gpmpc_codegen.general.settings import Settings as GeneralSettings
from gpmpc_codegen.junction.settings import Settings

PAGES = [CHECKOUT / "README.md", *CHECKOUT.glob("docs/*.md")]


def blocks(page, language):
    return "\n".join(re.findall(rf"```{language}\n(.*?)```", (CHECKOUT / "docs" / page).read_text(), re.DOTALL))


@pytest.mark.long
def test_the_walk_through_runs_on_a_t_junction(tmp_path):
    """With so few tracks that one movement gets no model."""
    simulate_junction(tmp_path, {"east": 0, "west": 180, "south": 270}, seconds=400, seed=17)
    script = blocks("walk-through.md", "sh")
    script = script.replace("gpmpc init junction", "gpmpc init junction --set verify.encounter_rounds=1")
    script = script.replace("gpmpc verify", "gpmpc verify --search 3")  # the emulated UART is slow to carry its crowds
    with listener() as first, listener() as second:
        script = script.replace("127.0.0.1:3333", address_of(first)).replace("127.0.0.1:4444", address_of(second))
    cleanup = """trap 'test ! -e board.pid || kill "$(cat board.pid)" 2>/dev/null || true' EXIT\n"""
    path = f"{sysconfig.get_path('scripts')}:{os.environ['PATH']}"
    output = run("bash", "-e", "-c", cleanup + script, cwd=tmp_path, env=os.environ | {"PATH": path})
    assert output.count("Verification passed.") == output.count("Flashed over") == 2
    assert "has too few tracks for a model" in output
    assert (
        "0 collisions and 0 deadlocks in 40 runs" in (tmp_path / "junction/generated/results/report.html").read_text()
    )


def test_every_command_that_is_shown_has_those_options():
    commands = typer.main.get_command(app).commands
    for page in PAGES:
        for name, rest in re.findall(r"(?:^ *|`)gpmpc ([a-z]+)([^`#\n]*)", page.read_text(), re.MULTILINE):
            known = {option for parameter in commands[name].params for option in parameter.opts}
            assert set(re.findall(r"--[\w-]+", rest)) <= known, (page, name)


def test_the_python_examples_run(tmp_path):
    script = blocks("python.md", "python") + blocks("junction-python.md", "python")
    output = run(sys.executable, "-c", script, cwd=tmp_path)
    assert len(re.findall("^ok ", output, re.MULTILINE)) == 2 and "least clearance: 1.00 m" in output


def test_the_examples_of_own_gps_run(tmp_path):
    output = run(sys.executable, "-W", "ignore", "-c", blocks("own-gps.md", "python"), cwd=tmp_path)
    assert float(output.split()[1]) <= 0.01 and float(output.split()[-1]) > 0.98
    assert "hold" in run("sh", "-c", "cc -O2 *.c -lm && ./a.out", cwd=tmp_path / "residual")


def test_the_tutorials_problem_drives(own_problem, tmp_path):
    project = copy_project(own_problem, tmp_path / "car")
    (tmp_path / "car/problem.py").write_text(blocks("own-problem.md", "python"))
    steps = closed_loop(project, "static")
    assert all(step.reply.plan is not None and not step.collisions for step in steps)
    assert max(abs(step.reply.commands["rear_command"]) for step in steps) > 0.005


def test_the_c_example_runs(paper, tmp_path):
    main = "int main(void) { gpmpc_ego slow = {15, -20, 5, 2.07, 0};"
    main += " return !(start_up() && periodic_task(&slow, NULL, 0, GPMPC_SIGNAL_GREEN).acceleration > 1); }"
    (tmp_path / "task.c").write_text(blocks("junction-c-api.md", "c") + main)
    bundle = paper.build("host", "static").deliverable
    strict = "-std=c99", "-Wall", "-Wextra", "-Werror"
    run("cc", *strict, f"-I{bundle}/include", "task.c", bundle / "lib/libgpmpc.a", "-lm", cwd=tmp_path)
    run(tmp_path / "a.out")


def keys(schema, prefix=""):
    for name, field in schema.model_fields.items():
        if isinstance(field.annotation, type) and issubclass(field.annotation, BaseModel):
            yield from keys(field.annotation, f"{prefix}{name}.")
        else:
            yield prefix + name, field.default


def test_every_key_is_listed_with_its_default():
    pages = "configuration", "junction-configuration", "can", "junction-can", "flashing", "bootloader", "xcp", "fmu"
    text = "".join((CHECKOUT / f"docs/{page}.md").read_text() for page in pages)
    listed = dict(re.findall(r"^\| `(version|\w+\.[\w.]+)` \|([^|]*)\|", text, re.MULTILINE))
    assert set(listed) == {key for schema in (Settings, GeneralSettings) for key, _ in keys(schema)}
    assert all(
        tomllib.loads(f"default = {listed[key]}")["default"] == default
        for key, default in keys(Settings)
        if isinstance(default, int | float)
    )
    examples = "".join(
        blocks(page, "toml")
        for page in ("junction-configuration.md", "recordings.md", "rules.md", "flashing.md", "bootloader.md", "xcp.md")
    )
    settings = Settings.model_validate(tomllib.loads(examples))
    assert settings.ego.route and settings.recordings.columns.x and settings.flash.uds.key_function


def test_every_link_leads_to_a_file():
    for page in PAGES:
        for link in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
            assert (page.parent / link).exists(), (page, link)
