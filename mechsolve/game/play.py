"""Play a rule as a pricing game, from the rule and the market alone.

Every seller type posts the price that the rule's menu assigns her, and the buyer follows the advice.
The result says what each earns, and the most that anyone could gain by doing otherwise.
"""

from dataclasses import dataclass

import numpy as np

from mechsolve.core.arrays import Floats
from mechsolve.core.errors import ImpossibleRuleError
from mechsolve.game import demand as demands
from mechsolve.game.demand import Demand
from mechsolve.grid.model import Grid
from mechsolve.market.cells import Cells
from mechsolve.rule.menus import Menu
from mechsolve.rule.rule import Rule

TOLERANCE = 1e-7  # of the money scale
_ENUMERATION_BUDGET = 30_000
_SIMULATION_BUDGET = 3_000_000


@dataclass(frozen=True, eq=False)
class SellerPlay:
    """Interim outcomes by (signal, cost), in the user's money. An inactive type's price is inf."""

    price: Floats
    trade: Floats
    value: Floats
    revenue: Floats
    profit: Floats
    regret: Floats


@dataclass(frozen=True, eq=False)
class Play:
    sellers: tuple[SellerPlay, ...]
    buyer_surplus: float
    seller_surplus: float
    trade_probability: float
    seller_regret: float
    buyer_regret: float
    tolerance: float
    method: str
    simulation_agrees: bool | None

    @property
    def verified(self) -> bool:
        calm = self.seller_regret <= self.tolerance and self.buyer_regret <= self.tolerance
        return calm and self.simulation_agrees is not False


def play(rule: Rule, grid: Grid) -> Play:
    _require_same_market(rule, grid)
    small = rule.scores is None or demands.enumeration_size(rule, grid) <= _ENUMERATION_BUDGET
    faced = _enumerate(rule, grid.as_joint()) if small else demands.by_independence(rule, grid)

    sellers, buyer_regret = [], 0.0
    buyer_surplus = seller_surplus = trade_probability = 0.0
    for j, seller in enumerate(grid.sellers):
        rounds = [_respond(grid, seller.costs, *pair) for pair in zip(rule.kind(j).menus, faced[j], strict=True)]
        own = SellerPlay(*np.stack([outcome for outcome, _, _ in rounds], axis=1))
        sellers.append(own)
        buyer_regret = max(buyer_regret, *(regret for _, _, regret in rounds))
        buyer_surplus += float((seller.type_mass * [surplus for _, surplus, _ in rounds]).sum())
        seller_surplus += float((seller.type_mass * own.profit).sum())
        trade_probability += float((seller.type_mass * own.trade).sum())
    return Play(
        tuple(sellers),
        buyer_surplus,
        seller_surplus,
        trade_probability,
        max(float(own.regret.max()) for own in sellers),
        buyer_regret,
        TOLERANCE * grid.money.scale,
        "enumeration" if small else "independence",
        None if small else simulation_agrees(rule, grid, sellers),
    )


def _require_same_market(rule: Rule, grid: Grid) -> None:
    same = rule.sellers == tuple(seller.name for seller in grid.sellers)
    same = same and (rule.persuasion is None) == grid.gatekeeping
    for j, seller in enumerate(grid.sellers if same else ()):
        kind, close = rule.kind(j), 1e-9 * grid.money.scale
        same = same and (len(kind.menus), len(kind.cost_low)) == seller.shape
        same = same and np.allclose(
            [kind.cost_low, kind.cost_high], [seller.costs.low, seller.costs.high], 1e-12, close
        )
    if not same:
        raise ImpossibleRuleError("the rule was not made for this market's sellers and types", "Solve again.")


def _enumerate(rule: Rule, grid: Grid) -> list[list[Demand]]:
    if not grid.gatekeeping:
        return [[_ungated_demand(rule, grid)]]
    return [
        [
            demands.enumerated(rule, grid, j, s, demands.trial_prices(menu, rule))
            for s, menu in enumerate(rule.kind(j).menus)
        ]
        for j in range(len(grid.sellers))
    ]


def _ungated_demand(rule: Rule, grid: Grid) -> Demand:
    """Off the menu, demand is no step function: search a fine grid, and zoom in on each cost's best price."""
    seller, money = grid.sellers[0], grid.money
    lowest, highest = seller.value.min(), seller.value.max()
    search, spacing = np.linspace(lowest, highest, 1_000, retstep=True)
    search = np.append(search, [lowest - 1e-10 * money.scale, lowest - 2e-9 * money.scale])
    found = [demands.enumerated(rule, grid, 0, 0, np.append(demands.trial_prices(rule.kind(0).menus[0], rule), search))]
    costs = np.unique([seller.costs.low, seller.costs.high])
    costs = costs[costs < highest]
    latest = demands.enumerated(rule, grid, 0, 0, search)
    for _ in range(4 if len(costs) else 0):
        best = latest.prices[_best_offer(latest.prices, _sales(grid, latest), costs)[1]]
        latest = demands.enumerated(rule, grid, 0, 0, np.unique(best[:, None] + spacing * np.linspace(-1, 1, 9)))
        found.append(latest)
        spacing /= 4
    return Demand(
        *(np.concatenate([getattr(part, name) for part in found]) for name in ("prices", "recommended", "value"))
    )


def _gains(grid: Grid, demand: Demand) -> tuple[Floats, Floats]:
    """The buyer's expected gain from a purchase after "buy", and after "do not buy" if the gate is open."""
    net_price = demand.prices - grid.money.origin
    advised = demand.value - net_price * demand.recommended
    if grid.gatekeeping:
        return advised, np.zeros_like(advised)
    seller = grid.sellers[0]
    return advised, seller.weight @ (seller.value - grid.money.origin) - net_price - advised


def _sales(grid: Grid, demand: Demand) -> Floats:
    """The most that a deviating seller can sell: after "buy", and after "do not buy" if the buyer would defy it."""
    defiant = _gains(grid, demand)[1] > 1e-2 * TOLERANCE * grid.money.scale
    return np.where(defiant, 1.0, demand.recommended)


def _best_offer(prices: Floats, sales: Floats, costs: Floats) -> tuple[Floats, np.ndarray]:
    """max_p (p − c)·sales(p) for each cost, and where it is attained."""
    sales = np.where(sales > 0, sales, 0.0)
    # Of several prices that sell equally, only the highest can be best.
    order = np.lexsort((-prices, -sales))
    useful = order[np.append(True, prices[order][1:] > np.maximum.accumulate(prices[order])[:-1])]
    useful = np.append(useful, np.argmin(sales))
    step = max(2_000_000 // len(useful), 1)
    best = np.concatenate(
        [
            ((prices[useful] - costs[k : k + step, None]) * sales[useful]).argmax(axis=1)
            for k in range(0, len(costs), step)
        ]
    )
    return (prices[useful[best]] - costs) * sales[useful[best]], useful[best]


def _respond(grid: Grid, costs: Cells, menu: Menu, demand: Demand) -> tuple[Floats, Floats, float]:
    """One signal's rows of a SellerPlay, the buyer's surplus by type, and her regret."""
    active = menu.posted < len(menu.prices)
    advised, unadvised = _gains(grid, demand)
    price = menu.type_prices
    paid = np.where(active, price, 0.0)
    trade, value, surplus = (array[menu.posted] * active for array in (demand.recommended, demand.value, advised))
    # Profit is linear in cost and the best deviation convex, so a cell's worst regret is at one of its ends.
    ends, index = np.unique([costs.low, costs.high], return_inverse=True)
    best = np.maximum(_best_offer(demand.prices, _sales(grid, demand), ends)[0], 0)[index.reshape(2, -1)]
    regret = np.maximum((best - (paid - [costs.low, costs.high]) * trade).max(axis=0), 0)
    on_path = np.maximum(-advised, 0)[: len(menu.prices)] + np.maximum(unadvised, 0)[: len(menu.prices)]
    outcome = [price, trade, value + grid.money.origin * trade, paid * trade, (paid - costs.mean) * trade, regret]
    return np.array(outcome), surplus, float(on_path.max(initial=0))


def simulation_agrees(rule: Rule, grid: Grid, sellers: list[SellerPlay]) -> bool:
    """Whether seeded draws through `recommend` match each seller's computed sales, value and revenue."""
    random = np.random.default_rng(0)
    count = int(np.clip(_SIMULATION_BUDGET // demands.query_cost(rule), 500, 10_000))
    scenarios = grid.draw_scenarios(random, count)
    prices = np.column_stack(
        [
            own.price[seller.signal[rows], random.choice(len(seller.costs), count, p=seller.costs.mass)]
            for seller, own, rows in zip(grid.sellers, sellers, scenarios, strict=True)
        ]
    )
    shares = demands.ask(rule, grid, scenarios, prices)
    for j, (seller, own) in enumerate(zip(grid.sellers, sellers, strict=True)):
        offered, trade = own.price[np.isfinite(own.price)], (seller.type_mass * own.trade).sum()
        checks = [(np.ones(count), trade, 0.0, 1.0)]
        checks.append(
            (seller.value[scenarios[j]], (seller.type_mass * own.value).sum(), seller.value.min(), seller.value.max())
        )
        if len(offered):
            checks.append((prices[:, j], (seller.type_mass * own.revenue).sum(), offered.min(), offered.max()))
        for amounts, expected, low, high in checks:
            width = max(high - low, 1e-6 * grid.money.scale)
            mean = (expected - low * trade) / width
            drawn = (shares[:, j] * (np.minimum(amounts, high) - low) / width).mean()
            # Bernstein's inequality for a variable in [0, 1]: a false alarm has probability under e^−20.
            if abs(drawn - mean) > np.sqrt(40 * max(mean * (1 - mean), 0) / count) + 14 / count:
                return False
    return True
