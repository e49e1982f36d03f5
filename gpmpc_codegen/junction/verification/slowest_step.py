"""A seeded search for the target's slowest step, and for the one whose counted cost understates it most."""

from collections.abc import Callable, Iterator
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from gpmpc_codegen.junction.planning.design import Design
from gpmpc_codegen.junction.runtime.controller import Probe
from gpmpc_codegen.junction.runtime.interface import Output
from gpmpc_codegen.junction.runtime.pil import RemoteController, Reply
from gpmpc_codegen.junction.traffic.plant import advance
from gpmpc_codegen.junction.verification import equivalence
from gpmpc_codegen.junction.verification.trials import STEPS, Trial, mutated, new_trial
from gpmpc_codegen.progress import counted
from gpmpc_codegen.verification.costs import Search

_KEPT = 6  # trials for each aim, from which new ones are bred
_FORGET_EVERY = 400  # trials, so that a long search climbs more than one hill
_AIMS: tuple[Callable[[Reply], float], ...] = (
    lambda reply: reply.ticks,
    lambda reply: reply.ticks / max(reply.spent, 1),
)


class Searched(NamedTuple):
    reply: Reply
    error: float  # against the host, in all that the target reports


def compared(output: Output, reply: Reply) -> Searched:
    return Searched(
        reply, max(equivalence.command_error([output], [reply]), equivalence.report_error([output], [reply]))
    )


def search(design: Design, remote: RemoteController, host: Probe, plan: Search) -> list[Searched]:
    """`host` has the target's budget, and so must answer alike."""
    steps = islice(chain.from_iterable(_evolve(design, remote, host, plan.seed)), plan.steps)
    return list(counted(steps, "Searching for the slowest step", plan.steps))


def _evolve(design: Design, remote: RemoteController, host: Probe, seed: int) -> Iterator[list[Searched]]:
    random = np.random.default_rng(seed)
    while True:
        best: list[list[tuple[float, Trial]]] = [[] for _ in _AIMS]
        for number in range(_FORGET_EVERY):
            if number < _KEPT or random.random() < 0.3:
                trial = new_trial(design, random)
            else:
                parents = best[random.integers(len(best))]
                trial = mutated(design, parents[random.integers(_KEPT, size=2).min()][1], random)
            yield (steps := list(_run(design.on_route(trial.route), remote, host, trial)))
            for aim, kept in zip(_AIMS, best, strict=True):
                kept.append((max(aim(each.reply) for each in steps), trial))
                kept[:] = sorted(kept, key=lambda each: -each[0])[:_KEPT]


def _run(design: Design, remote: RemoteController, host: Probe, trial: Trial) -> Iterator[Searched]:
    for each in (remote, host):
        each.select_route(trial.route)
        each.reset()
    ego = trial.start
    for step in range(STEPS):
        inputs = trial.inputs(step, design.period, ego)
        output, reply = host.step(*inputs, **trial.request.given), remote.step(*inputs, **trial.request.given)
        yield compared(output, reply)
        ego = advance(ego, output, design)
