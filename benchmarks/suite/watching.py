"""A solver in a process of its own, since Fatrop never returns from some starts, whatever its limit of iterations."""

import multiprocessing
import pickle
import weakref


class Watched:
    """A step that is not answered within `patience` seconds has failed, and is not tried again."""

    def __init__(self, solve, patience):
        self._solve, self._patience, self._hopeless, self._end = solve, patience, set(), None

    def __call__(self, step):
        if (message := pickle.dumps(step)) not in self._hopeless:
            if self._end is None:
                self._start()
            self._pipe.send_bytes(message)
            if self._pipe.poll(self._patience):
                return self._pipe.recv()
            self._end()
            self._end = None
            self._hopeless.add(message)
        return None, self._patience

    def _start(self):
        context = multiprocessing.get_context("fork")
        self._pipe, other = context.Pipe()
        (process := context.Process(target=_serve, args=(self._solve, other), daemon=True)).start()
        self._end = weakref.finalize(self, process.kill)


def _serve(solve, pipe):
    """The first solve after a fork pays for copying pages, so it is repeated."""
    solve(step := pipe.recv())
    while True:
        pipe.send(solve(step))
        step = pipe.recv()
