"""One good and continuous private costs: a first-price auction, where best responses would cycle.

Identical sellers are solved backwards from the highest cost, by the envelope formula. For different
sellers, the hazard rates h_j of their prices satisfy Σ_{k≠j} h_k = 1/(p − c_j) − g(p)/(1 − G(p)) for
everyone who posts p. That system is shot forwards from the unknown lowest price. It is unstable, so a
bundle of paths brackets the true one, and the bundle is re-centred whenever the bracket opens.
"""

import time

import numpy as np

from mechsolve.core.arrays import Floats
from mechsolve.game.bertrand.market import Market, nodes, shifted
from mechsolve.game.bertrand.response import Responder, exceeds, survival_curve
from mechsolve.market.cells import Cells

_PATHS = 65
_STEP = 0.03


def auction(market: Market, deadline: float) -> list[Floats] | None:
    """Equilibrium prices at each seller's nodes, or None where neither method applies."""
    if market.common is None or market.premiums is None or len(market.costs) < 2:
        return None
    if any((own.low == own.high).any() for own in market.costs):
        return None
    # A better product at a higher price is the common good at a lower cost.
    costs = [shifted(own, -premium) for own, premium in zip(market.costs, market.premiums, strict=True)]
    if all(np.array_equal([own.low, own.mass], [costs[0].low, costs[0].mass]) for own in costs):
        found = [_identical(market, costs[0], market.common)] * len(costs)
    else:
        shot = _Shooting(costs, market.common).prices(deadline)
        if shot is None:
            return None
        alone = [Market([own], market.scale, market.common, np.zeros(1)) for own in costs]
        ceilings = [Responder(own, [nodes(own.costs[0])]).best_prices(0)[0] for own in alone]
        found = list(map(np.minimum, shot, ceilings))  # nobody asks more than a monopolist would
    at_own_nodes = zip(found, costs, market.costs, market.premiums, strict=True)
    return [np.interp(nodes(own) - premium, nodes(net), prices) + premium for prices, net, own, premium in at_own_nodes]


def _identical(market: Market, costs: Cells, values: Cells) -> Floats:
    at, count, tie = nodes(costs), len(market.costs), market.tie
    dearer = exceeds(costs, at)
    atoms = values.low[values.low == values.high]
    lattice = np.unique(np.concatenate([market.lattice(at[0], values.high[-1], 8_000), atoms, atoms + 4 * tie]))
    willing = exceeds(values, lattice - tie)
    prices = at.copy()
    profit = sales = 0.0  # of the next dearer node, given that she is the cheapest
    for i in range(len(at) - 2, -1, -1):
        if at[i] >= values.high[-1]:
            continue
        reach = min(at[i + 1], values.high[-1])
        odds = (dearer[i + 1] / dearer[i]) ** (count - 1)
        middle = (at[i] + reach) / 2
        # The cost halfway between the two nodes is indifferent between their prices.
        target = odds * (profit + (reach - middle) * sales)
        gains = (lattice - middle) * willing
        enough = target * (1 - 1e-9)
        k = int(np.argmax(gains >= enough))
        if dearer[i + 1] == dearer[i] or gains[k] < enough:  # no rival in between: only demand restrains her
            prices[i] = lattice[np.argmax(np.where(lattice <= prices[i + 1], (lattice - at[i]) * willing, -np.inf))]
        else:
            prices[i] = np.interp(target, gains[max(k - 1, 0) : k + 1], lattice[max(k - 1, 0) : k + 1])
        prices[i] = min(prices[i], prices[i + 1])
        sales = float(np.interp(prices[i], lattice, willing))
        profit = (prices[i] - at[i]) * sales
    return prices


class _Shooting:
    """A state is (p, z_1, ..., z_J), where exp(−z_j) is the probability that seller j posts more than p."""

    def __init__(self, costs: list[Cells], values: Cells) -> None:
        self.costs, self.top = costs, float(values.high[-1])
        self.tables = [(-dearer, ends) for ends, dearer in map(survival_curve, costs)]
        smooth = values[values.low < values.high]
        density = smooth.mass / (smooth.high - smooth.low)
        self.hazard = (
            (smooth.mean, density / exceeds(values, smooth.mean)) if len(smooth) else (np.zeros(1), np.zeros(1))
        )
        self.floor = float(np.sort([own.low[0] for own in costs])[1])
        self.ceiling = min(self.top, max(float(own.high[-1]) for own in costs))
        self.span = self.ceiling - min(float(own.low[0]) for own in costs)

    def marginal_costs(self, states: Floats) -> Floats:
        return np.array([np.interp(-np.exp(-z), *table) for z, table in zip(states[1:], self.tables, strict=True)])

    def start(self, price: Floats) -> Floats:
        """Costs whose monopoly price is below the lowest contested price have already posted."""
        rate = np.interp(price, *self.hazard, left=0)
        monopolists = price - 1 / np.maximum(rate, 1e-9 / self.span)
        return np.array([price, *(-np.log(np.maximum(exceeds(own, monopolists), 1e-30)) for own in self.costs)])

    def motion(self, states: Floats) -> tuple[Floats, Floats]:
        """The direction of each path, and its fate: −1 if it began too low, 1 if too high, 0 if undecided."""
        markups = states[0] - self.marginal_costs(states)
        rate = np.interp(states[0], *self.hazard, left=0)
        pressure = 1 / np.maximum(markups, 1e-9 * self.span) - rate
        ranked = np.maximum(np.sort(pressure, axis=0), 0)
        # The total hazard is set by those who post p; the others would need a negative one.
        total = (np.cumsum(ranked, axis=0)[1:] / np.arange(1, len(ranked))[:, None]).min(axis=0)
        hazards = np.maximum(total - np.maximum(pressure, 0), 0)
        pace = 1 / (total + rate + 2 / self.span)
        too_high = (states[0] >= self.ceiling) | (pressure.min(axis=0) < -0.02 * rate) | (total <= 0.02 * rate)
        too_low = ranked[1] + rate > 1e5 / self.span
        return np.vstack([pace, hazards * pace]), np.where(too_high, 1.0, -1.0 * too_low)

    def shoot(self, states: Floats, taken: int) -> tuple[Floats, Floats]:
        """Midpoint steps until every path has met its fate. Returns the paths (steps, J + 1, paths) and fates."""
        history, fates = [states], np.zeros(states.shape[1])
        for k in range(taken, taken + 4_000):
            direction, fate = self.motion(states)
            fates = np.where(fates == 0, fate, fates)
            if fates.all():
                break
            # Steps are small at first, because densities may start at 0.
            step = _STEP * min(1.0, 1e-4 * 1.15 ** min(k, 99)) * (fates == 0)
            states = states + step * self.motion(states + step / 2 * direction)[0]
            history.append(states)
        return np.array(history), fates

    def prices(self, deadline: float) -> list[Floats] | None:
        if self.floor >= self.ceiling:
            return None
        blend = np.linspace(0, 1, _PATHS)
        bundle = self.start(self.floor + blend * (self.ceiling - self.floor))
        path: list[Floats] = []
        for _ in range(60):
            history, fates = self.shoot(bundle, len(path))
            if len(undecided := np.flatnonzero(fates == 0)):
                # Where the sellers' highest costs differ, only the true path and its neighbours never end.
                path += list(history[:, :, undecided[len(undecided) // 2]])
                break
            k = int(np.argmax(fates > 0))
            if k == 0 or time.monotonic() > deadline:
                break
            low, high = history[:, :, k - 1], history[:, :, k]
            apart = np.abs(high[:, 0] - low[:, 0]) / self.span + np.abs(high[:, 1:] - low[:, 1:]).max(axis=1)
            agreed = max(int(np.argmax(np.append(apart, 1) > 1e-4)) - 1, 0)
            path += list((low[:agreed] + high[:agreed]) / 2)
            bundle = low[agreed, :, None] + blend * (high[agreed] - low[agreed])[:, None]
            if path and self._finished(path[-1]):
                break
        if not path:
            return None
        states = np.array(path).T
        return [
            self._schedule(own, marginal, states[0])
            for own, marginal in zip(self.costs, self.marginal_costs(states), strict=True)
        ]

    def _finished(self, state: Floats) -> bool:
        markups = np.sort(state[0] - self.marginal_costs(state))
        return bool(state[1:].sum() - state[1:].max() > 12 or markups[-2] < 2e-4 * self.span)

    def _schedule(self, costs: Cells, marginal: Floats, prices: Floats) -> Floats:
        """Prices at the nodes. Past the path's end, where sales are negligible, they close in on cost."""
        at, end = nodes(costs), max(min(float(costs.high[-1]), self.top), marginal[-1])
        entry = int(np.searchsorted(marginal, marginal[0], side="right")) - 1  # she may sit out the lowest prices
        last = int(np.searchsorted(marginal, marginal[-1] - 1e-7 * self.span)) + 1  # or run out of types early
        marginal, prices = marginal[entry : max(last, entry + 1)], prices[entry : max(last, entry + 1)]
        found = np.interp(at, np.append(marginal, end), np.append(prices, max(end, prices[-1])))
        return np.maximum(found, at)
