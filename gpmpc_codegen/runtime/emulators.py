"""Running a build on its target's emulator, whichever kind that is."""

from contextlib import AbstractContextManager

from gpmpc_codegen.errors import GpmpcError
from gpmpc_codegen.runtime.pil import PilClient, pil_on_process
from gpmpc_codegen.runtime.renode import pil_on_renode
from gpmpc_codegen.toolchain.images import read_image
from gpmpc_codegen.toolchain.output import Build
from gpmpc_codegen.toolchain.renode_package import renode_command
from gpmpc_codegen.toolchain.targets import Target


def require_emulator(target: Target, build: Build) -> None:
    """This fetches Renode, if that is needed."""
    emulator, is_pil = target.settings.emulator, build.application == "link"
    if emulator is None or not (is_pil or emulator.renode):
        cure = f"To verify it on a board, pass {'--port' if is_pil else '--address'}."
        if build.application == "bootloader":
            cure = "A bootloader is verified only on Renode. Set emulator.renode, or flash it with --unverified."
        raise GpmpcError(
            f"{target.name} has no emulator{'' if is_pil else ' with a CAN bus'}, so its image is built but has not "
            f"been run. {cure}"
        )
    if emulator.renode:
        renode_command()
    else:
        target.emulator(build.image)


def pil_on_emulator(target: Target, build: Build) -> AbstractContextManager[PilClient]:
    if target.settings.emulator and target.settings.emulator.renode:
        return pil_on_renode(target, read_image(build.image))
    return pil_on_process(target.emulator(build.image))
