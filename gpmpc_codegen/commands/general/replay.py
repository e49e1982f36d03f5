"""What `gpmpc replay` needs of a general project: its frames, and its controller on the host."""

from collections.abc import Iterator
from contextlib import contextmanager

from gpmpc_codegen.commands.replay import Replayed
from gpmpc_codegen.general.controller import OcpProbe
from gpmpc_codegen.general.frames import check_frames, frames_of
from gpmpc_codegen.general.pipeline import GeneralPipeline
from gpmpc_codegen.general.twin import GeneralTwin
from gpmpc_codegen.project.target_settings import Budget
from gpmpc_codegen.toolchain.output import Build


@contextmanager
def replayed(pipeline: GeneralPipeline, host: Build, budget: Budget | None) -> Iterator[Replayed]:
    check_frames(pipeline.design)
    with OcpProbe(host, budget) as controller:
        yield Replayed(frames_of(pipeline.design), GeneralTwin(pipeline.design, controller))
