"""From an instance to its grid."""

from dataclasses import replace

import numpy as np

from mechsolve.core.arrays import Floats, label_rows, sum_by
from mechsolve.core.errors import InputError
from mechsolve.core.money import Money
from mechsolve.grid.copula import copula_table
from mechsolve.grid.model import Grid, SellerGrid, product_rows
from mechsolve.grid.signals import add_signals, signalled
from mechsolve.grid.size import require_modest, require_types
from mechsolve.grid.symmetry import equalise, find_groups
from mechsolve.market.cells import NEGLIGIBLE_MASS, Cells, group, partition
from mechsolve.market.distributions import Distribution
from mechsolve.market.instance import Buyers, Instance

_UNCUT = Cells(*np.empty((4, 0)))


def discretise(instance: Instance) -> Grid:
    require_modest(instance)
    columns: dict[str, np.ndarray] = {}
    if instance.buyers is not None:
        sellers, columns = _tabled_values(instance, instance.buyers)
    else:
        sellers = _distributed_values(instance)
    joint = len(sellers) == 1 or instance.sellers[0].value is None or instance.correlation is not None
    sellers, joint = add_signals(instance, sellers, joint, columns)

    cut: dict[tuple[int, bytes], Cells] = {}
    costs = []
    for seller, own in zip(instance.sellers, sellers, strict=True):
        pins = _cost_pins(instance, seller.cost, own)
        key = (id(seller.cost), pins.tobytes())
        if key not in cut:
            cut[key] = _cost_types(instance, seller.cost, pins)
        costs.append(cut[key])
    sellers = tuple(replace(seller, costs=own) for seller, own in zip(sellers, costs, strict=True))
    require_types(sum(seller.shape[0] * seller.shape[1] for seller in sellers))

    money = _money(sellers)
    groups = find_groups(sellers, joint, money)
    if instance.correlation is not None:
        sellers = equalise(sellers, groups)
    return Grid(sellers, joint, groups, money, instance.gatekeeping)


def _tabled_values(instance: Instance, buyers: Buyers) -> tuple[tuple[SellerGrid, ...], dict[str, np.ndarray]]:
    possible = buyers.weights > NEGLIGIBLE_MASS * buyers.weights.sum()
    texts = {name: np.array(column)[possible] for name, column in buyers.labels.items()}
    used = sorted({s.signal.column for s in instance.sellers if s.signal.column is not None})
    rows = buyers.rows[possible]
    labels, first = label_rows(np.column_stack([rows, *(np.unique(texts[n], return_inverse=True)[1] for n in used)]))
    weight = sum_by(labels, buyers.weights[possible] / buyers.weights.sum())
    silent = np.zeros(len(first), dtype=np.int64)
    sellers = tuple(
        SellerGrid(seller.name, _UNCUT, weight, value, np.unique(value, return_inverse=True)[1], silent)
        for seller, value in zip(instance.sellers, rows[first].T.copy(), strict=True)
    )
    return sellers, {name: texts[name][first] for name in used}


def _distributed_values(instance: Instance) -> tuple[SellerGrid, ...]:
    marginals = [value for seller in instance.sellers if (value := seller.value or instance.common)]
    cut: dict[tuple[int, tuple[float, ...]], Cells] = {}
    cells, sellers = [], []
    for j, (seller, marginal) in enumerate(zip(instance.sellers, marginals, strict=True)):
        watchers = [s for k, s in enumerate(instance.sellers) if instance.common or signalled(instance, k) == j]
        pins = {edge for watcher in watchers for edge in watcher.signal.cuts}.union(instance.grid.value_edges)
        key = (id(marginal), tuple(sorted(pins)))
        if key not in cut:
            cut[key] = partition(marginal, instance.grid.values, key[1], instance.grid.spacing)
        own = cut[key]
        level = np.arange(len(own))
        bins = own if marginal.has_density else None
        cells.append(own)
        sellers.append(SellerGrid(seller.name, _UNCUT, own.mass, own.mean, level, 0 * level, value_cells=bins))
    if instance.correlation is None:
        return tuple(sellers)

    levels = product_rows([len(own) for own in cells])
    weight, means = copula_table(marginals, cells, instance.correlation)
    kept = weight > 1e-15  # the quadrature's noise floor
    weight = weight[kept] / weight[kept].sum()
    for j, (own, level) in enumerate(zip(cells, levels, strict=True)):
        held = own[level[kept]]
        margin = 1e-9 * (held.high - held.low)
        inside = np.clip(means[kept, j], held.low + margin, held.high - margin)
        sellers[j] = replace(sellers[j].on_rows(level[kept], weight), value=inside)
    return tuple(sellers)


def _cost_pins(instance: Instance, cost: Distribution, seller: SellerGrid) -> Floats:
    """Costs at which obedience stops trade abruptly: a cell across one of them costs O(h).

    With α ≥ 1 and the gate, trade ends before cost reaches value, so cells keep equal widths.
    """
    alpha = instance.objective.alpha
    if instance.grid.scheme == "points" or (instance.gatekeeping and alpha is not None and alpha >= 1):
        return np.empty(0)
    bins = seller.value_cells
    atoms = np.unique(seller.value) if bins is None else bins.low[bins.low == bins.high]
    atoms = atoms[(atoms > cost.low) & (atoms < cost.high)]
    pins = atoms if len(atoms) <= max(instance.grid.costs // 2, 1) else np.empty(0)
    if instance.gatekeeping:
        return pins
    # Without the gate, costs below the mean value are owed a profit, and costs above it are not.
    mean = seller.weight @ seller.value
    taken = np.abs(np.concatenate([pins, cost.jumps, cost.atoms]) - mean) <= 1e-12 * (cost.high - cost.low)
    return pins if taken.any() else np.union1d(pins, [mean])


def _cost_types(instance: Instance, cost: Distribution, pins: Floats) -> Cells:
    cells = partition(cost, instance.grid.costs, pins, instance.grid.spacing)
    if cost.observed:
        cells = group(cells, instance.grid.costs, pins)
    return cells.as_points() if instance.grid.scheme == "points" else cells


def _money(sellers: tuple[SellerGrid, ...]) -> Money:
    origin = min(float(seller.costs.low[0]) for seller in sellers)
    top = max(float(s.value_cells.high[-1] if s.value_cells else s.value.max()) for s in sellers)
    farthest = max(max(s.costs.high[-1] - origin, np.abs(s.value - origin).max()) for s in sellers)
    # The floor keeps coefficients moderate when there are next to no gains from trade.
    scale = max(top - origin, 1e-4 * farthest) if top > origin else farthest
    if 0 < scale < 1e-100:
        raise InputError(f"all amounts lie within {scale:.1g} of each other", "State them in smaller units.")
    return Money(origin, float(scale) or abs(origin) or 1.0)
