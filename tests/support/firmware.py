"""Looking into a firmware image, and a board of one's own to build it for."""

import re
import shutil

from elftools.elf.elffile import ELFFile

from gpmpc_codegen.resources import TARGETS

FORBIDDEN = r"alloc|^_?free(_r)?$|sbrk|printf|(?<!in)(?<!out)puts|fwrite|putc|_exit|abort|stdout|__sF"


def own_board(folder, old="", new=""):
    board = shutil.copytree(TARGETS / "cortex-m7", folder / "my-board")
    text = (board / "target.toml").read_text()
    assert old in text
    (board / "target.toml").write_text(text.replace(old, new))
    return str(board)


def forbidden_symbols(image):
    with image.open("rb") as file:
        names = [symbol.name for symbol in ELFFile(file).get_section_by_name(".symtab").iter_symbols()]
    assert "firmware_main" in names
    return [name for name in names if re.search(FORBIDDEN, name)]
