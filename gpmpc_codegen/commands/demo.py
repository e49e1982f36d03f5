"""`gpmpc demo`."""

from pathlib import Path

from gpmpc_codegen.commands.build import describe_build
from gpmpc_codegen.commands.results import Result
from gpmpc_codegen.commands.simulate import simulate_build
from gpmpc_codegen.commands.train import describe_model
from gpmpc_codegen.commands.validate import validate_model
from gpmpc_codegen.commands.verify import verify_build
from gpmpc_codegen.pipeline import Pipeline
from gpmpc_codegen.project.folder import Location, open_project
from gpmpc_codegen.project.scaffold import example_files, write_project

DEMO_TARGETS = ("aarch64-linux", "cortex-m7")


def demo(*, example: str = "paper", out: Location | None = None) -> Result:
    """The whole chain on an example: init, train, validate, build and verify for ARM, and simulate."""
    folder = Path(out or Path("gpmpc-demo") / example).absolute()
    write_project(folder, example_files(example))
    pipeline = Pipeline(open_project(folder))
    result = {
        "project": str(folder),
        "train": describe_model(pipeline),
        "validate": validate_model(pipeline, False, False),
    }
    verified = [verify_build(pipeline, target) for target in DEMO_TARGETS]
    return result | {
        "passed": all(each["passed"] for each in verified),
        "builds": [describe_build(pipeline.build(target)) for target in DEMO_TARGETS],
        "verify": verified,
        "simulate": simulate_build(pipeline, None),
    }
