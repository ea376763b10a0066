"""Requests to one service over a connection that is kept open, tried again where that may help.

Importing this loads `requests`, which only commands that download should pay for.
"""

import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

import requests
from urllib3 import Retry
from urllib3.exceptions import InvalidHeader, MaxRetryError, ReadTimeoutError

from fastzdm.version import version

Result = TypeVar("Result")

CONNECT_SECONDS = 15.0
# The pauses between tries, where the server asks for none longer.
PAUSES = (1.0, 2.0, 4.0, 8.0)
LONGEST_PAUSE = 300.0


class ServiceError(Exception):
    """Why there is no good reply, in words for the user."""

    def __init__(self, cause: str, retries: int = 0, status: int | None = None) -> None:
        super().__init__(cause)
        self.retries = retries
        """How often the same request is worth sending again."""
        self.status = status


class CutShort(ServiceError):
    def __init__(self, cause: str = "the reply was cut short") -> None:
        super().__init__(cause, len(PAUSES))


class Connection(requests.Session):
    """Threads may share one. A pause that the server asks for holds them all."""

    def __init__(self, read_seconds: float) -> None:
        super().__init__()
        self.headers["User-Agent"] = f"fastzdm/{version()} {requests.utils.default_user_agent()}"
        self.read_seconds = read_seconds
        self.abandoned = threading.Event()
        """Once set, threads that wait to try again give up."""
        self._not_before = 0.0
        self._has_answered = False

    def request(self, *arguments: Any, **options: Any) -> requests.Response:
        """With a time limit, which pyvo does not set, and the whole body read."""
        options |= {"timeout": (CONNECT_SECONDS, self.read_seconds), "stream": False}
        return super().request(*arguments, **options)

    def fetch(
        self, send: Callable[[], requests.Response], read: Callable[[requests.Response], Result]
    ) -> Result:
        """`read` checks a reply, and raises a `ServiceError` if it is no good."""
        failures = 0
        while True:
            self._wait()
            try:
                return read(self._reply(send))
            except ServiceError as error:
                if failures >= error.retries:
                    raise
            self._hold(PAUSES[failures])
            failures += 1

    def _reply(self, send: Callable[[], requests.Response]) -> requests.Response:
        try:
            reply = send()
        except requests.RequestException as error:
            raise self._explained(error) from None
        self._has_answered, status = True, reply.status_code
        if status == 200:
            return reply
        cause = f"the server answered {status}{', too many requests' * (status == 429)}"
        if status not in (408, 429) and status < 500:
            raise ServiceError(cause, 0, status)
        with suppress(InvalidHeader):
            asked = Retry().parse_retry_after(reply.headers.get("Retry-After", "0"))
            if asked > LONGEST_PAUSE:
                cause += f", and asks for a pause of {asked / 60:.0f} minutes"
                raise ServiceError(cause, 0, status)
            self._hold(asked)
        raise ServiceError(cause, len(PAUSES), status)

    def _explained(self, error: requests.RequestException) -> ServiceError:
        reason = error.args[0] if error.args else None
        if isinstance(reason, ReadTimeoutError):
            return ServiceError(f"it timed out, with no reply in {self.read_seconds:g} s", 1)
        if isinstance(error, requests.exceptions.SSLError):
            return ServiceError("no secure connection; REQUESTS_CA_BUNDLE names other certificates")
        if isinstance(reason, MaxRetryError):
            # On a machine without a network, say so at once.
            return ServiceError("no connection", len(PAUSES) if self._has_answered else 0)
        if isinstance(error, ValueError):
            return ServiceError("this is not a web address")
        return CutShort()

    def _hold(self, seconds: float) -> None:
        self._not_before = max(self._not_before, time.monotonic() + seconds)

    def _wait(self) -> None:
        while (left := self._not_before - time.monotonic()) > 0:
            if self.abandoned.wait(left):
                raise ServiceError("given up")
