"""The reference's judgements in `verify`, which are kept for as long as all that went into them stays the same."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass

from gpmpc_codegen.commands.results import read_result
from gpmpc_codegen.junction.pipeline import JunctionPipeline
from gpmpc_codegen.junction.verification.on_host import Judgements
from gpmpc_codegen.shared_cache import shared_file, with_libraries
from gpmpc_codegen.storage import value_hash, write_json

_MOST_KEPT = 5000  # judgements: those of several builds


@dataclass(frozen=True)
class _KeptJudgements:
    key: str
    by_run: dict[str, list[float]]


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
