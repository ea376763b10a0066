"""What an archive has to provide: its address, checked replies, and whether it covers a burst."""

import math
import os
import re
from abc import ABC, abstractmethod
from base64 import b64encode
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any
from urllib.parse import parse_qsl, quote, quote_plus, unquote, unquote_to_bytes, urlsplit

import numpy as np

from fastzdm.datatypes.arrays import Flags, Floats
from fastzdm.datatypes.images import Localisation
from fastzdm.errors import InputError, some_of
from fastzdm.physics.optical.galaxies import OFFSET_CUT
from fastzdm.physics.optical.sky import likely_offsets, offsets

if TYPE_CHECKING:
    from fastzdm.io.files.connection import Connection


# A message may be cut short inside a secret, so a start of one as long as this is hidden too.
_TELLING = 6

Rows = dict[str, np.ndarray]
"""Columns under the archive's own names. What is missing is NaN, or empty text."""

_NUMBER_FOR = {"": None, "None": None, "NULL": None, "t": 1, "f": 0}

_PLACES_TRIED = 40
# Arcsec. Among objects strewn at random, a gap of five times the median distance between
# neighbours has a chance of 2^-25.
_SMALLEST_GAP, _GAP_IN_SPACINGS = 30.0, 5.0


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


@dataclass(frozen=True)
class Cone:
    """All that an archive is told. It holds numbers only, so no text can enter a query."""

    ra: float
    dec: float
    radius: float
    """Arcsec."""
    larger_than: float | None = None
    """Asks only for objects above this size, in arcsec."""

    def in_degrees(self) -> tuple[str, str, str]:
        return f"{self.ra:.6f}", f"{self.dec:.6f}", f"{self.radius / 3600:.6f}"


@dataclass(frozen=True, eq=False)
class Objects:
    """Stars and galaxies alike: what shows where a survey has looked."""

    ra: Floats
    dec: Floats
    size: Floats
    observed_in_r: Flags

    def distance(self, ra: float, dec: float) -> Floats:
        return np.hypot(*offsets(ra, dec, self.ra, self.dec))


class Archive(ABC):
    name: str
    release: str
    default_url: str
    text_columns: tuple[str, ...]
    """The first identifies an object."""
    number_columns: tuple[str, ...]
    measures: str
    """How its columns are used, for the user."""
    depth_from: str
    has_shapes: bool

    @property
    def variable(self) -> str:
        return f"FASTZDM_{self.name.upper()}_URL"

    @property
    def address(self) -> Address:
        return address_in(self.variable, self.default_url)

    @property
    def url(self) -> str:
        return self.address.url

    @abstractmethod
    def query(self, cone: Cone) -> str: ...

    def earlier_query(self, cone: Cone) -> str:
        """What an earlier release asked, and its fits keep the reply to."""
        return self.query(cone)

    @abstractmethod
    def ask(self, connection: "Connection", query: str) -> Rows:
        """Every row that the query finds, or a `ServiceError`."""

    @abstractmethod
    def objects(self, rows: Rows) -> Objects: ...

    @abstractmethod
    def depth(self, rows: Rows) -> tuple[float, float]:
        """The m50 and width of the image that these rows come from."""

    def extinction(self, rows: Rows) -> float:
        """The field's, in r; NaN if the archive has none."""
        return np.nan

    @abstractmethod
    def cautions(self, rows: Rows, distance: Floats, reach: float) -> Iterator[str]:
        """Why the list may mislead within `reach` of the point that `distance` is from."""

    def for_reader(self, rows: Rows) -> Rows:
        """The columns that the reader of candidates takes."""
        return rows

    def typed(self, columns: Mapping[str, Sequence[Any]]) -> Rows:
        """The columns that were asked for, in whatever case or order they came."""
        from fastzdm.io.files.connection import ServiceError

        found = {name.lower(): values for name, values in columns.items()}
        wanted = (*self.text_columns, *self.number_columns)
        if absent := [name for name in wanted if name.lower() not in found]:
            raise ServiceError(f"the reply has no column {some_of(absent)}")
        rows: Rows = {}
        for name in wanted:
            values = found[name.lower()]
            if name in self.text_columns:
                rows[name] = np.array(["" if v is None else str(v).strip() for v in values], str)
                continue
            try:
                numbers = np.array([_NUMBER_FOR.get(v, v) for v in values], float)
            except (TypeError, ValueError):
                raise ServiceError(f"the reply's column {name} does not hold numbers") from None
            rows[name] = np.where(np.isfinite(numbers) & (numbers != -999), numbers, np.nan)
        return rows


def share_unobserved(place: Localisation, objects: Objects, radius: float) -> float:
    """Where the nearest object was not observed in r, or none is near. Near an edge, too low."""
    from scipy.spatial import KDTree

    if not len(objects.ra):
        return 1.0
    east, north = offsets(place.ra, place.dec, objects.ra, objects.dec)
    distinct = np.unique(np.round([east, north]), axis=1).T
    spacing = np.median(KDTree(distinct).query(distinct, [2])[0])
    gap = max(_SMALLEST_GAP, _GAP_IN_SPACINGS * spacing)
    # A large galaxy hides its neighbours.
    hidden = np.maximum(gap, OFFSET_CUT * np.nan_to_num(objects.size))
    observed = []
    for x, y in zip(*likely_offsets(place, _PLACES_TRIED), strict=True):
        if math.hypot(x, y) <= radius:
            apart = np.hypot(east - x, north - y)
            observed.append(objects.observed_in_r[apart.argmin()] and (apart < hidden).any())
    return 1 - float(np.mean(observed or objects.observed_in_r))
