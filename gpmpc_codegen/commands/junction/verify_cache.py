"""The slow parts of `verify`, which are kept for as long as all that went into them stays the same."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path

from gpmpc_codegen.commands.results import read_result
from gpmpc_codegen.junction.pipeline import JunctionPipeline
from gpmpc_codegen.junction.verification.on_host import Judgements
from gpmpc_codegen.progress import log
from gpmpc_codegen.shared_cache import shared_file, with_libraries
from gpmpc_codegen.storage import value_hash, write_json
from gpmpc_codegen.toolchain.output import Build
from gpmpc_codegen.verification.code_coverage import CodeCoverage, Journal, measure_coverage

_MOST_KEPT = 5000  # judgements: those of several builds


@dataclass(frozen=True)
class _KeptJudgements:
    key: str
    by_run: dict[str, list[float]]


@dataclass(frozen=True)
class _KeptCoverage:
    key: str
    coverage: CodeCoverage


@contextmanager
def kept_judgements(pipeline: JunctionPipeline, backend: str) -> Iterator[Judgements]:
    """No verdict is kept here: only the reference's errors, each under a hash of the run's inputs and outputs."""
    key = with_libraries(value_hash([pipeline.reference_key, backend]))
    path = shared_file("reference", key, ".json") or pipeline.project.generated / f"verdicts/reference-{backend}.json"

    def stored() -> dict[str, list[float]]:
        kept = read_result(path, _KeptJudgements)
        return kept.by_run if kept and kept.key == key else {}

    yield (judgements := Judgements(stored()))
    newest = list((stored() | judgements.used).items())[-_MOST_KEPT:]  # another project may have added some meanwhile
    write_json(path, asdict(_KeptJudgements(key, dict(newest))))


def coverage_of(
    pipeline: JunctionPipeline, target_name: str, build: Build, host: Build, journal: Journal | None, finds_edits: bool
) -> CodeCoverage:
    """Without a `journal`, the build did not run."""
    if journal is None:
        return CodeCoverage(None, not_measured="The target ran no step.")

    def generated(folder: Path) -> Build:
        return pipeline.in_folder(folder).build(target_name, build.manifest["backend"], build.application)

    key = value_hash([pipeline.results_key, build.manifest, host.manifest, repr(journal), finds_edits])
    kept = read_result(
        path := pipeline.project.generated / f"verdicts/coverage-{build.folder.name}.json", _KeptCoverage
    )
    if kept and kept.key == key and kept.coverage.lines is not None:
        return kept.coverage
    log.info("Measuring which lines of %s the compared steps execute", build.folder.name)
    coverage = measure_coverage(build, host, pipeline.target("host"), journal, generated if finds_edits else None)
    write_json(path, asdict(_KeptCoverage(key, coverage)))
    return coverage
