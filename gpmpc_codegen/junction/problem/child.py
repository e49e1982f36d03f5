"""The program that runs a junction's problem file."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from gpmpc_codegen.junction.problem.statement import Problem, Statements
from gpmpc_codegen.junction.problem.storing import stored
from gpmpc_codegen.junction.settings import EgoSettings, Weights
from gpmpc_codegen.ocp.child import Define, portable, serve


def _state(define: Define, job: dict[str, Any]) -> dict[str, Any]:
    stated = Statements()
    define(Problem(EgoSettings(**job["ego"], route=""), Weights(**job["weights"]), stated))
    stated.require_complete()
    kept = stored(stated)
    sources = tuple((what, portable(place, Path(job["file"]))) for what, place in kept.sources)
    return asdict(replace(kept, sources=sources))


if __name__ == "__main__":
    serve(_state)
