"""Requests to one service over a connection that is kept open, tried again where that may help.

Importing this loads `requests`, which only commands that download should pay for.
"""

import html
import re
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import requests
from requests.adapters import HTTPAdapter
from urllib3 import BaseHTTPResponse, Retry
from urllib3.exceptions import InvalidHeader, MaxRetryError

from fastzdm.version import version

Result = TypeVar("Result")

RETRIES = 4
# In seconds. Pauses double, where the server asks for none.
CONNECT_SECONDS, FIRST_PAUSE, LONGEST_PAUSE = 15.0, 1.0, 300.0
BUSY = (408, 429, *range(500, 600))
TOO_SLOW = (408, 504)
# Characters of an error's page.
_MOST_READ, _MOST_SHOWN = 20_000, 300
_MARKUP = re.compile(r"<(style|script)\b.*?</\1>|<[/!?a-z][^<>]*>", re.DOTALL | re.IGNORECASE)


class ServiceError(Exception):
    """Why there is no good reply, in words for the user. `status` is HTTP's."""

    def __init__(self, cause: str, status: int | None = None) -> None:
        super().__init__(cause)
        self.status = status


class BadReply(ServiceError, ValueError):
    """One that is worth asking for again. pooch does so after a ValueError."""

    def __init__(self, cause: str = "the reply was cut short", retries: int = RETRIES) -> None:
        super().__init__(cause)
        self.retries = retries


class TimedOut(BadReply):
    """No reply came in time."""


def _message_of(reply: requests.Response) -> str:
    """The server's own words, without a page's markup."""
    text = html.unescape(_MARKUP.sub(" ", reply.text[:_MOST_READ]))
    return f": {text!r}" if (text := " ".join(text.split())[:_MOST_SHOWN]) else ""


class Connection(requests.Session):
    """Waits for a busy server, and raises a `ServiceError` for any failure. Threads may share one.

    urllib3 is not left to retry a broken connection: it would log the address, with any token.
    """

    def __init__(self, read_seconds: float) -> None:
        super().__init__()
        self.headers["User-Agent"] = f"fastzdm/{version()} {requests.utils.default_user_agent()}"
        self._read_seconds, self._has_answered = read_seconds, False
        self._closed, pause = threading.Event(), self._pause

        class Interruptible(Retry):
            def sleep(self, response: BaseHTTPResponse | None = None) -> None:
                asked = None
                with suppress(InvalidHeader):
                    asked = self.get_retry_after(response) if response else None
                pause(len(self.history), asked or 0, response.status if response else None)

        retry = Interruptible(
            RETRIES, connect=0, read=False, other=0,
            allowed_methods=None, status_forcelist=BUSY, raise_on_status=False,
        )  # fmt: skip
        for scheme in ("http://", "https://"):
            self.mount(scheme, HTTPAdapter(max_retries=retry))

    def request(self, *arguments: Any, **options: Any) -> requests.Response:
        """With a time limit, which pyvo does not set, and the whole body read."""
        options |= {"timeout": (CONNECT_SECONDS, self._read_seconds), "stream": False}
        try:
            reply = super().request(*arguments, **options)
        except requests.RequestException as error:
            raise self._explained(error) from None
        return self._accepted(reply)

    def download(self, url: str, to: Path, received: Callable[[int], object]) -> None:
        """`received` is told the bytes that have arrived so far."""
        limit = CONNECT_SECONDS, self._read_seconds
        try:
            with (
                super().request("GET", url, timeout=limit, stream=True) as reply,
                to.open("wb") as file,
            ):
                for part in self._accepted(reply).iter_content(1 << 16):
                    file.write(part)
                    received(file.tell())
        except requests.RequestException as error:
            raise self._explained(error) from None

    def _accepted(self, reply: requests.Response) -> requests.Response:
        self._has_answered, status = True, reply.status_code
        if status != 200:
            cause = f"the server answered {status}{', too many requests' * (status == 429)}"
            raise ServiceError(cause + _message_of(reply), status)
        return reply

    def fetch(self, ask: Callable[[], Result]) -> Result:
        """Ask again after a `BadReply`, which an archive sends under the status of a good one."""
        failures = 0
        while True:
            try:
                return ask()
            except BadReply as error:
                if (failures := failures + 1) > error.retries:
                    raise
            self._pause(failures)

    def close(self) -> None:
        """Threads that wait to try again give up."""
        self._closed.set()
        super().close()

    def _pause(self, failures: int, asked: float = 0, status: int | None = None) -> None:
        if asked > LONGEST_PAUSE:
            raise ServiceError(f"the server asks for a pause of {asked / 60:.0f} minutes", status)
        if self._closed.wait(max(asked, FIRST_PAUSE * 2 ** (failures - 1))):
            raise ServiceError("given up")

    def _explained(self, error: requests.RequestException) -> ServiceError:
        if isinstance(error, requests.ReadTimeout):
            return TimedOut(f"it timed out, with no reply in {self._read_seconds:g} s", 1)
        if isinstance(error, requests.exceptions.SSLError):
            return ServiceError("no secure connection; REQUESTS_CA_BUNDLE names other certificates")
        if error.args and isinstance(error.args[0], MaxRetryError):
            # On a machine without a network, say so at once.
            return (BadReply if self._has_answered else ServiceError)("no connection")
        if isinstance(error, ValueError):
            return ServiceError("this is not a web address")
        return BadReply()
