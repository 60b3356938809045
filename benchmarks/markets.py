"""Seeded random markets of every kind that the equilibrium finder meets."""

from typing import Any

import numpy as np

import mechsolve

KINDS = ("one good", "independent", "short table", "long table", "finite", "factor", "signals", "one seller")


def _continuous(random: np.random.Generator, low: float, high: float) -> dict[str, Any]:
    a, b = np.round(random.uniform(1, 4, 2), 1).tolist()
    mean, sd = (low + high) / 2, (high - low) / 4
    choices: list[dict[str, Any]] = [
        {"dist": "uniform", "low": low, "high": high},
        {"dist": "beta", "a": a, "b": b, "low": low, "high": high},
        {"dist": "normal", "mean": mean, "sd": sd, "low": low},
        {"dist": "lognormal", "mu": float(np.log(mean)), "sigma": 0.1 * a},
    ]
    return choices[random.choice(4, p=[0.35, 0.35, 0.15, 0.15])]


def _cost(random: np.random.Generator) -> Any:
    low = round(random.uniform(0, 3), 1)
    high, kind = low + round(random.uniform(2, 6), 1), random.choice(4, p=[0.45, 0.2, 0.2, 0.15])
    if kind == 0:
        return _continuous(random, low, high)
    if kind == 1:
        return {"points": random.uniform(low, high, random.integers(2, 5)).round(1).tolist()}
    return {"observations": random.uniform(low, high, random.integers(10, 60)).round(2).tolist()} if kind == 2 else low


def _value(random: np.random.Generator) -> dict[str, Any]:
    low = round(random.uniform(0, 5), 1)
    return _continuous(random, low, low + round(random.uniform(4, 8), 1))


def random_market(seed: int) -> mechsolve.Instance:
    """Of the kind KINDS[seed % 8], with up to four sellers, whose costs are continuous, finite, observed or known."""
    random, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    count = 1 if kind == "one seller" else int(random.choice([2, 3, 4], p=[0.6, 0.3, 0.1]))
    alike = random.random() < 0.25
    sellers: list[dict[str, Any]] = [{"cost": _cost(random)} for _ in range(count)]
    values: dict[str, Any] | None = None
    if kind == "one good":
        values = {
            "common": [8.0, _value(random), {"points": random.uniform(3, 10, 3).round(1).tolist()}][random.integers(3)]
        }
    elif kind in ("short table", "long table"):
        size = random.integers(2, 9) if kind == "short table" else random.integers(30, 400)
        values = {
            "rows": (random.uniform(2, 7, (size, 1)) + random.uniform(0, 4, (size, count))).round(1 if size < 9 else 2)
        }
    else:
        for seller in sellers:
            seller["value"] = (
                {"points": random.uniform(2, 10, 3).round(1).tolist()} if kind == "finite" else _value(random)
            )
    if kind == "factor":
        factors: list[dict[str, Any]] = [
            {"correlation": round(random.uniform(0.1, 0.8), 2)},
            {"logit": {"scale": 1}},
            {"shared": _continuous(random, 0, 3)},
        ]
        values = factors[random.integers(3)]
    if kind == "signals" or (kind == "one seller" and random.random() < 0.3):
        for seller in sellers[: random.integers(1, 3)]:
            noise = {"likelihood": [[0.8, 0.2], [0.3, 0.7]]} if random.random() < 0.5 else {}
            seller["signal"] = {"cuts": [5.5], **noise}
    if alike:
        sellers = [sellers[0] | {"count": count}]
    return mechsolve.build(sellers, values=values, commission=0.15 * (random.random() < 0.15), name=f"{kind} {seed}")
