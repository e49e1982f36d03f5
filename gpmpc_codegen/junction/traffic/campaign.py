"""Spreading a campaign's runs over processes or a cluster, and summing them up."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Protocol, TypeVar

import numpy as np
from joblib import Parallel, delayed

from gpmpc_codegen.errors import GpmpcError, missing_extra
from gpmpc_codegen.junction.traffic.campaign_result import Score
from gpmpc_codegen.junction.traffic.runs import HARD_BRAKING, Outcome
from gpmpc_codegen.runtime.timing import microseconds

Result_co = TypeVar("Result_co", covariant=True)


class Runnable(Protocol[Result_co]):
    def run(self) -> Result_co: ...


def run_job(job: Runnable[Result_co]) -> Result_co:
    return job.run()


def run_jobs(jobs: Sequence[Runnable[Result_co]], workers: int | None, scheduler: str | None) -> Iterable[Result_co]:
    """In the order of the jobs. A job holds all its own seeds, so where it runs changes nothing but its timing."""
    if scheduler is not None:
        return _on_cluster(jobs, scheduler)
    return Parallel(n_jobs=workers or -1, return_as="generator")(delayed(run_job)(job) for job in jobs)


def _on_cluster(jobs: Sequence[Runnable[Result_co]], scheduler: str) -> Iterator[Result_co]:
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
        for future in [client.submit(run_job, client.scatter(job, hash=False), pure=False) for job in jobs]:
            yield future.result()


def summarise(outcomes: Sequence[Outcome]) -> Score:
    def steps_with(status: str) -> int:
        return sum(outcome.statuses.get(status, 0) for outcome in outcomes)

    collisions = [collision for outcome in outcomes for collision in outcome.collisions]
    delays = [outcome.delay for outcome in outcomes]
    steps = sum(outcome.steps for outcome in outcomes)
    return Score(
        runs=len(outcomes),
        collisions=len(collisions),
        collisions_from_behind=sum(collision.from_behind for collision in collisions),
        collisions_at_first_sight=sum(collision.at_first_sight for collision in collisions),
        collisions_unavoidable=sum(len(outcome.collisions) for outcome in outcomes if outcome.unavoidable),
        unfinished=sum(not outcome.finished for outcome in outcomes),
        delay_mean=float(np.mean(delays)),
        delay_max=float(np.max(delays)),
        steps=steps,
        distance_kept=1 - sum(outcome.distance_violations for outcome in outcomes) / steps,
        runs_with_distance_violation=sum(outcome.distance_violations > 0 for outcome in outcomes),
        probability_bound_mean=float(np.mean([outcome.mean_bound for outcome in outcomes])),
        runs_with_hard_braking=sum(outcome.hardest_braking > HARD_BRAKING for outcome in outcomes),
        route_distance_max=max(outcome.ride.route_distance for outcome in outcomes),
        jerk_max=max(outcome.ride.jerk for outcome in outcomes),
        lateral_acceleration_max=max(outcome.ride.lateral_acceleration for outcome in outcomes),
        reversals_mean=float(np.mean([outcome.reversals for outcome in outcomes])),
        softened_steps=steps_with("softened"),
        fallback_steps=steps_with("fallback"),
        invalid_input_steps=steps_with("invalid_input"),
        step_time=microseconds(np.concatenate([outcome.step_seconds for outcome in outcomes])),
    )
