"""Spreading a campaign's runs over processes or a cluster."""

import gc
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import repeat
from pathlib import Path
from typing import Any

from joblib import Parallel, delayed

from gpmpc_codegen.errors import GpmpcError, missing_extra
from gpmpc_codegen.junction.planning.design import Design
from gpmpc_codegen.junction.runtime.controller import Probe
from gpmpc_codegen.junction.traffic.car import Car
from gpmpc_codegen.junction.traffic.closed_loop import Scenario
from gpmpc_codegen.junction.traffic.live_world import LiveEpisode
from gpmpc_codegen.junction.traffic.outcome import Outcome, judge
from gpmpc_codegen.junction.traffic.runs import drive_run
from gpmpc_codegen.junction.traffic.world import Baseline
from gpmpc_codegen.project.target_settings import Budget
from gpmpc_codegen.storage import files_in
from gpmpc_codegen.toolchain.output import Build


@dataclass(frozen=True, eq=False)
class Job:
    """Some runs of one build. It carries the build's files, so that a worker needs no shared disk."""

    design: Design
    manifest: dict[str, Any]
    files: dict[str, bytes]
    runs: Sequence[tuple[str, Scenario | LiveEpisode]]  # each with its route
    waits: bool = False  # the baseline that holds back until the junction is empty
    car: Car | None = None  # by default the design's. A baseline drives that of the controller it is compared with.
    budget: Budget | None = None
    baselines: Sequence[Baseline] = ()  # one for each run, if they are known and need not be driven again

    def run(self) -> list[Outcome]:
        with _without_collections(), _unpacked(self.manifest, self.files, self.budget) as controller:
            outcomes = []
            for (route, episode), baseline in zip(self.runs, self.baselines or repeat(None), strict=False):
                design = self.design.on_route(route)
                driven = drive_run(design, episode, controller, self.waits, self.car)
                outcomes.append(judge(design, episode, driven, self.car, baseline))
            return outcomes


def files_to_run(build: Build) -> dict[str, bytes]:
    wanted = [name for name in files_in(build.folder) if name.startswith(("include/", "harness/", "bundle/lib/"))]
    return {name: (build.folder / name).read_bytes() for name in wanted}


@contextmanager
def _without_collections() -> Iterator[None]:
    """A run keeps all its steps, which the garbage collector would walk again and again. They have no cycles."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@contextmanager
def _unpacked(manifest: dict[str, Any], files: dict[str, bytes], budget: Budget | None) -> Iterator[Probe]:
    with tempfile.TemporaryDirectory() as scratch:
        for name, content in files.items():
            (Path(scratch) / name).parent.mkdir(parents=True, exist_ok=True)
            (Path(scratch) / name).write_bytes(content)
        with Probe(Build(Path(scratch), manifest), budget) as controller:
            yield controller


def run_jobs(jobs: Sequence[Job], workers: int | None, scheduler: str | None) -> Iterable[list[Outcome]]:
    """In the order of the jobs. A job holds all its own seeds, so where it runs changes nothing but its timing."""
    if scheduler is not None:
        return _on_cluster(jobs, scheduler)
    return Parallel(n_jobs=workers or -1, return_as="generator")(delayed(Job.run)(job) for job in jobs)


def _on_cluster(jobs: Sequence[Job], scheduler: str) -> Iterator[list[Outcome]]:
    try:
        from distributed import Client
    except ImportError as error:
        raise missing_extra("--scheduler", error, "cluster") from None
    try:
        client = Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise GpmpcError(f"No Dask scheduler answers at {scheduler} ({error}). Check the address.") from None
    with client:
        if not client.nthreads():
            raise GpmpcError(f"The Dask scheduler at {scheduler} has no workers. Start some with 'dask worker'.")
        for future in [client.submit(Job.run, client.scatter(job, hash=False), pure=False) for job in jobs]:
            yield future.result()
