"""The quantities that tables hold, as quantities.toml declares them, and what headings suggest."""

import difflib
import math
import re
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum
from functools import cache, cached_property, lru_cache
from pathlib import Path
from typing import Any, Literal

from fastzdm.io.tables.notation.units import known_unit, name_key, split_heading, unmarked

_DECLARED = tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))


class Evidence(IntEnum):
    """That a column holds a quantity. A STRONG one is read, and a WEAK one only offered."""

    NO = 0
    WEAK = 1
    STRONG = 2


@dataclass(frozen=True, eq=False)
class Quantity:
    """In the file, `copy` names a quantity whose keys this one starts from, and `systematic` the
    statistical error whose names it takes with _sys."""

    name: str
    meaning: str = ""
    """For the manual, where neighbours that have the same one share a row."""
    kind: Literal["number", "angle", "text", "flag", "identifier", "burst_name"] = "number"
    group: str = ""
    """Quantities that make sense only together, as an ellipse's do."""

    names: Sequence[str] = ()
    """The headings that surely mean it, the preferred first. Its own name is among them."""
    vague: Sequence[str] = ()
    """Those that also mean other things. They give way to the rest."""
    role: str = ""
    """Whose it is, such as "dm.milky_way". A heading of another role is not this quantity's."""
    like: str = ""
    unlike: str = ""
    """Patterns for the headings that may mean it."""
    evidence: Sequence[str] = ()
    """Tests in checks.py that such a column must pass too."""
    by_values: str = ""
    """A test that picks out a column whatever its heading."""
    tell: Sequence[str] = ()
    """Roles of columns that cannot be read as this quantity, but should not pass in silence."""
    offer: str = ""
    """When to read a column that is offered, if not simply when it is this quantity."""
    only_if_stated: bool = False
    shares: str = ""
    """The quantity that may be read from the same column."""

    rivals: Literal["", "warning", "mistake"] = ""
    """What it is if another column could hold it too, and differs."""
    definite: Sequence[str] = ()
    """Names that have no rival."""
    fills: bool = False
    """Whether its columns fill each other's gaps."""
    tolerance: float = 0.0
    """Degrees by which two positions may differ."""

    unit: str | None = None
    range: Sequence[float] = (-math.inf, math.inf)
    open: Literal["", "low", "high"] = ""
    """The end that the range leaves out."""
    usual: Sequence[float] = ()
    """Outside this, a code such as 99 is missing, and a column is not offered."""
    unknown: Sequence[float] = ()
    positive: bool = False
    """Whether zero and less mean unknown."""
    limits: Literal["refused", "value", "unknown"] = "refused"
    """What a cell such as <0.1 is."""
    sound: Sequence[float] = ()
    """Of a redshift's quality: the range in which the redshift is used."""
    too_low: str = "is out of range"
    too_high: str = "is out of range"
    remedy: str = ""
    checks: Sequence[str] = ()
    """Functions of checks.py that its values face once they are read."""
    not_described_as: str = ""

    required: bool = False
    default: float = math.nan
    telescope_key: str = ""
    """The key of the telescope that its mean stands in for."""

    @cached_property
    def keys(self) -> dict[str, int]:
        """The rank of each name, in any spelling."""
        ordered = sorted(self.names, key=lambda name: name in self.vague)
        return {key: rank for rank, key in enumerate(dict.fromkeys(map(_key, ordered)))}

    @cached_property
    def own_role(self) -> str:
        return self.role.partition(".")[2]

    def is_vague(self, heading: str) -> bool:
        return stem_key(heading) in map(_key, self.vague)

    def role_of(self, heading: str) -> str:
        """Empty if the heading does not say."""
        said = words(heading)
        return next((role for role, test, _ in _roles(self.role) if test.search(said)), "")

    def describe_role(self, role: str) -> str:
        return next((text for name, _, text in _roles(self.role) if name == role), self.name)

    def contradicts(self, heading: str) -> bool:
        plain = _DECLARED["roles"].get(self.role.partition(".")[0], {}).get("plain", "")
        return (self.role_of(heading) or plain or self.own_role) != self.own_role


@dataclass(frozen=True)
class Homonym:
    """Another meaning of a short heading. It holds if all of its conditions do."""

    heading: str
    beside: str = ""
    without: str = ""
    """Patterns for another heading that the table has, and has not."""
    unit: str = ""
    evidence: str = ""
    """A test in checks.py."""
    quantity: str = ""
    """What the column is then read as. Otherwise it is set aside, with its `errors`."""
    errors: str = ""
    means: str = ""
    ask: Sequence[str] = ()
    """The quantities that it may be, if only the user can say."""


@dataclass(frozen=True, eq=False)
class Schema:
    """All that one kind of table may hold."""

    name: str
    quantities: Mapping[str, Quantity]
    homonyms: Sequence[Homonym] = field(default=())

    def __getitem__(self, name: str) -> Quantity:
        return self.quantities[name]

    def only(self, *names: str) -> "Schema":
        return Schema(self.name, {name: self[name] for name in names})

    def called(self, text: str) -> Quantity | None:
        """By any of its names. An exact spelling goes first, so that B and b can be two things."""
        alike = self.by_key.get(name_key(text), [])
        return next((q for q in alike if text in q.names), next(iter(alike), None))

    def headings(self, *names: str) -> tuple[str, ...]:
        return tuple(heading for name in names for heading in self[name].names)

    @cached_property
    def by_key(self) -> dict[str, list[Quantity]]:
        found: dict[str, list[Quantity]] = {}
        for quantity in self.quantities.values():
            for key in quantity.keys:
                found.setdefault(key, []).append(quantity)
        return found


def _key(name: str) -> str:
    return re.sub(r"[\W_]", "", name).lower()


def stem_key(heading: str) -> str:
    """What two spellings of a heading have in common, less any unit."""
    return name_key(split_heading(heading)[0])


@lru_cache(maxsize=4096)
def words(heading: str) -> str:
    """ "dm exc ne2001" for dm_exc_ne2001, and "host z" for HostZ."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unmarked(heading)[:200])
    return " ".join(re.findall(r"[^\W_]+", spaced)).lower()


@cache
def pattern(text: str) -> re.Pattern[str]:
    """With each <name> of the file's words written out."""
    while "<" in text:
        text = re.sub(r"<(\w+)>", lambda name: _DECLARED["words"][name[1]], text)
    return re.compile(text)


@cache
def _roles(role: str) -> list[tuple[str, re.Pattern[str], str]]:
    family = _DECLARED["roles"].get(role.partition(".")[0], {})
    return [(name, pattern(one[0]), one[1]) for name, one in family.items() if name != "plain"]


_OWNERS = "|".join(one[0] for one in _DECLARED["roles"]["position"].values())
_OWNER = re.compile(f"^({_OWNERS})|({_OWNERS})$")


def is_owner(text: str) -> bool:
    """Whether this says whose position a column holds, as "host" does in "RA (host)"."""
    return bool(text) and not _OWNER.sub("", name_key(text), count=1)


@lru_cache(maxsize=1 << 14)
def named_by(heading: str, schema: Schema) -> dict[str, tuple[int, ...]]:
    """The quantities that a heading surely means, each with its rank among such headings.

    A position's heading may also say whose it is: host_ra is a candidate's RA, and frb_ra is not.
    """
    whole, stem = name_key(heading), stem_key(heading)
    ranks: dict[str, tuple[int, ...]] = {}
    for place, key in enumerate((whole, stem, _OWNER.sub("", stem, count=1))):
        for quantity in schema.by_key.get(key, ()):
            is_position = quantity.group == "position"
            if place == 2 and not is_position:
                continue
            owned = is_position and place > 0 and bool(quantity.role_of(heading))
            is_others = owned and quantity.contradicts(heading)
            # A lone "RA (FRB)" may be how a host's is headed, so it is bound, and then doubted.
            if not is_others or (place == 1 and known_unit(split_heading(heading)[1]) == ""):
                rank = (is_others, owned, quantity.keys[key], place, heading not in quantity.names)
                ranks[quantity.name] = min(rank, ranks.get(quantity.name, rank))
    return ranks


@lru_cache(maxsize=1 << 14)
def resembles(heading: str, quantity: Quantity) -> bool:
    """Whether a heading fits a quantity's pattern, or is a misspelling of one of its names."""
    said, key = words(heading), stem_key(heading)
    if quantity.unlike and pattern(quantity.unlike).search(said):
        return False
    if quantity.like and pattern(quantity.like).search(said):
        return True
    shuffled = any(len(key) > 2 and sorted(key) == sorted(known) for known in quantity.keys)
    return shuffled or bool(len(key) > 3 and difflib.get_close_matches(key, quantity.keys, 1, 0.8))


def _keys_of(table: str, name: str) -> dict[str, Any]:
    """A table's own keys go before the shared ones, and both before those that they copy."""
    keys = _DECLARED["shared"].get(name, {}) | _DECLARED[table].get(name, {})
    if original := keys.pop("systematic", None):
        copied = _keys_of(table, original)
        names = [f"{one}_sys" for one in copied.get("names", ())]
        return (
            copied
            | {"names": names, "vague": (), "role": "ellipse.systematic", "meaning": ""}
            | keys
        )
    original = keys.pop("copy", None)
    return (_keys_of(table, original) | {"names": ()} if original else {}) | keys


def _schema(table: str) -> Schema:
    declared = (Quantity(name, **_keys_of(table, name)) for name in _DECLARED[table])
    quantities = {q.name: replace(q, names=(q.name, *q.names)) for q in declared}
    return Schema(table, quantities, [Homonym(**keys) for keys in _DECLARED["homonyms"][table]])


BURSTS, LOCALISATIONS, CANDIDATES = map(_schema, ("bursts", "localisations", "candidates"))
