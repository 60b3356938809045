"""Split the data behind an instance into folds: its table of buyers, and each set of observed costs or values."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from mechsolve.core.arrays import Floats, Ints
from mechsolve.core.errors import InputError
from mechsolve.files.instance import describe, interpret
from mechsolve.market.instance import Instance, Source

_MOST_COPIES = 5_000_000


class Folds:
    """Sellers who share observations share their split. Data with fewer observations than folds stays whole."""

    def __init__(self, instance: Instance, count: int, seed: int) -> None:
        self._document, self._name, self._count = describe(instance), instance.name, count
        self._random = np.random.default_rng(seed)
        self._splits: dict[Any, Floats | None] = {}
        self.sizes: list[dict[str, Any]] = []
        self._part(self._document, 0, False, "")
        if not any(own["split"] for own in self.sizes):
            most = max((own["observations"] for own in self.sizes), default=0)
            if most > 1:
                raise InputError(f"the data has {most} observations, too few for {count} folds", f"Give folds={most}.")
            remedy = "It needs a table of buyers, or observed costs or values. For stated distributions, use compare."
            raise InputError("this instance holds no data to validate on", remedy)

    def __iter__(self) -> Iterator[tuple[Instance, Instance]]:
        """For each fold, the market of all the other folds, and its own."""
        for fold in range(self._count):
            fitted, held_out = (self._part(self._document, fold, held, "") for held in (False, True))
            yield interpret(Source(fitted, Path(), ""), self._name), interpret(Source(held_out, Path(), ""), self._name)

    def _part(self, item: Any, fold: int, held: bool, place: str) -> Any:
        if isinstance(item, list) and item and isinstance(item[0], dict):
            return [self._part(own, fold, held, own.get("name", place)) for own in item]
        if not isinstance(item, dict):
            return item
        if "observations" in item:
            points, weights = np.array(item["observations"]), np.array(item["weights"])
            whole = not (weights % 1).any() and weights.sum() <= _MOST_COPIES  # then weights count observations
            kept = self._weights((points.tobytes(), weights.tobytes()), weights, whole, fold, held, place)
            # Held-out costs are taken as they are, so that smoothing is judged on data that it has not touched.
            rest = {key: own for key, own in item.items() if key != "smooth" or not held or kept is weights}
            return rest | {"observations": points[kept > 0].tolist(), "weights": kept[kept > 0].tolist()}
        if "rows" in item:
            kept = self._weights("buyers", np.asarray(item["probs"]), False, fold, held, "buyers")
            rows: Ints = np.flatnonzero(kept)
            labels = {name: [column[k] for k in rows] for name, column in item.get("labels", {}).items()}
            return {"rows": item["rows"][rows], "probs": kept[rows] / kept.sum()} | (
                {"labels": labels} if labels else {}
            )
        named = ("cost", "value", "common", "shared")
        return {
            key: self._part(own, fold, held, f"{place} {key}".strip() if key in named else place)
            for key, own in item.items()
        }

    def _weights(self, key: Any, weights: Floats, counted: bool, fold: int, held: bool, place: str) -> Floats:
        if key not in self._splits:
            owners = np.repeat(np.arange(len(weights)), weights.astype(int) if counted else weights > 0)
            by_fold = np.zeros((self._count, len(weights))) if len(owners) >= self._count else None
            if by_fold is not None:
                folds = self._random.permutation(len(owners)) % self._count
                np.add.at(by_fold, (folds, owners), 1 if counted else weights[owners])
            self._splits[key] = by_fold
            self.sizes.append({"data": place, "observations": len(owners), "split": by_fold is not None})
        if (split := self._splits[key]) is None:
            return weights
        return split[fold] if held else np.delete(split, fold, axis=0).sum(axis=0)
