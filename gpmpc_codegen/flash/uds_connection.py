"""What lies under every UDS request: the session is kept alive, and an ECU that is busy is asked again."""

import time
from contextlib import suppress

from udsoncan.connections import BaseConnection, PythonIsoTpConnection
from udsoncan.exceptions import TimeoutException

from gpmpc_codegen.flash.transport import Transport

PAUSE = 0.1  # s before a request is repeated

_PRESENT, _PRESENT_QUIETLY = b"\x3e\x00", b"\x3e\x80"
_PRESENT_EVERY = 2.0  # s. A session usually lasts 5 s, and some ECUs count only this service towards it.
_ANSWER_TIME = 0.3  # s for that service. ISO 14229-2's default is 0.05.
_BUSY, _PENDING = b"\x21", b"\x78"


class TendedConnection(BaseConnection):  # type: ignore[misc]
    """The client above it never sees TesterPresent, and sees "busy" only once `patience` seconds have passed."""

    def __init__(self, transport: Transport, patience: float) -> None:
        super().__init__()
        self._inner, self._patience = PythonIsoTpConnection(transport), patience
        self._request, self._asked_at, self._is_pending = b"", 0.0, False
        self._present_at = time.monotonic()

    def answers(self) -> bool:
        """To TesterPresent. A refusal is an answer too."""
        self._say_present(_PRESENT)
        deadline = time.monotonic() + _ANSWER_TIME
        with suppress(TimeoutException):
            while not _is_about_presence(self._next(deadline)):
                pass
            return True
        return False

    def specific_send(self, payload: bytes, timeout: float | None = None) -> None:
        self._keep_session()
        self._request, self._asked_at, self._is_pending = payload, time.monotonic(), False
        self._inner.send(payload)

    def specific_wait_frame(self, timeout: float | None = None) -> bytes:
        deadline = time.monotonic() + (timeout or 0.0)
        while True:
            # Before its first answer, the request may still be on its way.
            wake = min(deadline, time.monotonic() + self._until_present()) if self._is_pending else deadline
            try:
                response = self._next(wake)
            except TimeoutException:
                if wake >= deadline:
                    raise
                self._say_present(_PRESENT_QUIETLY)
                continue
            refusal = response.removeprefix(b"\x7f" + self._request[:1])
            if refusal == _BUSY and time.monotonic() + PAUSE < self._asked_at + self._patience:
                time.sleep(PAUSE)
                self._keep_session()
                self._inner.send(self._request)
                deadline = time.monotonic() + (timeout or 0.0)
            elif not _is_about_presence(response):
                self._is_pending = refusal == _PENDING
                return response

    def open(self) -> "TendedConnection":
        self._inner.open()
        return self

    def close(self) -> None:
        self._inner.close()

    def is_open(self) -> bool:
        return bool(self._inner.is_open())

    def empty_rxqueue(self) -> None:
        self._inner.empty_rxqueue()

    def _keep_session(self) -> None:
        if self._until_present() <= 0:
            self.answers()  # an ECU with one buffer would lose it to a request that followed at once

    def _next(self, deadline: float) -> bytes:
        return bytes(self._inner.wait_frame(max(deadline - time.monotonic(), 1e-3), exception=True))

    def _until_present(self) -> float:
        return self._present_at + _PRESENT_EVERY - time.monotonic()

    def _say_present(self, request: bytes) -> None:
        self._present_at = time.monotonic()
        self._inner.send(request)


def _is_about_presence(response: bytes) -> bool:
    return response.startswith((b"\x7e", b"\x7f\x3e"))
