"""Markets that many tests share, and seeded random ones."""

import numpy as np

import mechsolve

UNIFORM = {"dist": "uniform", "low": 0, "high": 1}
OBJECTIVES = [
    {"alpha": 0},
    {"alpha": 0.3},
    {"alpha": 1},
    {"alpha": 2.5},
    {"lambda": 0.5},
    {"lambda": 1},
    {"buyer": 0.5, "seller": 1},
    {"buyer": -1, "seller": 2},
    {"buyer": -1, "seller": -0.2},
]


def beta(a, b):
    return {"dist": "beta", "a": a, "b": b}


def uniform_between(low, high):
    return {"dist": "uniform", "low": low, "high": high}


def grid(size, scheme="cells"):
    return {"costs": size, "values": size, "scheme": scheme}


def uniform_market(count=1, size=50, scheme="cells", signal="none", **options):
    sellers = [{"cost": UNIFORM, "value": UNIFORM, "count": count, "signal": signal}]
    return mechsolve.build(sellers, grid=grid(size, scheme), **options)


def common_market(count, value=1, size=50, cost=UNIFORM, **options):
    return mechsolve.build([{"cost": cost, "count": count}], values={"common": value}, grid=grid(size), **options)


def random_finite(random, most=4, whole=True):
    """Whole-number points make ties common; lopsided probabilities make virtual costs irregular."""
    size = random.integers(1, most + 1)
    points = random.choice(10, size, replace=False) if whole else random.uniform(0, 10, size)
    probs = random.dirichlet(np.full(size, 0.7)) if random.random() < 0.6 else np.full(size, 1 / size)
    return {"points": points.tolist(), "probs": probs.tolist()}


def random_document(seed, continuous=False, signals=False):
    """The arguments of `build` for one to three sellers with independent, common or correlated values."""
    random = np.random.default_rng(seed)
    count, whole = int(random.integers(1, 4)), random.random() < 0.6
    form = random.choice(["independent", "common", "rows"])

    def distribution(most):
        finite = random_finite(random, most, whole)
        if not continuous or random.random() < 0.25:
            return finite
        low = int(random.integers(0, 5))
        smooth = beta(*random.choice([0.6, 1, 2, 4], 2).tolist()) | {
            "low": low,
            "high": low + int(random.integers(2, 7)),
        }
        if random.random() < 0.4 and count < 3:
            return {"mixture": [{"weight": 0.7, **smooth}, {"weight": 0.3, **random_finite(random, 1, whole)}]}
        return smooth

    def seller():
        entry = {"cost": distribution(4)} | ({"value": distribution(3)} if form == "independent" else {})
        if signals:
            entry["signal"] = {"cuts": [4.5], "likelihood": random.dirichlet([1, 1], 2).tolist()}
        return entry

    sellers = [seller() for _ in range(count)]
    if count > 1 and random.random() < 0.35:
        sellers[1] = sellers[0]
    values = None
    if form == "common":
        values = {"common": distribution(4)}
    elif form == "rows":
        rows = random.integers(0, 12, (random.integers(1, 6), count))
        if count > 1 and sellers[1] is sellers[0]:
            rows = np.vstack([rows, rows[:, [1, 0, 2][:count]]])
        values = {"rows": rows.tolist()}
    return {"sellers": sellers, "values": values, "objective": OBJECTIVES[seed % len(OBJECTIVES)], "grid": grid(3)}


def random_market(seed, objective=None, **options):
    document = random_document(seed, **options)
    return mechsolve.build(**document | ({"objective": objective} if objective else {}))


def prices(solution, seller=0):
    return [row["price"] for row in solution.to_dict()["sellers"][seller]["types"]]
