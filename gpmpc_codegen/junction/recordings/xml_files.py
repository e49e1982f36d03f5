"""XML, element by element, with errors that name the line."""

import re
from collections.abc import Callable
from xml.parsers import expat

from gpmpc_codegen.errors import GpmpcError
from gpmpc_codegen.junction.recordings.delimited import marked_encoding
from gpmpc_codegen.junction.recordings.sources import Source

Visitor = Callable[[int, str, dict[str, str]], None]  # the line, the tag and its attributes


def root_tag(source: Source) -> str | None:
    head = source.head(1 << 16)
    text = head.decode(marked_encoding(head) or "utf-8", errors="replace")
    found = re.match(
        r"\s*<([\w.-]+)", re.sub(r"<\?.*?\?>|<!--.*?-->|<!DOCTYPE[^\[>]*(\[.*?\])?>", "", text, flags=re.S)
    )
    return found[1] if found else None


def walk_xml(source: Source, visit: Visitor, cure: str) -> None:
    """`visit` may raise KeyError for an attribute that is missing, and ValueError for one that is wrong."""
    parser = expat.ParserCreate()

    def refuse_entity(*_: object) -> None:
        raise ValueError("it declares an entity, and those are not expanded")

    parser.StartElementHandler = lambda tag, attributes: visit(parser.CurrentLineNumber, tag, attributes)
    parser.EntityDeclHandler = refuse_entity
    try:
        with source.open() as stream:
            parser.ParseFile(stream)
    except (expat.ExpatError, LookupError, ValueError) as error:
        problem = f"the attribute {error} is missing" if isinstance(error, KeyError) else str(error).split(": line ")[0]
        raise GpmpcError(f"{source}, line {parser.CurrentLineNumber}: {problem[:160]}. {cure}") from None


def clock_seconds(text: str) -> float:
    """SUMO's times. With --human-readable-time it writes days:hours:minutes:seconds."""
    return sum(unit * float(part) for unit, part in zip((1, 60, 3600, 86400), reversed(text.split(":")), strict=False))
