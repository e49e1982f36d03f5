"""An instance of a compiled controller, through cffi. The declarations are read from its own headers."""

import itertools
import platform
import re
from functools import cache
from pathlib import Path
from typing import Any, Self

import cffi

from gpmpc_codegen.errors import GpmpcError
from gpmpc_codegen.toolchain.acados_package import host_has_avx2
from gpmpc_codegen.toolchain.output import Build

_spellings = itertools.count()


class Instance:
    """What every controller has: it is set up, reset and closed. Instances share nothing."""

    def __init__(self, build: Build) -> None:
        _require_runnable(build)
        self._prefix = prefix = build.prefix
        self._header = (build.folder / f"include/{prefix}.h").read_text()
        self._ffi = _parsed(self._header + (build.folder / f"harness/{prefix}_probe.h").read_text())
        stamp = build.library.stat()
        try:
            self._library = self._ffi.dlopen(_spelling(build.library, (stamp.st_ino, stamp.st_mtime_ns)))
        except OSError as error:
            raise GpmpcError(f"{build.library} cannot be loaded ({error}). Run 'gpmpc build' again.") from None
        self._state, self._output = self._new("controller"), self._new("output")
        self._open = bool(self._function("init")(self._state))
        if not self._open:
            raise GpmpcError(f"The controller in {build.folder} could not be set up. Is there enough memory?")

    def reset(self) -> None:
        self._call("reset")

    def close(self) -> None:
        if self._open:
            self._call("free")
            self._open = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __del__(self) -> None:
        if getattr(self, "_open", False):
            self.close()

    def _new(self, kind: str, *content: Any) -> Any:
        return self._ffi.new(f"{self._prefix}_{kind}{'' if kind.endswith(']') else ' *'}", *content)

    def _function(self, name: str) -> Any:
        return getattr(self._library, f"{self._prefix}_{name}")

    def _call(self, name: str, *arguments: Any) -> Any:
        if not self._open:
            raise GpmpcError("This controller has been closed. Load it again.")
        return self._function(name)(self._state, *arguments)

    def _unload(self) -> None:
        """Close it, and let go of its library. One that was compiled with --coverage then writes its counters."""
        self.close()
        self._ffi.dlclose(self._library)


def _require_runnable(build: Build) -> None:
    if build.application == "fmu":
        raise GpmpcError(f"{build.folder} holds FMUs, which an importer such as FMPy runs. Load a host build.")
    if not build.hosted or build.manifest["architecture"] != platform.machine():
        raise GpmpcError(
            f"{build.folder} was built for {build.manifest['target']}, so it cannot run here. Load a host build."
        )
    if (
        platform.machine() == "x86_64"
        and (build.manifest["backend"] == "acados" or "-mavx2" in build.manifest["flags"])
        and not host_has_avx2()
    ):
        raise GpmpcError(f"{build.folder} needs a processor with AVX2 and FMA. Build it here with --backend static.")


@cache
def _parsed(headers: str) -> Any:
    text = re.sub(
        r"#ifdef __cplusplus.*?#endif", "", re.sub(r"/\*.*?\*/", "", headers, flags=re.DOTALL), flags=re.DOTALL
    )
    ffi = cffi.FFI()
    ffi.cdef(re.sub(r"^#(?!define \w+ \d+ *$).*$", "", text, flags=re.MULTILINE))
    return ffi


@cache
def _spelling(library: Path, version: tuple[int, int]) -> str:
    """The loader knows a library by its path, and would hand back an old build that is still open. So each version
    of a file gets its own spelling of that path."""
    return f"{library.parent}/{'./' * next(_spellings)}{library.name}"
