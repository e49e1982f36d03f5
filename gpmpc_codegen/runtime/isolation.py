"""Trying C that may crash or never return, in a copy of this process."""

import faulthandler
import multiprocessing
import signal
import sys
from collections.abc import Callable, Iterable

_PATIENCE = 5.0  # s of processor time for one piece of work that should take a fraction of a second


def fault_in(work: Callable[[], Iterable[object]], patience: float = _PATIENCE) -> str | None:
    """What went wrong, if anything. `work` yields after each piece. Its results stay in the copy."""
    child = multiprocessing.get_context("fork").Process(target=_watched, args=(work, patience))
    child.start()
    try:
        child.join()
    finally:
        child.kill()
    if not (status := child.exitcode):
        return None
    if status == -signal.SIGPROF:
        return f"did not return within {patience:g} s"
    return f"crashed ({signal.strsignal(-status)})" if status < 0 else "gave an output that cannot be read"


def _watched(work: Callable[[], Iterable[object]], patience: float) -> None:
    faulthandler.disable()
    signal.signal(signal.SIGPROF, signal.SIG_DFL)  # a handler in Python would wait for the C to return
    signal.setitimer(signal.ITIMER_PROF, patience)
    try:
        for _ in work():
            signal.setitimer(signal.ITIMER_PROF, patience)
    except Exception:
        sys.exit(1)
