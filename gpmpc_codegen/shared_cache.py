"""A folder in which projects share the results of slow stages, each under a hash of all that went into it."""

import os
from importlib.metadata import version
from pathlib import Path

from gpmpc_codegen.storage import value_hash

_NUMERICAL_LIBRARIES = "numpy", "scipy", "scikit-learn", "pandas", "casadi"


def with_libraries(key: str) -> str:
    """Another release of a library may round differently."""
    return value_hash([key, [version(name) for name in _NUMERICAL_LIBRARIES]])


def shared_file(stage: str, key: str, suffix: str) -> Path | None:
    """Where the result for this key is kept, or None unless GPMPC_SHARED_CACHE names a folder."""
    if not (folder := os.environ.get("GPMPC_SHARED_CACHE")):
        return None
    return Path(folder).absolute() / f"{stage}-{with_libraries(key)}{suffix}"
