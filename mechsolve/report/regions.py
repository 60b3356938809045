"""Where a rule recommends, and who trades, drawn by asking the rule itself."""

from typing import Any

import numpy as np

from mechsolve.core.arrays import Floats
from mechsolve.report.canvas import BLUE, RED, Canvas
from mechsolve.report.view import MOST_LINES, View

_EFFORT = 3e7  # operations that one figure may spend on queries
_PANEL = {"width": 3.1, "height": 2.9}


def _median(amounts: Floats, weights: Floats) -> int:
    order = np.argsort(amounts)
    return int(order[np.searchsorted(np.cumsum(weights[order]), weights.sum() / 2)])


def _slice(view: View, j: int, signal: int | None, prices: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Seller j's chance of a recommendation (values, prices), and the price at which a myopic buyer would switch.

    Rivals post their median active price, and have their median value unless hers fixes it.
    """
    grid, own = view.grid, view.grid.sellers[j]
    shape = (len(values), len(prices), len(grid.sellers))
    seen, posted, heard = np.empty(shape), np.empty(shape), np.empty(shape, dtype=np.int64)
    ends = [own.value.argmin(), own.value.argmax()]
    for k, seller in enumerate(grid.sellers):
        typical = _median(seller.value, seller.weight)
        seen[:, :, k] = seller.value[typical]
        if k == j or (grid.joint and np.array_equal(seller.value, own.value)):
            seen[:, :, k] = values[:, None]
        elif view.one_axis and np.ptp(own.value):
            slope = np.diff(seller.value[ends]) / np.ptp(own.value)
            seen[:, :, k] = (seller.value[ends[0]] + slope * (values - own.value[ends[0]]))[:, None]
        heard[:, :, k] = signal if k == j and signal is not None else seller.signal[typical]
    for k, seller in enumerate(grid.sellers):
        code = view.policy.signal_code(k)
        if code.source in ("value", "cuts"):
            heard[:, :, k] = code.revealed(seen[:, 0, code.about])[:, None]
        usual = [menu[_median(menu, seller.costs.mass * np.isfinite(menu))] for menu in view.prices[k]]
        posted[:, :, k] = np.array(usual)[heard[:, :, k]]
    rivals = np.delete((seen - posted)[:, 0], j, axis=1).max(axis=1, initial=0)
    posted[:, :, j] = prices if prices.ndim == 1 else prices[np.arange(len(prices)), heard[:, :, j]]
    shares = view.policy.recommend(
        seen.reshape(-1, shape[2]), posted.reshape(-1, shape[2]), heard.reshape(-1, shape[2])
    )
    return shares[:, j].reshape(shape[:2]), values - rivals


def _regions(view: View) -> list[tuple[int, int | None, str]]:
    """A panel per seller, or per signal where the values do not reveal it."""
    regions: list[tuple[int, int | None, str]] = []
    for j in view.leaders:
        given = view.policy.signal_code(j).source == "given" or view.grid.sellers[j].shape[0] == 1
        regions += view.lines([j], 4) if given else [(j, None, view.name(j))]
    return regions[:MOST_LINES]


def _panels(canvas: Canvas, count: int) -> list[Any]:
    return canvas.panels(count, 2, **_PANEL) if count > 1 else canvas.panels(1, width=4.4, height=3.8)


def _axis(view: View, low: float, high: float, panel_count: int) -> tuple[Floats, Floats]:
    """Pixel edges and centres, fewer where the rule is slow to ask."""
    cost = view.policy.query_cost + 20 * len(view.grid.sellers)
    pixels = int(np.clip(np.sqrt(_EFFORT / cost / panel_count), 40, 300))
    margin = 0.1 * view.grid.money.scale * view.is_flat(low, high)
    edges = np.linspace(low - margin, high + margin, pixels + 1)
    return edges, (edges[:-1] + edges[1:]) / 2


def _shade(
    canvas: Canvas, view: View, all_axes: list[Any], drawn: list[tuple[Floats, Floats, Floats]], label: str
) -> None:
    from matplotlib.colors import LinearSegmentedColormap, to_rgba

    shades = LinearSegmentedColormap.from_list("shades", [to_rgba(BLUE, 0), to_rgba(BLUE, 0.45)])
    images = []
    for axes, (x, y, shares) in zip(all_axes, drawn, strict=True):
        placed = {"origin": "lower", "extent": (x[0], x[-1], y[0], y[-1])}
        images.append(axes.imshow(shares, shades, vmin=0, vmax=1, aspect="auto", interpolation="nearest", **placed))
        if shares.min() < 0.5 < shares.max():
            axes.contour(shares, [0.5], colors=BLUE, linewidths=1, **placed)
        axes.set(xlim=(x[0], x[-1]), ylim=(y[0], y[-1]))
        axes.locator_params(nbins=5)
    canvas.legend_below(3)
    canvas.shown[0].figure.colorbar(images[0], ax=canvas.shown, label=label, ticks=[0, 0.5, 1], aspect=30, shrink=0.9)


def _mark_known_value(view: View, axes: Any, j: int) -> None:
    if view.is_flat(*view.value_range(j)):
        axes.set_yticks(view.grid.sellers[j].value[:1])


def recommendation(canvas: Canvas, view: View) -> None:
    regions = _regions(view)
    all_axes, drawn = _panels(canvas, len(regions)), []
    for axes, (j, signal, title) in zip(all_axes, regions, strict=True):
        low, high = view.value_range(j)
        value_edges, values = _axis(view, low, high, len(regions))
        cheapest = view.cost_range(j)[0]
        posted = view.prices[j][np.isfinite(view.prices[j])]
        reach = 2 * posted.max() - cheapest if len(posted) and posted.max() > cheapest else np.inf
        dearest = min(max(value_edges[-1], posted.max(initial=-np.inf)), reach)
        cheapest = cheapest if cheapest < dearest else low
        # A price at cost must not sit on the panel's edge, or nothing would be shaded.
        start = min(cheapest, posted.min(initial=np.inf) - 0.1 * (dearest - cheapest))
        price_edges, prices = _axis(view, start, dearest, len(regions))
        shares, myopic = _slice(view, j, signal, prices, values)
        drawn.append((price_edges, value_edges, shares))
        axes.plot(myopic, values, "--", color=canvas.ink, linewidth=1, label="myopic rule")
        axes.set(xlabel="price $p$", ylabel="value $v$", title=title)
        if not view.grid.regime.gatekeeping and len(menu := np.unique(posted)):
            # Without the gate the shading is the advice off the menu; on it, the rule is more generous.
            menu = menu[:: len(menu) // 100 + 1]
            lowest = high - (high - low) * _slice(view, j, signal, menu, values)[0].mean(axis=0)
            axes.plot(menu, lowest, ".", color=RED, markersize=4, label="lowest value advised, on the menu")
            axes.set(title=f"{title} (shaded: prices off the menu)")
    _shade(canvas, view, all_axes, drawn, "P(recommended)")
    for axes, (j, *_) in zip(all_axes, regions, strict=True):
        _mark_known_value(view, axes, j)


def posted_at(view: View, j: int, costs: Floats) -> Floats:
    """Her price (costs, signals). A cost that no type has picks its best from the types' prices, or stays out."""
    own, menu, sales = view.grid.sellers[j].costs, view.prices[j], view.trades[j]
    types = np.clip(np.searchsorted(own.low, costs, side="right") - 1, 0, len(own) - 1)
    prices = menu[:, types].T
    between = np.flatnonzero((costs < own.low[types]) | (costs > own.high[types]))
    for signal in range(len(menu) * bool(len(between))):
        receipts = np.where(sales[signal] > 0, menu[signal], 0) * (1 - view.grid.commission)
        profits = (receipts - costs[between, None]) * sales[signal]
        prices[between, signal] = np.where(profits.max(axis=1) > 0, menu[signal][profits.argmax(axis=1)], np.inf)
    return prices


def trade(canvas: Canvas, view: View) -> None:
    regions = _regions(view)
    all_axes, drawn = _panels(canvas, len(regions)), []
    for axes, (j, signal, title) in zip(all_axes, regions, strict=True):
        own, (low, high) = view.grid.sellers[j].costs, view.cost_range(j)
        margin = 0.03 * (high - low) * bool((own.low == own.high).any())
        value_edges, values = _axis(view, *view.value_range(j), len(regions))
        cost_edges, costs = _axis(view, low - margin, high + margin, len(regions))
        prices = posted_at(view, j, np.full_like(costs, low) if view.is_flat(low, high) else costs)
        drawn.append((cost_edges, value_edges, _slice(view, j, signal, prices, values)[0]))
        axes.plot(cost_edges, cost_edges, ":", color=canvas.ink, linewidth=1, label="$v = c$")
        if (own.low[1:] > own.high[:-1]).any():
            _mark_costs(axes, *own.finite_ends)
        axes.set(xlabel="cost $c$", ylabel="value $v$", title=title)
    _shade(canvas, view, all_axes, drawn, "P(trade)")
    for axes, (j, *_) in zip(all_axes, regions, strict=True):
        _mark_known_value(view, axes, j)
        if view.is_flat(*view.cost_range(j)):
            axes.set_xticks(view.cost_range(j)[:1])


def _mark_costs(axes: Any, low: Floats, high: Floats) -> None:
    """Along the foot of the panel, the costs that occur."""
    spans = np.column_stack([low, high, np.full(len(low), np.nan)]).ravel()
    look = {"color": RED, "transform": axes.get_xaxis_transform()}
    axes.plot(spans, np.full(len(spans), 0.02), linewidth=5, solid_capstyle="butt", **look)
    axes.plot(low, np.full(len(low), 0.02), "|", markersize=5, label="costs that occur", **look)
