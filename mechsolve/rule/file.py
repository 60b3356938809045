"""rule.json: plain numbers, read back with numpy alone. docs/results.md describes the format."""

import hashlib
import json
import math
from pathlib import Path
from typing import Any

import numpy as np

from mechsolve.core import limits
from mechsolve.core.errors import ImpossibleRuleError, InputError
from mechsolve.core.folder import read_json
from mechsolve.core.money import Money
from mechsolve.rule.menus import Kind, Menu
from mechsolve.rule.rule import Persuasion, Rule, Scenarios, Scores
from mechsolve.rule.scores import Members

FORMAT = 1
FILE = "rule.json"


def load_rule(path: str | Path) -> Rule:
    """Load a saved rule from a result folder, or from its rule.json. No solver is imported."""
    path = Path(path)
    if path.is_file() and path.suffix.lower() == ".toml":
        raise InputError(f"{path} is an instance, not a rule", "Solve it, and name the result folder.")
    folder, name = (path.parent, path.name) if path.is_file() else (path, FILE)
    document = read_json(folder, name, FORMAT)
    try:
        return from_document(document)
    except InputError as error:
        raise error.at(str(folder / name)) from None


def fingerprint(document: dict[str, Any]) -> str:
    """A digest of a rule's content that ignores how its file is laid out."""
    return hashlib.sha256(json.dumps(document, sort_keys=True, separators=(",", ":")).encode()).hexdigest()


def to_document(rule: Rule) -> dict[str, Any]:
    def plain(part: Any, *fields: str) -> dict[str, Any] | None:
        return None if part is None else {name: getattr(part, name).tolist() for name in fields}

    kinds = [
        {
            "menus": [plain(menu, "prices", "posted") for menu in kind.menus],
            "signal_labels": list(kind.signal_labels),
            "signal_source": kind.signal_source,
            **(plain(kind, "cuts", "cost_low", "cost_high", "value_boundaries", "value_means") or {}),
        }
        for kind in rule.kinds
    ]
    table = scores = None
    if rule.table is not None:
        positions = np.flatnonzero(rule.table)
        table = {"positions": positions.tolist(), "probabilities": rule.table.ravel()[positions].tolist()}
    if rule.scores is not None:
        members = [plain(own, "slot", "share", "intercepts", "slopes") for own in rule.scores.members]
        scores = {"probabilities": rule.scores.weights.tolist(), "members": members}
    return {
        "format": FORMAT,
        "sellers": [
            {"name": name, "kind": kind, "signal_about": about}
            for name, kind, about in zip(rule.sellers, rule.kind_of, rule.signal_about, strict=True)
        ],
        "money": {"origin": rule.money.origin, "scale": rule.money.scale},
        "kinds": kinds,
        "scenarios": plain(rule.scenarios, "values", "signals"),
        "table": table,
        "scores": scores,
        "persuasion": plain(rule.persuasion, "values", "masses"),
    }


def from_document(document: dict[str, Any]) -> Rule:
    try:
        return _rule(document)
    except (KeyError, IndexError, TypeError, ValueError, OverflowError, AttributeError) as error:
        problem = f"'{error.args[0]}' is missing" if isinstance(error, KeyError) else str(error)
        raise InputError(f"the rule is damaged: {problem}", "Restore the file, or solve again.") from None


def _rule(document: dict[str, Any]) -> Rule:
    kinds = tuple(map(_kind, document["kinds"]))
    names = tuple(str(seller["name"]) for seller in document["sellers"])
    count = len(names)
    _fits(count > 0, "sellers")
    kind_of = _indices([seller["kind"] for seller in document["sellers"]], "kind", (count,), len(kinds))
    about = _indices([seller["signal_about"] for seller in document["sellers"]], "signal_about", (count,), count)
    origin, scale = _numbers([document["money"]["origin"], document["money"]["scale"]], "money", (2,)).tolist()
    _possible(scale > 1e-150, "its money scale is not positive")

    scenarios = table = scores = persuasion = None
    if (part := document["scenarios"]) is not None:
        values = _numbers(part["values"], "scenarios", (None, count))
        labels = np.array([len(kinds[k].menus) for k in kind_of])
        scenarios = Scenarios(values, _indices(part["signals"], "signals", values.shape, labels))
    _fits((document["table"] is None) != (document["scores"] is None), "table and scores")
    if (part := document["table"]) is not None:
        _fits(scenarios is not None, "scenarios")
        assert scenarios is not None
        entries = math.prod(max(len(menu.prices) for menu in kinds[k].menus) + 1 for k in kind_of)
        size = len(scenarios.values) * entries * count
        limits.require_at_most(size, limits.RULE_TABLE, "table entries", "Solve with --method decomposed.")
        positions = _indices(part["positions"], "positions", (None,), size)
        table = np.zeros((size // count, count))
        table.ravel()[positions] = _numbers(part["probabilities"], "probabilities", positions.shape)
        _require_probabilities(table)
    else:
        weights = _numbers(document["scores"]["probabilities"], "probabilities", (None,))
        _fits(len(weights) > 0, "probabilities")
        _require_probabilities(weights[None])
        parts = zip(document["scores"]["members"], kinds, strict=True)
        scores = Scores(weights, tuple(_members(own, kind, len(weights)) for own, kind in parts))
    if (part := document["persuasion"]) is not None:
        values = _numbers(part["values"], "persuasion", (None,))
        persuasion = Persuasion(values, _numbers(part["masses"], "masses", values.shape))
        _fits(count == 1 and table is not None and len(values) > 0, "persuasion")
        _possible(
            (persuasion.masses > 1e-150).all() and (np.diff(values) > 0).all(), "its persuasion is not a distribution"
        )
    money = Money(origin, scale)
    return Rule(
        names, kinds, tuple(kind_of.tolist()), tuple(about.tolist()), money, scenarios, table, scores, persuasion
    )


def _kind(part: dict[str, Any]) -> Kind:
    low = _numbers(part["cost_low"], "cost_low", (None,))
    labels, source = tuple(part["signal_labels"]), part["signal_source"]
    _fits(len(low) > 0 and len(labels) == len(part["menus"]) > 0, "menus")
    _fits(source in ("none", "value", "cuts", "given"), "signal_source")
    if source in ("value", "cuts"):
        _numbers(labels, "signal_labels", (None,))
    menus = []
    for menu in part["menus"]:
        prices = _numbers(menu["prices"], "prices", (None,))
        _possible((np.diff(prices) > 0).all(), "its prices are not in increasing order")
        menus.append(Menu(prices, _indices(menu["posted"], "posted", low.shape, len(prices) + 1)))
    means = _numbers(part["value_means"], "value_means", (None,))
    boundaries = _numbers(part["value_boundaries"], "value_boundaries", (max(len(means) - 1, 0),))
    high, cuts = _numbers(part["cost_high"], "cost_high", low.shape), _numbers(part["cuts"], "cuts", (None,))
    return Kind(low, high, tuple(menus), labels, source, cuts, boundaries, means)


def _members(part: dict[str, Any], kind: Kind, draws: int) -> Members:
    slots = int(kind.first_slot[-1])
    slot = _indices(part["slot"], "slot", (None,), slots)
    _fits(len(np.unique(slot)) == slots and (np.diff(slot) >= 0).all(), "slot")
    share = _numbers(part["share"], "share", slot.shape)
    _possible(share.min() >= 0 and np.abs(np.bincount(slot, share) - 1).max() < 1e-9, "its shares do not sum to 1")
    return Members(slot, share, *(_numbers(part[name], name, (draws, len(slot))) for name in ("intercepts", "slopes")))


def _numbers(given: Any, name: str, shape: tuple[int | None, ...]) -> np.ndarray:
    array = np.array(given, dtype=float)
    fitting = array.ndim == len(shape) and all(n in (None, size) for n, size in zip(shape, array.shape, strict=True))
    _fits(fitting and bool((np.abs(array) < 1e140).all()), name)
    return array


def _indices(given: Any, name: str, shape: tuple[int | None, ...], size: Any) -> np.ndarray:
    array = _numbers(given, name, shape)
    _fits(bool(((array >= 0) & (array < size) & (array % 1 == 0)).all()), name)
    return array.astype(np.int64)


def _fits(condition: Any, name: str) -> None:
    if not condition:
        raise ValueError(f"'{name}' does not fit the rest")


def _require_probabilities(rows: np.ndarray) -> None:
    _possible(rows.min() >= 0 and rows.sum(axis=1).max() <= 1 + 1e-9, "its probabilities are negative or exceed 1")


def _possible(condition: Any, problem: str) -> None:
    if not condition:
        raise ImpossibleRuleError(f"the rule has been altered: {problem}", "Restore the file, or solve again.")
