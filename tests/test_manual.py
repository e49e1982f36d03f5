"""The manual's examples run, and its tables are complete."""

import ast
import re
import sys
import tomllib
from pathlib import Path

from pydantic import BaseModel
from running import run

from gpmpc_codegen.project.settings import Settings

ROOT = Path(__file__).parents[1]


def blocks(page, language):
    return "\n".join(re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL))


def test_the_python_examples_run(tmp_path):
    assert run(sys.executable, "-c", blocks("commands.md", "python"), cwd=tmp_path).startswith("ok ")
    assert (tmp_path / "junction/mine.npz").exists()


def test_the_c_example_compiles(paper, tmp_path):
    (tmp_path / "task.c").write_text(blocks("c-api.md", "c"))
    include = paper.build("cortex-m7").folder / "include"
    run("arm-none-eabi-gcc", "-std=c99", "-Wall", "-Wextra", "-Werror", f"-I{include}", "-c", "task.c", cwd=tmp_path)
    assert "U gpmpc_step" in run("arm-none-eabi-nm", tmp_path / "task.o")


def keys(schema, prefix=""):
    for name, field in schema.model_fields.items():
        if isinstance(field.annotation, type) and issubclass(field.annotation, BaseModel):
            yield from keys(field.annotation, f"{prefix}{name}.")
        else:
            yield prefix + name, field.default


def test_every_key_is_listed_with_its_default():
    text = (ROOT / "docs/configuration.md").read_text() + (ROOT / "docs/flashing.md").read_text()
    listed = dict(re.findall(r"^\| `(version|\w+\.[\w.]+)` \|([^|]*)\|", text, re.MULTILINE))
    assert list(listed) == [key for key, _ in keys(Settings)]
    assert all(
        ast.literal_eval(listed[key].strip()) == default
        for key, default in keys(Settings)
        if isinstance(default, int | float)
    )
    assert Settings.model_validate(tomllib.loads(blocks("configuration.md", "toml"))).ego.route


def test_every_link_leads_to_a_file():
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for link in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
            assert (page.parent / link).exists(), (page, link)
