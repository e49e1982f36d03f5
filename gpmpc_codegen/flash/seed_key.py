"""The user's seed-to-key function. Nothing that it returns or raises is ever shown."""

import logging
import runpy
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from gpmpc_codegen.errors import GpmpcError, suggestion

KeyFunction = Callable[[bytes, int], bytes]


def load_key_function(folder: Path, reference: str) -> KeyFunction:
    """Runs the file of a reference such as "keys.py:key_for"."""
    file, _, name = reference.rpartition(":")
    path = folder / Path(file).expanduser()
    if not path.is_file():
        raise GpmpcError(f"{path} does not exist. Correct flash.uds.key_function.")
    with _discreetly(path):
        names = {key: value for key, value in runpy.run_path(str(path)).items() if callable(value)}
    if name not in names:
        raise GpmpcError(f"{path} has no function '{name}'. {suggestion(name, names) if names else 'Add it.'}")

    def key_for(seed: bytes, level: int) -> bytes:
        with _discreetly(path):
            key = names[name](seed, level)
        if not isinstance(key, bytes | bytearray) or not key:
            raise GpmpcError(f"{path}: {name}(seed, level) must return the key as bytes. Correct it.")
        return bytes(key)

    return key_for


@contextmanager
def _discreetly(path: Path) -> Iterator[None]:
    try:
        yield
    except (Exception, SystemExit) as error:
        lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)]
        line = lines[-1] if lines else getattr(error, "lineno", 1)
        raise GpmpcError(
            f"{path}, line {line}: {type(error).__name__}. Its text is withheld, as it may hold the key. "
            "Try the function on its own."
        ) from None


@contextmanager
def unlogged() -> Iterator[None]:
    """udsoncan, can-isotp and python-can each log the bytes that they carry, if a program turns their loggers up."""
    before = logging.root.manager.disable
    logging.disable(logging.CRITICAL)
    try:
        yield
    finally:
        logging.disable(before)
