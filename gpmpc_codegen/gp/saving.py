"""A compressed GP as an .npz file. It is not deflated, so its bytes do not depend on the version of zlib."""

import zipfile

from gpmpc_codegen.archives import ArchiveFormat
from gpmpc_codegen.gp.posterior import Posterior

_FORMAT = ArchiveFormat(
    "gpmpc-gp", 1, Posterior, zipfile.ZIP_STORED, "GP file", "Compress the GP again, and write it with gp.save(path)."
)


def to_bytes(posterior: Posterior) -> bytes:
    """The same GP gives the same bytes."""
    return _FORMAT.packed(posterior)


def from_bytes(data: bytes, source_name: str) -> Posterior:
    return _FORMAT.unpacked(data, source_name)
