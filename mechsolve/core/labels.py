"""Match the labels of a dict, Series or DataFrame to sellers, as the table reader matches column names."""

import difflib
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from mechsolve.core.errors import InputError

ROLES = ("value", "price", "signal")
_PLAIN_MARKS = str.maketrans({"−": "-", "–": "-", "’": "'", "\u200b": "", "\ufeff": "", "\u200e": "", "\u200f": ""})
_ALIKE = 0.7  # difflib's ratio: one wrong letter in four is a slip, and one in three is another word


def tidy(text: str) -> str:
    """Text without the invisible and look-alike characters that editors put in."""
    return unicodedata.normalize("NFKC", text).translate(_PLAIN_MARKS).strip()


def cell_text(cell: Any) -> str:
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return "" if cell is None else unicodedata.normalize("NFC", str(cell).strip())


def fold(label: Any) -> str:
    """A label without its letter case, spaces and underscores."""
    return re.sub(r"[\s_]+", "", tidy(cell_text(label)).casefold())


def is_missing(entry: Any) -> bool:
    """Whether this is None, NaN, or numpy's or pandas' own mark for no entry."""
    if entry is None or type(entry).__name__ in ("NAType", "NaTType", "MaskedConstant"):
        return True
    return getattr(entry, "ndim", 0) == 0 and bool(entry != entry)


def labelled(given: Any) -> tuple[tuple[Any, ...], list[Any]] | None:
    """The labels of a dict, Series, data frame, record array or list of dicts, and what stands under each."""
    if hasattr(given, "items"):
        pairs = list(given.items())
        # A pivot table's columns are pairs such as ("wtp", "acme").
        return tuple(key[-1] if isinstance(key, tuple) and key else key for key, _ in pairs), [own for _, own in pairs]
    if isinstance(given, list | tuple):
        if hasattr(given, "_fields"):
            return tuple(given._fields), list(given)
        if not (given and hasattr(given[0], "items") and all(hasattr(row, "items") for row in given)):
            return None
        records = [dict(row.items()) for row in given]
        keys = tuple(dict.fromkeys(key for row in records for key in row))
        return keys, [[row.get(key) for row in records] for key in keys]
    names = getattr(getattr(given, "dtype", None), "names", None) or getattr(given, "column_names", None)
    names = getattr(given, "columns", None) if names is None else names
    return None if names is None else (tuple(names), [given[name] for name in names])


@dataclass(frozen=True)
class Match:
    """For each seller the position of her label, or None if she has none; and the labels that went unused."""

    positions: tuple[int | None, ...]
    unused: tuple[str, ...]


@lru_cache(maxsize=256)
def match(labels: tuple[Any, ...], sellers: tuple[str, ...], role: str, absent: bool = False) -> Match | None:
    """Find each seller among the labels: as NAME, ROLE_NAME or NAME_ROLE, or under the name her copies share.

    Args:
        labels: The keys, or the names of the columns.
        sellers: The sellers' names, with copies as NAME_1, NAME_2, ...
        role: "value", "price" or "signal".
        absent: Whether a seller may be left out.

    Returns:
        The match, or None if the labels have nothing to do with the sellers.

    Raises:
        InputError: If the labels name some sellers, or nearly do, and cannot be matched.
    """
    texts, shared = [cell_text(label) for label in labels], shared_names(sellers)
    # A label that is exactly one seller's name is never taken for another's.
    folded = [None if text in sellers else fold(text) for text in texts]
    positions = []
    for name, stem in zip(sellers, shared, strict=True):
        found = _spelling(name, role, texts, folded) or (_spelling(stem, role, texts, folded) if stem else [])
        if len(found) > 1:
            problem = f"the labels '{texts[found[0]]}' and '{texts[found[1]]}' both name {name}"
            raise InputError(problem, "Keep one of them.")
        positions.append(found[0] if found else None)
    if None in positions and labels and labels == tuple(range(len(labels))):
        return None  # pandas' numbering of columns that have no names
    if all(position is None for position in positions):
        positions = _by_number(texts, len(sellers), role, absent) or positions

    names = {*sellers, *filter(None, shared)}
    others = {spelt for other in ROLES if other != role for name in names for spelt in with_role(name, other)}
    spare = [text for k, text in enumerate(texts) if k not in positions]
    unused = tuple(text for text in spare if fold(text) not in others)
    lost = [name for name, position in zip(sellers, positions, strict=True) if position is None]
    named = len(lost) < len(sellers)
    if not lost or (absent and not unused and (named or not labels)):
        return Match(tuple(positions), unused)
    remedy = f"Label them {listed(sellers)}, or pass a plain array to go by position."
    for text in unused if named else spare:
        if (near := next((name for name in sorted(names) if resembles(text, name)), None)) is not None:
            raise InputError(f"the label '{text}' is close to '{near}', but does not name her {role}", remedy)
    if named:
        problem = f"the labels {listed(texts)} name some sellers, but not {listed(lost)}"
        raise InputError(problem + (f"; no seller is called '{unused[0]}'" if unused else ""), remedy)
    return None


def by_position_note(labels: Sequence[Any], sellers: Sequence[str]) -> str | None:
    """What to say of labels that name no seller. Plain numbers from 0 need nothing."""
    if tuple(labels) == tuple(range(len(labels))):
        return None
    return f"the labels {listed(labels)} name no seller, so they were taken in order for {listed(sellers)}."


def shared_names(sellers: Sequence[str]) -> list[str | None]:
    """For each seller, NAME if she is one of the copies NAME_1, NAME_2, ..."""
    stems = [found[1] if (found := re.fullmatch(r"(.+)_[1-9][0-9]*", name)) else None for name in sellers]
    return [stem if {f"{stem}_1", f"{stem}_2"} <= set(sellers) and stem not in sellers else None for stem in stems]


def resembles(label: str, name: str) -> bool:
    """Whether a label could be a slip for a seller's name, or holds it, as `wtp_acme` does."""
    words, own = [word for word in _words(label) if word not in ROLES] or _words(label), _words(name)
    core, whole = "".join(words), "".join(own)
    if not core or not whole or core.isdigit():
        return False
    if set(own) <= set(words) or set(words) <= set(own) or sorted(core) == sorted(whole):
        return True
    if min(len(core), len(whole)) >= 3 and (core.startswith(whole) or whole.startswith(core) or core.endswith(whole)):
        return True
    return difflib.SequenceMatcher(None, core[:100], whole[:100]).ratio() >= _ALIKE


def listed(names: Sequence[Any]) -> str:
    return ", ".join(map(str, names[:12])) + ", ..." * (len(names) > 12)


def _words(text: str) -> list[str]:
    return re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", tidy(text)).casefold())


def with_role(name: str, role: str) -> tuple[str, str]:
    return role + fold(name), fold(name) + role


def _spelling(name: str, role: str, texts: list[str], folded: list[str | None]) -> list[int]:
    bare, spelt = fold(name), with_role(name, role)
    plain = [k for k, text in enumerate(texts) if text == name] or [k for k, own in enumerate(folded) if own == bare]
    return plain + [k for k, own in enumerate(folded) if own in spelt]


def _by_number(texts: list[str], count: int, role: str, absent: bool) -> list[int | None] | None:
    """Labels such as value_2 or v2 count sellers from 1, unless one of them is out of that range."""
    numbered = [(re.fullmatch(rf"(?:{role}|{role[0]})([0-9]{{1,9}})", fold(text)), k) for k, text in enumerate(texts)]
    places = {int(found[1]): k for found, k in numbered if found}
    if len(places) < sum(found is not None for found, _ in numbered) or not places.keys() <= set(range(1, count + 1)):
        return None
    return [places.get(j + 1) for j in range(count)] if absent or len(places) == count else None
