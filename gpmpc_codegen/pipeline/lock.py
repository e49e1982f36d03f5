"""Commands on one project take turns at whatever they write."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from gpmpc_codegen.progress import log


class FolderLock:
    """Its holder may take it again, as a target's build does for its host counterpart."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._lock = folder, FileLock(folder / ".lock")

    @contextmanager
    def held(self) -> Iterator[None]:
        self._folder.mkdir(parents=True, exist_ok=True)
        try:
            self._lock.acquire(timeout=1)
        except Timeout:
            log.info("Waiting for another command that is working on this project")
            self._lock.acquire()
        try:
            yield
        finally:
            self._lock.release()
