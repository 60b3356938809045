"""What a study's rows say of their solves."""

from collections.abc import Mapping
from typing import Any


def missed_accuracy(row: Mapping[str, Any]) -> bool:
    """Whether an accuracy was asked of this solve, and not met."""
    return (row.get("optimum") or row).get("accuracy_met") is False


def flat(row: Mapping[str, Any], keys: tuple[str, ...]) -> dict[str, Any]:
    """The row with these keys of its `optimum` as columns of their own."""
    optimum = row.get("optimum") or {}
    return {key: row[key] for key in row if key != "optimum"} | {f"optimum_{key}": optimum.get(key) for key in keys}
