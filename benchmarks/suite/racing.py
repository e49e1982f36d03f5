"""Tuning each solver, and timing them all on the same steps.

A contender has `choices(is_cold)`, a list of groups of settings; `solver(settings)`, which returns a function from a
step to its plan and its seconds; `takes_one_iteration`; and `most_steps`, if it is too slow to take all.
"""

import json
from typing import NamedTuple

import numpy as np
from scoring import TOLERANCE

from gpmpc_codegen.arrays import evenly_chosen
from gpmpc_codegen.general.simulation.evaluating import Plan

ROUNDS = 3
OURS = "ours", "defaults"
_LONG_ENOUGH = 0.05  # s, from which one round tells settings apart
_HOPELESS = 2.5  # times the best settings' total time, at which others are given up


class Taken(NamedTuple):
    number: int  # of the course's step
    guess: Plan
    plan: Plan | None
    seconds: float


def warm_steps(course, contender, solve):
    """Each starts from the solver's own last plan, moved on by a stage. The first is not timed."""
    steps = course.steps
    if contender.most_steps:  # it converges, so its last plan is the last optimum
        for number in 1 + np.array(evenly_chosen(len(steps) - 1, contender.most_steps)):
            guess = _guess(steps[number], steps[number - 1])
            yield Taken(number, guess, *solve(guess))
        return
    plan = solve(steps[0])[0]
    for number in range(1, len(steps)):
        guess = _guess(steps[number], plan or steps[number - 1])
        plan, seconds = solve(guess)
        yield Taken(number, guess, plan, seconds)


def cold_steps(course, _contender, solve):
    return (Taken(number, guess, *solve(guess)) for number, guess in course.starts.items())


def _guess(step, last):
    moved = last.shifted().starting_at(step.start)
    return step._replace(states=moved.states, inputs=moved.inputs, continues=True)


class Race:
    """Warm along the closed loop, or from the cold starts."""

    def __init__(self, course, judge, is_cold):
        self._course, self._judge, self._is_cold = course, judge, is_cold
        self._steps = cold_steps if is_cold else warm_steps

    def tuned(self, contender, file):
        """The settings that miss the fewest steps, and among those the fastest: warm in the median, cold at worst.

        Each group of choices is tried on top of the best so far. The result is kept in `file`.
        """
        choices = contender.choices(self._is_cold)
        if file.exists() and (kept := json.loads(file.read_text()))["choices"] == choices:
            return kept["best"]
        best, score, total, tried = {}, (np.inf, np.inf), np.inf, []
        for group in choices:
            for settings in [best | each for each in group]:
                if settings in tried:
                    continue
                tried.append(settings)
                if found := self._better(contender, settings, score, np.inf if score[0] else _HOPELESS * total):
                    best, (score, total) = settings, found
        file.write_text(json.dumps({"best": best, "choices": choices}))
        return best

    def results(self, contenders, settings):
        """The contenders take turns, and a step's time is the least over the rounds, so no busy moment counts."""
        rounds = [
            {name: [*self._steps(self._course, each, each.solver(settings[name]))] for name, each in contenders.items()}
            for _ in range(ROUNDS)
        ]
        found = {}
        for name, contender in contenders.items():
            taken = rounds[0][name]
            seconds = np.min([[step.seconds for step in each[name]] for each in rounds], axis=0)
            found[name] = summary(seconds, [self._error(contender, each) for each in taken], name in OURS)
            distances = [
                self._judge.distance(each.plan, self._course.steps[each.number]) for each in taken if each.plan
            ]
            found[name] |= {"from_optimum": float(np.max(distances, initial=0)), "settings": settings[name]}
        return found

    def _better(self, contender, settings, score, most_seconds):
        """The score and the total time of these settings, unless they are worse. Judging is slow, so it goes last."""
        rounds = []
        while not rounds or (len(rounds) < 2 and not contender.most_steps and sum(rounds[0]) < _LONG_ENOUGH):
            taken, total = [], 0.0
            for step in self._steps(self._course, contender, contender.solver(settings)):
                taken.append(step)
                if (total := total + step.seconds) > most_seconds:
                    return None
            rounds.append([each.seconds for each in taken])
        seconds, misses = np.min(rounds, axis=0), 0
        time = seconds.max() if self._is_cold else np.median(seconds)
        for step in taken:
            if (misses, time) >= score:
                return None
            misses += self._error(contender, step) > TOLERANCE
        return ((misses, time), seconds.sum()) if (misses, time) < score else None

    def _error(self, contender, taken):
        best = self._course.steps[taken.number]
        if contender.takes_one_iteration and not self._is_cold:
            return self._judge.of_iteration(taken.plan, taken.guess, best)
        return self._judge.of_solution(taken.plan, best)


def summary(seconds, errors, is_ours):
    """A peer's steps that miss the accuracy are counted, but not timed: a solver that gives up late would look slow."""
    seconds, is_right = np.asarray(seconds), np.asarray(errors) <= TOLERANCE
    counted = seconds if is_ours or not is_right.any() else seconds[is_right]
    return {
        "median": float(np.median(counted)),
        "mean": float(counted.mean()),
        "worst": float(counted.max()),
        "steps": len(seconds),
        "missed": int((~is_right).sum()),
        "error": max((each for each in errors if each < np.inf), default=None),
        "seconds": seconds.tolist(),
    }
