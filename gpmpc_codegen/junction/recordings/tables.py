"""A table from any kind of file, which is told by its first bytes."""

from collections.abc import Iterator

from gpmpc_codegen.junction.recordings.binary_tables import read_parquet, read_workbook
from gpmpc_codegen.junction.recordings.delimited import read_delimited
from gpmpc_codegen.junction.recordings.sources import Source
from gpmpc_codegen.junction.recordings.table import IsHeader, Table


def read_tables(source: Source, is_header: IsHeader, encoding: str | None) -> Iterator[Table]:
    start = source.head(4)
    if start == b"PAR1":
        return read_parquet(source, is_header)
    return read_workbook(source, is_header) if start == b"PK\3\4" else read_delimited(source, is_header, encoding)
