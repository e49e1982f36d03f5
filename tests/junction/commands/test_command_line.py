import json
import os
import sys

import pytest
from junction_projects import cut_scenario
from places import CHECKOUT
from running import gpmpc_command, gpmpc_json, run

import gpmpc_codegen


def test_help_imports_nothing_heavy():
    imports = gpmpc_command("--help", PYTHONPROFILEIMPORTTIME="1").stderr
    assert "typer" in imports
    assert not any(name in imports for name in ("numpy", "pandas", "casadi", "pydantic", "matplotlib"))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["train"], "gpmpc.toml does not exist"),
        (["inspect", "missing.csv"], "no file matches 'missing.csv'"),
        (["init", "new", "--example", "papr"], "Did you mean 'paper'"),
    ],
)
def test_bad_input_gives_one_message_and_status_2(tmp_path, arguments, message):
    result = gpmpc_command(*arguments, cwd=tmp_path)
    assert (result.returncode, result.stdout) == (2, "")
    assert message in result.stderr and len(result.stderr.splitlines()) == 1


def test_every_command_prints_for_people_and_as_json(own_short):
    folder = own_short().project.folder
    expected = {
        "inspect": ("straight", {"tracks", "movements"}),
        "train": ("Inducing points", {"compression"}),
        "build --target cortex-m7": ("Firmware:", {"directory", "library", "firmware"}),
        "campaign --runs 2 --traffic-runs 0 --baselines none --backend static": ("Mean delay", {"runs", "collisions"}),
        "targets": ("stm32h743", {"targets"}),
        "doctor": ("qemu-aarch64", {"checks"}),
    }
    for command, (text, keys) in expected.items():
        assert text in gpmpc_command(*command.split(), cwd=folder).stdout
        assert keys <= set(gpmpc_json(*command.split(), cwd=folder))
    assert gpmpc_json("--project", folder, "inspect")["movements"][0] == {
        "approach": "east",
        "intention": "right",
        "tracks": 114,
    }


def test_bench_times_every_solver_within_the_accuracy(own_paper):
    project = cut_scenario(own_paper(), 49)
    result = gpmpc_json("bench", cwd=project.project.folder)
    assert set(result["cold"]) == set(result["hard"]) == {"static", "acados"}
    solvers = result["solvers"] | {f"cold {name}": each for name, each in result["cold"].items()}
    assert {"acados", "static", "ipopt", "fatrop"} <= set(solvers)
    assert all(0 < each["median_us"] <= each["max_us"] and each["max_input_error"] < 0.05 for each in solvers.values())
    assert not any(each["failures"] for each in solvers.values())


def test_doctor_names_what_is_missing(tmp_path):
    missing = [check for check in gpmpc_json("doctor", status=1, PATH=str(tmp_path))["checks"] if not check["found"]]
    assert "apt-get install qemu-user" in next(check["cure"] for check in missing if check["name"] == "qemu-aarch64")


def test_init_never_overwrites(own_paper):
    settings = own_paper(add="# mine\n").project.settings_file
    assert "already exists" in gpmpc_json("init", settings.parent, status=2)["error"]
    assert "already exists" in gpmpc_json("demo", "--out", settings.parent, status=2)["error"]
    assert settings.read_text().endswith("# mine\n")


@pytest.mark.long
def test_the_demo_runs_from_an_installed_wheel_outside_the_checkout(tmp_path):
    run(sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path, CHECKOUT)
    run(
        sys.executable,
        "-m",
        "pip",
        "install",
        "--no-deps",
        "--no-index",
        "--target",
        tmp_path / "site",
        *tmp_path.glob("*.whl"),
    )
    options = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(tmp_path / "site")}}
    assert str(tmp_path / "site") in run(tmp_path / "site/bin/gpmpc", "targets", "--json", **options)
    output = run(tmp_path / "site/bin/gpmpc", "demo", **options)
    assert output.count("Verification passed.") == 2
    results = tmp_path / "gpmpc-demo/paper/generated/results"
    assert (results / "report.html").exists()
    linux, m7 = (json.loads(path.read_text()) for path in sorted(results.glob("verify-*.json")))
    assert (linux["target"], m7["target"]) == ("aarch64-linux", "cortex-m7")
    assert max(linux["max_input_error"], m7["max_input_error"]) <= 1e-6
    assert m7["instructions"]["median"] <= 1_200_000 and m7["instructions"]["max"] <= 3_000_000
    assert m7["ram_bytes"] <= 64 * 1024 and m7["flash_bytes"] <= 128 * 1024


def test_every_public_name_exists():
    assert all(getattr(gpmpc_codegen, name) for name in gpmpc_codegen.__all__)
