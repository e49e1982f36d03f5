"""A user's SUMO scenario, packed so that it can run on any machine and write to none of the user's files."""

import contextlib
import io
import re
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from gpmpc_codegen.errors import GpmpcError, missing_extra
from gpmpc_codegen.junction.recordings.sources import Source, checked_size
from gpmpc_codegen.junction.recordings.xml_files import walk_xml

_INPUTS = {
    "net-file": "n net",
    "route-files": "r routes",
    "additional-files": "a additional",
    "weight-files": "w weights",
}
_SYNONYMS = {short: name for name, others in _INPUTS.items() for short in others.split()} | {"b": "begin", "e": "end"}
# Outputs, servers and windows; and what the campaign sets itself.
_LEFT_OUT = re.compile(r"output|dump|log|^save-|-state|remote-port|num-clients|gui|^(random|seed|end|verbose|v|start)$")
_FIXED = {
    "time-to-teleport": "-1",
    "collision.action": "none",  # overlaps are judged by the campaign
    "no-step-log": "true",
    "no-warnings": "true",
    "xml-validation": "never",
    "output-prefix": "campaign-",  # an additional file may name an output by its whole path
}

_ONE_AT_A_TIME = threading.Lock()  # libsumo holds one simulation for each process, and Dask's workers have threads


def import_libsumo() -> Any:
    try:
        with contextlib.redirect_stdout(io.StringIO()):  # it prints advice, which would spoil --json
            import libsumo
    except ImportError as error:
        raise missing_extra("--traffic sumo", error, "sumo") from None
    return libsumo


@dataclass(frozen=True, eq=False)
class SumoScenario:
    name: str
    options: dict[str, str]
    files: dict[str, dict[str, bytes]]  # by option, and then by name

    @contextlib.contextmanager
    def running(self, period: float, seed: int) -> Iterator[Any]:
        """libsumo, with the scenario loaded."""
        sumo = import_libsumo()
        with _ONE_AT_A_TIME, TemporaryDirectory() as scratch:
            options = self.options | _FIXED | {"step-length": f"{period:g}", "seed": str(seed)}
            for option, files in self.files.items():
                options[option] = ",".join(str(Path(scratch, name)) for name in files)
                for name, content in files.items():
                    Path(scratch, name).write_bytes(content)
            try:
                sumo.start(["sumo", *(f"--{name}={value}" for name, value in options.items())])
                yield sumo
            except (sumo.TraCIException, sumo.FatalTraCIError) as error:
                raise GpmpcError(f"{self.name}: SUMO stopped: {error} Check that 'sumo -c' runs it.") from None
            finally:
                sumo.close()


def read_scenario(file: Path) -> SumoScenario:
    given: dict[str, str] = {}

    def visit(line: int, tag: str, attributes: dict[str, str]) -> None:
        if (value := attributes.get("value", attributes.get("v"))) is not None:
            given[_SYNONYMS.get(tag, tag)] = value

    if not file.is_file():
        raise GpmpcError(f"{file}: there is no such file. Give --sumo a scenario's .sumocfg.")
    walk_xml(Source(str(file), partial(io.FileIO, checked_size(file))), visit, "Give --sumo a scenario's .sumocfg.")
    if not given.get("net-file"):
        raise GpmpcError(f"{file}: it names no net-file. Give --sumo a scenario's .sumocfg.")
    files: dict[str, dict[str, bytes]] = {}
    for option in _INPUTS:
        for number, name in enumerate(filter(None, map(str.strip, given.pop(option, "").split(",")))):
            if not (path := file.parent / name).is_file():
                raise GpmpcError(f"{file}: {option}: there is no file {path}. Correct its name.")
            ending = ".xml.gz" if path.suffix == ".gz" else ".xml"
            files.setdefault(option, {})[f"{option}-{number}{ending}"] = checked_size(path).read_bytes()
    return SumoScenario(str(file), {name: value for name, value in given.items() if not _LEFT_OUT.search(name)}, files)
