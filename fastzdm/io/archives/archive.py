"""What an archive has to provide, and the checks that every reply passes."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from fastzdm.datatypes.arrays import Flags, Floats
from fastzdm.errors import some_of
from fastzdm.io.archives.address import Address, address_in
from fastzdm.physics.optical.sky import offsets

if TYPE_CHECKING:
    from fastzdm.io.files.connection import Connection

Rows = dict[str, np.ndarray]
"""Columns under the archive's own names. What is missing is NaN, or empty text."""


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


_NUMBER_FOR = {"": None, "None": None, "NULL": None, "t": 1, "f": 0}
