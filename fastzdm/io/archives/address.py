"""An archive's address, kept apart from the credentials that it may hold."""

import os
import re
from base64 import b64encode
from dataclasses import dataclass, field
from urllib.parse import parse_qsl, quote, quote_plus, unquote, unquote_to_bytes, urlsplit

from fastzdm.errors import InputError

# A message may be cut short inside a secret, so a start of one as long as this is hidden too.
_TELLING = 6


@dataclass(frozen=True)
class Address:
    url: str
    """All that is ever shown, stored or hashed: no user, password or query."""
    whole: str = field(repr=False)
    login: tuple[bytes, bytes] | None = field(repr=False)
    query: dict[str, str] = field(repr=False)
    """Sent with every request."""
    secrets: frozenset[str] = field(repr=False)

    def hidden_in(self, text: str) -> str:
        """A service may quote the request that it refuses."""
        for secret in sorted(self.secrets, key=len, reverse=True):
            ends = range(len(secret), min(_TELLING, len(secret)) - 1, -1)
            starts = "|".join(re.escape(secret[:end]) for end in ends)
            text = re.sub(starts if len(secret) >= _TELLING else rf"\b{starts}\b", "***", text)
        return text


def address_in(variable: str, default: str) -> Address:
    whole = (os.environ.get(variable) or default).rstrip("/")
    try:
        parts = urlsplit(whole)
        # A / ? or # in a password puts its end, and the @, beyond the host.
        is_sound = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        is_sound = is_sound and "@" not in parts.path + parts.query + parts.fragment
    except ValueError:
        is_sound = False
    if not is_sound:
        remedy = (
            "Write https://HOST/PATH. In a password or token, write / ? # @ as %2F %3F %23 %40."
        )
        raise InputError("this is not a web address", field=variable, remedy=remedy)
    user, password = parts.username or "", parts.password or ""
    login = (unquote_to_bytes(user), unquote_to_bytes(password)) if user or password else None
    query = dict(parse_qsl(parts.query, keep_blank_values=True))
    told = [unquote(user), unquote(password), *(value or key for key, value in query.items())]
    secrets = {form(text) for text in told for form in (str, quote, quote_plus)}
    secrets |= {b64encode(b":".join(login)).decode()} if login else set()
    url = f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path.rstrip('/')}"
    return Address(url, whole, login, query, frozenset(secrets - {""}))
