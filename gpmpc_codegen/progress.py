"""Progress messages. They go to the `gpmpc_codegen` logger, so a program that imports the package stays quiet."""

import logging
import sys
from collections.abc import Iterable
from typing import TypeVar

log = logging.getLogger("gpmpc_codegen")

Item = TypeVar("Item")


def counted(items: Iterable[Item], label: str, total: int | None = None) -> Iterable[Item]:
    """Iterate over `items`, behind a progress bar if someone is watching."""
    if not (log.isEnabledFor(logging.INFO) and sys.stderr.isatty()):
        log.info(label)
        return items
    from rich.console import Console
    from rich.progress import track

    return track(items, description=label, total=total, console=Console(stderr=True))
