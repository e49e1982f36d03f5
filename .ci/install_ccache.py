"""Installs conda-forge's ccache into a folder. Debian 12's loses the call graph that bounds a firmware's stack."""

import asyncio
import os
import sys

from rattler import VirtualPackage, install, solve


async def main(folder: str) -> None:
    channel = os.environ.get("GPMPC_CONDA_FORGE", "conda-forge")
    records = await solve([channel], ["ccache >=4.10"], virtual_packages=VirtualPackage.detect())
    await install(records, folder, show_progress=False)


asyncio.run(main(sys.argv[1]))
