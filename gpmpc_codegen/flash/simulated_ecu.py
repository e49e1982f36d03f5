"""A simulated ECU to rehearse on: a bootloader that keeps the rules of ISO 14229-1.

It reads raw bytes and shares no protocol code with the client. It does not run the image.
"""

import hashlib
import secrets
import struct
import threading
import time
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from gpmpc_codegen.bus.adapters import open_bus
from gpmpc_codegen.flash.behaviours import PLAIN, Behaviour
from gpmpc_codegen.flash.route import Job
from gpmpc_codegen.flash.seed_key import KeyFunction
from gpmpc_codegen.flash.transport import Transport
from gpmpc_codegen.flash.uds_codes import DEFAULT, EXTENDED, PROGRAMMING, Code

_SESSION_TIMEOUT = 5.0  # s: S3
_ATTEMPTS = 3
_LOCKED_FOR = 10.0  # s
_ERASED = b"\xff"


class RefusalError(Exception):
    """Its argument is a negative response's code."""


def _need(condition: object, code: Code) -> None:
    if not condition:
        raise RefusalError(code)


def rehearsal_key(seed: bytes, level: int) -> bytes:
    """It is public, and protects nothing."""
    return hashlib.sha256(bytes([level]) + seed).digest()[:8]


@dataclass
class _Session:
    """What a change of session or a reset forgets."""

    kind: int = DEFAULT
    seed: bytes | None = None
    unlocked: bool = False
    signed: bool = False
    erased: list[range] = field(default_factory=list)
    written: list[range] = field(default_factory=list)
    remaining: range | None = None  # of the download that is open
    last_block: int | None = None
    checked: bool = False


class Bootloader:
    """Its flash, identifiers and routines are the job's, so that a rehearsal tries the user's own settings."""

    def __init__(
        self, job: Job, key: KeyFunction, clock: Callable[[], float] = time.monotonic, behaviour: Behaviour = PLAIN
    ) -> None:
        assert job.target.settings.board is not None
        self.settings, self._key, self._clock = job.settings.uds, key, clock
        self._region, self._protected = job.target.settings.board.flash, job.settings.protected
        self._name = self.settings.hardware or job.target.name
        self.flash = bytearray(self._region.bytes)  # zeros stand for an old application
        self.valid = False  # whether a reset would start the application
        self._end = 0
        self._session = _Session()
        self._failures, self._locked_until, self._last_request = 0, 0.0, clock()
        self._behaviour, self._runs_application = behaviour, True
        self._awake_at = self._busy_until = self._erased_at = 0.0

    def application(self) -> bytes:
        """The flash, up to the last byte that was downloaded."""
        return bytes(self.flash[: self._end])

    def answer(self, request: bytes) -> Iterator[bytes]:
        if self._clock() < self._awake_at:
            return
        if self._clock() - self._last_request > _SESSION_TIMEOUT:
            self._session = _Session()
        service, anywhere = request[0], (DEFAULT, PROGRAMMING, EXTENDED)
        services = {
            0x10: (self._change_session, anywhere),
            0x11: (self._reset, anywhere),
            0x22: (self._read, anywhere),
            0x27: (self._security, (PROGRAMMING,)),
            0x28: (self._communication, (EXTENDED,)),
            0x2E: (self._sign, (PROGRAMMING,)),
            0x31: (self._routine, (PROGRAMMING,)),
            0x34: (self._open_download, (PROGRAMMING,)),
            0x36: (self._take_block, (PROGRAMMING,)),
            0x37: (self._close_download, (PROGRAMMING,)),
            0x3E: (self._tester_present, anywhere),
            0x85: (self._fault_logging, (EXTENDED,)),
        }
        try:
            _need(service in services, Code.SERVICE_NOT_SUPPORTED)
            _need(service == 0x3E or self._clock() >= self._busy_until, Code.BUSY)
            serve, sessions = services[service]
            _need(self._session.kind in sessions, Code.SERVICE_NOT_IN_SESSION)
            _need(self._session.unlocked or service not in (0x2E, 0x31, 0x34), Code.ACCESS_DENIED)
            if service == 0x31:  # routines take longer than P2
                yield from [bytes([0x7F, service, Code.RESPONSE_PENDING])] * 2
            response = bytes([service + 0x40]) + serve(request[1:])
            if request != b"\x3e\x80":
                yield response
        except RefusalError as refusal:
            yield bytes([0x7F, service, refusal.args[0]])
        if service in (0x10, 0x3E) or not self._behaviour.only_tester_present:
            self._last_request = self._clock()

    def _change_session(self, body: bytes) -> bytes:
        reachable_from = {DEFAULT: (DEFAULT, PROGRAMMING, EXTENDED), EXTENDED: (DEFAULT, EXTENDED)}
        reachable_from[PROGRAMMING] = (EXTENDED, PROGRAMMING)
        kind = _subfunction(body, 1, *reachable_from)
        _need(self._session.kind in reachable_from[kind], Code.SUBFUNCTION_NOT_IN_SESSION)
        self._session = _Session(kind)
        if kind == PROGRAMMING and self._runs_application:
            self._hand_over()
        return struct.pack(">BHH", kind, 50, 500)  # P2 in ms, and P2* in tens of ms

    def _hand_over(self) -> None:
        self._runs_application, self._awake_at = False, self._clock() + self._behaviour.restart_time
        self._busy_until = self._awake_at + self._behaviour.busy_time
        self._locked_until = max(self._locked_until, self._awake_at + self._behaviour.seed_delay)
        if self._behaviour.restart_time:
            self._session = _Session()

    def _reset(self, body: bytes) -> bytes:
        _subfunction(body, 1, 1)
        self._session, self._runs_application = _Session(), self.valid
        return body

    def _tester_present(self, body: bytes) -> bytes:
        return bytes([_subfunction(body, 1, 0, 0x80)])

    def _communication(self, body: bytes) -> bytes:
        return bytes([_subfunction(body, 2, 0, 1, 2, 3)])

    def _fault_logging(self, body: bytes) -> bytes:
        return bytes([_subfunction(body, 1, 1, 2)])

    def _read(self, body: bytes) -> bytes:
        _need(len(body) == 2, Code.WRONG_LENGTH)
        _need(int.from_bytes(body) == self.settings.hardware_id, Code.OUT_OF_RANGE)
        return body + self._name.encode()

    def _security(self, body: bytes) -> bytes:
        session, level = self._session, self.settings.security_level
        if _subfunction(body[:1], 1, level, level + 1) == level:
            _need(self._clock() >= self._locked_until, Code.DELAY_NOT_EXPIRED)
            session.seed = None if session.unlocked else secrets.token_bytes(7) + b"\1"
            return body[:1] + (session.seed or bytes(8))
        seed, session.seed = session.seed, None  # one try for each seed
        _need(seed, Code.SEQUENCE_ERROR)
        session.unlocked = body[1:] == self._key(seed or b"", level)
        self._failures = 0 if session.unlocked else self._failures + 1
        if self._failures >= _ATTEMPTS:
            self._locked_until = self._clock() + _LOCKED_FOR
            raise RefusalError(Code.TOO_MANY_ATTEMPTS)
        _need(session.unlocked, Code.INVALID_KEY)
        return body[:1]

    def _sign(self, body: bytes) -> bytes:
        _need(len(body) > 2, Code.WRONG_LENGTH)
        _need(int.from_bytes(body[:2]) == self.settings.fingerprint_id, Code.OUT_OF_RANGE)
        self._session.signed = True
        return body[:2]

    def _routine(self, body: bytes) -> bytes:
        settings = self.settings
        routines = {settings.erase_routine: self._erase, settings.checksum_routine: self._check}
        routines[settings.dependency_routine] = self._check_dependencies
        _need(len(body) >= 3, Code.WRONG_LENGTH)
        _need((routine := int.from_bytes(body[1:3])) in routines, Code.OUT_OF_RANGE)
        is_polled = routine == settings.erase_routine and self._behaviour.erase_time > 0
        _need(body[0] == 1 or (body[0] == 3 and is_polled), Code.SUBFUNCTION_NOT_SUPPORTED)
        _need(self._session.remaining is None, Code.SEQUENCE_ERROR)
        succeeded = bool(self._session.erased) if body[0] == 3 else routines[routine](body[3:])
        if self._clock() < self._erased_at:
            return body[:3] + (bytes.fromhex(settings.routine_running or "") or self._status(2))
        return body[:3] + self._status(0 if succeeded else 1)

    def _status(self, deviation: int) -> bytes:
        success, length = self.settings.routine_success, self._behaviour.status_bytes
        record = bytes.fromhex(success) if isinstance(success, str) else bytes([success]).ljust(length, b"\0")
        _need(record or deviation != 1, Code.PROGRAMMING_FAILURE)
        return record and record[:-1] + bytes([record[-1] ^ deviation])

    def _erase(self, options: bytes) -> bool:
        _need(self._session.signed or "fingerprint" in self.settings.skip, Code.CONDITIONS_NOT_CORRECT)
        place = self._place(options)
        self.valid = self._session.checked = False
        self.flash[place.start : place.stop] = _ERASED * len(place)
        self._session.erased.append(place)
        self._erased_at = self._clock() + self._behaviour.erase_time
        return True

    def _check(self, options: bytes) -> bool:
        session = self._session
        _need(len(options) == 4, Code.WRONG_LENGTH)
        _need(session.written, Code.SEQUENCE_ERROR)
        content = b"".join(self.flash[place.start : place.stop] for place in session.written)
        session.checked = zlib.crc32(content) == int.from_bytes(options)
        self.valid = session.checked and "dependencies" in self.settings.skip
        return session.checked

    def _check_dependencies(self, options: bytes) -> bool:
        _need(not options, Code.WRONG_LENGTH)
        self.valid = self._session.checked
        return self.valid

    def _open_download(self, body: bytes) -> bytes:
        session = self._session
        _need(session.remaining is None and self._clock() >= self._erased_at, Code.CONDITIONS_NOT_CORRECT)
        place = self._place(body[1:])
        _need(body[0] == 0, Code.OUT_OF_RANGE)  # neither compressed nor encrypted
        erased = any(each.start <= place.start and place.stop <= each.stop for each in session.erased)
        _need(erased and not self.flash[place.start : place.stop].strip(_ERASED), Code.DOWNLOAD_NOT_ACCEPTED)
        session.remaining, session.last_block = place, None
        session.written.append(place)
        self.valid = session.checked = False
        return struct.pack(">BH", 0x20, self._behaviour.block)

    def _take_block(self, body: bytes) -> bytes:
        session = self._session
        _need(1 < len(body) < self._behaviour.block, Code.WRONG_LENGTH)
        _need((len(body) - 1) % self._behaviour.write_unit == 0, Code.PROGRAMMING_FAILURE)
        if session.remaining is None:
            raise RefusalError(Code.SEQUENCE_ERROR)
        if body[0] != session.last_block:  # a repeat means that the response was lost: it is confirmed, not written
            _need(body[0] == ((session.last_block or 0) + 1) % 256, Code.WRONG_BLOCK_COUNTER)
            _need((count := len(body) - 1) <= len(session.remaining), Code.TRANSFER_SUSPENDED)
            self._end = session.remaining.start + count
            self.flash[session.remaining.start : self._end] = body[1:]
            session.remaining, session.last_block = session.remaining[count:], body[0]
        return body[:1]

    def _close_download(self, body: bytes) -> bytes:
        _need(self._session.remaining is not None and not self._session.remaining, Code.SEQUENCE_ERROR)
        self._session.remaining = None
        return b""

    def _place(self, record: bytes) -> range:
        """The offsets in flash that a format byte, an address and a size name."""
        _need(record, Code.WRONG_LENGTH)
        size_bytes, address_bytes = divmod(record[0], 16)
        _need(len(record) == 1 + address_bytes + size_bytes, Code.WRONG_LENGTH)
        start = int.from_bytes(record[1 : 1 + address_bytes])
        end = start + int.from_bytes(record[1 + address_bytes :])
        _need(self._region.start <= start < end <= self._region.end, Code.OUT_OF_RANGE)
        _need(all(end <= each.start or each.end <= start for each in self._protected), Code.OUT_OF_RANGE)
        return range(start - self._region.start, end - self._region.start)


def _subfunction(body: bytes, length: int, *supported: int) -> int:
    _need(len(body) == length, Code.WRONG_LENGTH)
    _need(body[0] in supported, Code.SUBFUNCTION_NOT_SUPPORTED)
    return body[0]


@contextmanager
def serving(ecu: Bootloader, address: str, request_id: int, response_id: int) -> Iterator[None]:
    """The ECU answers on a bus, from a thread of its own."""
    done = threading.Event()

    def serve() -> None:
        while not done.is_set():
            if request := transport.recv(block=True, timeout=0.05):
                for response in ecu.answer(bytes(request)):
                    transport.send(response)

    with open_bus(address, ecu.settings) as bus:
        transport = Transport(bus, response_id, request_id, ecu.settings, on_fault=lambda _: None)
        thread = threading.Thread(target=serve, daemon=True)
        transport.start()
        thread.start()
        try:
            yield
        finally:
            done.set()
            thread.join()
            transport.stop()
