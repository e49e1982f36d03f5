"""`gpmpc demo`."""

from pathlib import Path

from joblib import Parallel, delayed

from gpmpc_codegen.commands.build import describe_build
from gpmpc_codegen.commands.report import SHORT_CAMPAIGN, write_report
from gpmpc_codegen.commands.results import Result, current_results, open_pipeline
from gpmpc_codegen.commands.train import describe_model
from gpmpc_codegen.commands.validate import validate_model
from gpmpc_codegen.commands.verify import verify
from gpmpc_codegen.progress import counted
from gpmpc_codegen.project.folder import Location
from gpmpc_codegen.project.scaffold import example_files, write_project

DEMO_TARGETS = ("aarch64-linux", "cortex-m7")


def demo(*, example: str = "paper", out: Location | None = None) -> Result:
    """The whole chain on an example: init, train, validate, build and verify for ARM, simulate, and report."""
    folder = Path(out or Path("gpmpc-demo") / example).absolute()
    write_project(folder, example_files(example))
    pipeline = open_pipeline(folder)
    result = {
        "project": str(folder),
        "train": describe_model(pipeline),
        "validate": validate_model(pipeline, False, False),
    }
    builds = [describe_build(pipeline.build(target)) for target in DEMO_TARGETS]
    # Most of a verification is the reference controller, on one core.
    running = Parallel(n_jobs=2, return_as="generator")(delayed(verify)(folder, target=own) for own in DEMO_TARGETS)
    verified = list(counted(running, "Verifying against the reference, and on emulated ARM cores", len(DEMO_TARGETS)))
    reported = write_report(pipeline, None, None, SHORT_CAMPAIGN, None)
    return result | {
        "passed": reported["passed"],
        "builds": builds,
        "verify": verified,
        "simulate": next(current_results(pipeline, "simulation")),
        "report": reported,
    }
