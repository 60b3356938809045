"""Read a distribution from its written form, a scipy object or an array."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mechsolve.core import limits
from mechsolve.core.errors import InputError
from mechsolve.files import schema
from mechsolve.files.data import DataReader
from mechsolve.files.schema import under
from mechsolve.files.table_keys import ColumnKeys
from mechsolve.market.distributions import Continuous, Distribution, Finite, Minimum, Mixture
from mechsolve.market.families import checked_parameters

_FORMS = ("dist", "points", "mixture", "min_of", "file", "observations")


@dataclass
class Reader(DataReader):
    """Reads distributions and data files for one instance, and notes what the user should be told."""

    _components: int = 0

    def distribution(self, given: Any, depth: int = 0) -> Distribution:
        limits.require_at_most(depth, limits.NESTING, "levels of nested mixtures and minima", "Flatten them.")
        self._components += depth > 0
        limits.require_at_most(self._components, limits.COMPONENTS, "components of mixtures and minima", "Use fewer.")
        if _is_scipy(given):
            given = {"dist": given}
        elif hasattr(given, "__array__") and np.ndim(given) > 0:
            given = {"observations": given}
        elif isinstance(given, list | tuple):
            raise InputError("a bare list is not a distribution", "Write { points = [...] }, or pass a numpy array.")
        if not isinstance(given, dict):
            return Finite([schema.number(given)])

        match schema.choose_form(given, _FORMS):
            case "dist":
                return _named(given)
            case "points":
                finite = schema.read(schema.PointsKeys, given)
                with under("probs"):
                    return Finite(finite.points, schema.probabilities(finite.probs, len(finite.points)))
            case "observations":
                seen = schema.read(schema.ObservationsKeys, given)
                with under("weights"):
                    weights = (
                        seen.weights if seen.weights is None else schema.weights(seen.weights, len(seen.observations))
                    )
                return Finite(seen.observations, weights, observed=True)
            case "mixture":
                return self._mixture(schema.read(schema.MixtureKeys, given).mixture, depth)
            case "min_of":
                parts = []
                for k, part in enumerate(schema.read(schema.MinimumKeys, given).min_of):
                    with under(f"min_of.{k}"):
                        parts.append(self.distribution(part, depth + 1))
                return Minimum(parts)
            case _:
                amounts, weights, _ = self.column(schema.read(ColumnKeys, given), [])
                return Finite(amounts, weights, observed=True)

    def _mixture(self, given: list[dict[str, Any]], depth: int) -> Distribution:
        parts, weights = [], []
        for k, part in enumerate(given):
            with under(f"mixture.{k}"):
                if "weight" not in part:
                    raise InputError("'weight' is missing", "Give every component a weight; they must sum to 1.")
                with under("weight"):
                    weights.append(schema.number(part["weight"]))
                parts.append(self.distribution({key: v for key, v in part.items() if key != "weight"}, depth + 1))
        with under("mixture"):
            return Mixture(parts, schema.probabilities(np.array(weights), len(weights)).tolist())


def _is_scipy(given: Any) -> bool:
    return hasattr(given, "cdf")


def _named(given: dict[str, Any]) -> Distribution:
    family, parameters = given["dist"], {key: value for key, value in given.items() if key != "dist"}
    if _is_scipy(family):
        frozen = family
        family, own = _unfreeze(frozen)
        if hasattr(frozen, "pmf"):
            return _discrete(frozen, parameters)
        parameters = own | parameters
    if not isinstance(family, str):
        raise InputError(f"dist = {repr(family)[:40]} is not a name", 'Write it like dist = "uniform".')
    for key, value in parameters.items():
        with under(key):
            parameters[key] = schema.number(value)
    return Continuous(family, *checked_parameters(family, parameters))


def _unfreeze(frozen: Any) -> tuple[str, dict[str, Any]]:
    """A frozen scipy distribution by name and parameters, so that a result folder can store it."""
    import scipy.stats

    generator = getattr(frozen, "dist", None)
    if generator is None or type(vars(scipy.stats).get(generator.name)) is not type(generator):
        remedy = "Pass one such as scipy.stats.beta(2, 3), or an array of draws, or a mixture of uniforms."
        raise InputError("only frozen distributions of the named scipy.stats families can be stored", remedy)
    names = [*(generator.shapes or "").replace(",", " ").split(), "loc", "scale"]
    return f"scipy.{generator.name}", dict(zip(names, frozen.args, strict=False)) | frozen.kwds


def _discrete(frozen: Any, bounds: dict[str, Any]) -> Distribution:
    floor, ceiling = frozen.support()
    low = max(floor, schema.number(bounds["low"])) if "low" in bounds else floor
    high = min(ceiling, schema.number(bounds["high"])) if "high" in bounds else ceiling
    if not 0 <= high - low <= limits.GRID:
        raise InputError("its support is unbounded, empty or too wide", "Check its parameters, and give low and high.")
    points = np.arange(np.ceil(low), np.floor(high) + 1)
    return Finite(points, schema.weights(frozen.pmf(points), len(points)) if len(points) else schema.array([], 1))
