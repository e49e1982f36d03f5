"""The CAN FD frames of a log in Vector's ASC format. The application has no others.

python-can's reader takes relative times for absolute ones, and gives up on a whole file for one line of other traffic.
"""

import re
from collections.abc import Iterator
from pathlib import Path

import can

_EVENT = re.compile(r"\s*(\d+\.\d+)\s+(.*)")
_FRAME = re.compile(  # a frame's name may follow its identifier; two flags and the length's code precede the length
    r"CANFD\s+(?P<channel>\d+)\s+[RT]x\s+(?P<id>[0-9a-f]+)(?P<extended>x?)\s+(?:\S+\s+)??"
    r"[01]\s+[01]\s+[0-9a-f]{1,2}\s+(?P<length>\d+)\s+(?P<rest>.*)",
    re.IGNORECASE,
)


def read_asc(path: Path) -> Iterator[can.Message]:
    """After the last, it raises `EOFError` if the block of events was never ended."""
    with path.open("rb") as file:
        is_wide = file.read(2) in (b"\xff\xfe", b"\xfe\xff")
    header, time, is_open = list[str](), 0.0, False
    # Only comments and names hold anything but ASCII, in whatever encoding the logger's computer had.
    with path.open(encoding="utf-16" if is_wide else "utf-8-sig", errors="replace") as lines:
        for number, line in enumerate(lines, start=1):
            if line.lstrip().lower().startswith("base "):
                header = line.lower().split()
            elif event := _EVENT.match(line):
                time = float(event[1]) + (time if "relative" in header else 0.0)
                try:
                    if found := _FRAME.match(event[2]):
                        yield _message(found, time, is_decimal="dec" in header)
                except ValueError:
                    raise ValueError(f"line {number:,} is no frame") from None
            elif "triggerblock" in line.lower():
                is_open = "begin" in line.lower()
    if is_open:
        raise EOFError


def _message(found: re.Match[str], time: float, is_decimal: bool) -> can.Message:
    """Some versions of CANoe write CAN FD in hex even under `base dec`. Only then has every byte two digits."""
    words = found["rest"].split()[: int(found["length"])]
    base = 10 if is_decimal and any(len(each) != 2 for each in words) else 16
    return can.Message(
        time,
        int(found["id"], base),
        bool(found["extended"]),
        channel=int(found["channel"]),
        data=bytes(int(each, base) for each in words),
        is_fd=True,
    )
