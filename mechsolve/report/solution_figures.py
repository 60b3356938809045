"""Figures of one solution. The regions are drawn by asking the rule itself."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure

from mechsolve.core.arrays import Floats
from mechsolve.grid.model import Grid
from mechsolve.report.canvas import BLUE, COLOURS, RED, Canvas, schedule, text
from mechsolve.rule.rule import Rule

_SHADES = LinearSegmentedColormap.from_list("shades", ["white", "#8FC1E3"])
_MOST_LINES = len(COLOURS)


@dataclass(frozen=True, eq=False)
class View:
    """What the figures draw from."""

    summary: dict[str, Any]
    constraints: list[dict[str, Any]]
    rule: Rule
    grid: Grid

    @property
    def leaders(self) -> list[int]:
        """One seller for each group of identical ones."""
        return sorted(min(group) for group in self.grid.groups)[:_MOST_LINES]

    def lines(self, sellers: list[int] | None = None) -> list[tuple[int, int, str]]:
        """The sellers and signals to draw, with labels. Of many signals, evenly spaced ones."""
        lines = []
        for j in sellers or self.leaders:
            seller = self.grid.sellers[j]
            copies = next(len(group) for group in self.grid.groups if j in group)
            name = text(seller.name) + (f" (and {copies - 1} alike)" if copies > 1 else "")
            shown = min(seller.shape[0], max(_MOST_LINES // len(self.leaders), 1))
            for signal in np.linspace(0, seller.shape[0] - 1, shown).round().astype(int):
                label = seller.signal_labels[signal]
                signalled = f"signal {text(label)}" if len(self.grid.sellers) == 1 else f"{name}, signal {text(label)}"
                lines.append((j, int(signal), name if label is None else signalled))
        return lines

    def prices(self, j: int) -> Floats:
        assert self.rule.strategies is not None
        return self.rule.strategies[j].prices

    def column(self, j: int, signal: int, name: str) -> Floats:
        count = len(self.grid.sellers[j].costs)
        return np.array(
            [row[name] for row in self.summary["sellers"][j]["types"][signal * count :][:count]], dtype=float
        )


def _median(amounts: Floats, weights: Floats) -> int:
    order = np.argsort(amounts)
    return int(order[np.searchsorted(np.cumsum(weights[order]), weights.sum() / 2)])


def _slice(view: View, j: int, signal: int | None, prices: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Seller j's chance of a recommendation (values, prices), and the price at which a myopic buyer would switch.

    Rivals have their median value (hers, if it is common) and post their median active price.
    """
    grid, rule = view.grid, view.rule
    shape = (len(values), len(prices), len(grid.sellers))
    seen, posted, heard = np.empty(shape), np.empty(shape), np.empty(shape, dtype=np.int64)
    for k, seller in enumerate(grid.sellers):
        typical = _median(seller.value, seller.weight)
        common = k == j or (grid.joint and np.array_equal(seller.value, grid.sellers[j].value))
        seen[:, :, k] = values[:, None] if common else seller.value[typical]
        heard[:, :, k] = signal if k == j and signal is not None else seller.signal[typical]
    for k, seller in enumerate(grid.sellers):
        code = rule.policy.signal_code(k)
        if code.source in ("value", "cuts"):
            heard[:, :, k] = code.revealed(seen[:, 0, code.about])[:, None]
        usual = [own[_median(own, seller.costs.mass * np.isfinite(own))] for own in view.prices(k)]
        posted[:, :, k] = np.array(usual)[heard[:, :, k]]
    rivals = np.delete(seen - posted, j, axis=2)[:, 0].max(axis=1, initial=0)
    posted[:, :, j] = prices if prices.ndim == 1 else prices[np.arange(len(prices)), heard[:, :, j]]
    shares = rule.policy.recommend(
        seen.reshape(-1, shape[2]), posted.reshape(-1, shape[2]), heard.reshape(-1, shape[2])
    )
    return shares[:, j].reshape(shape[:2]), values - rivals


def _regions(view: View) -> list[tuple[int, int | None, str]]:
    """A panel per seller, or per signal where the values do not reveal it."""
    regions: list[tuple[int, int | None, str]] = []
    for j in view.leaders:
        lines = view.lines([j])
        regions += (
            lines[:3]
            if view.rule.policy.signal_code(j).source == "given" or len(lines) == 1
            else [(j, None, text(view.grid.sellers[j].name))]
        )
    return regions[:_MOST_LINES]


def _axis(view: View, low: float, high: float, panel_count: int) -> tuple[Floats, Floats]:
    """Pixel edges and centres, fewer where the rule is slow to ask."""
    pixels = int(np.clip(np.sqrt(1e8 / view.rule.policy.query_cost / panel_count), 30, 300))
    margin = 0.1 * view.grid.money.scale if high - low < 1e-9 * view.grid.money.scale else 0.0
    edges = np.linspace(low - margin, high + margin, pixels + 1)
    return edges, (edges[:-1] + edges[1:]) / 2


def _value_range(view: View, j: int) -> tuple[float, float]:
    seller = view.grid.sellers[j]
    if seller.value_cells:
        return float(seller.value_cells.low[0]), float(seller.value_cells.high[-1])
    margin = 0.04 * float(np.ptp(seller.value))
    return float(seller.value.min()) - margin, float(seller.value.max()) + margin


def _shade(
    view: View, figure: Figure, all_axes: list[Any], drawn: list[tuple[Floats, Floats, Floats]], label: str
) -> None:
    for axes, (x, y, shares) in zip(all_axes, drawn, strict=True):
        extent = (x[0], x[-1], y[0], y[-1])
        image = axes.imshow(
            shares, _SHADES, vmin=0, vmax=1, origin="lower", extent=extent, aspect="auto", interpolation="nearest"
        )
        if shares.min() < 0.5 < shares.max():
            axes.contour(shares, [0.5], colors=BLUE, linewidths=1, origin="lower", extent=extent)
        axes.set(xlim=extent[:2], ylim=extent[2:])
    rivals = "rivals at their median value and price" if len(view.grid.sellers) > 1 else None
    figure.legend(*all_axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2, title=rivals)
    figure.colorbar(image, ax=all_axes, label=label, shrink=0.8, ticks=[0, 0.5, 1])


def recommendation_region(canvas: Canvas, view: View) -> None:
    regions = _regions(view)
    all_axes = canvas.panels(len(regions))
    drawn = []
    for axes, (j, signal, title) in zip(all_axes, regions, strict=True):
        low, high = _value_range(view, j)
        value_edges, values = _axis(view, low, high, len(regions))
        cheapest = min(low, view.grid.sellers[j].costs.low[0])
        posted = view.prices(j)[np.isfinite(view.prices(j))]
        reach = 2 * posted.max() - cheapest if len(posted) and posted.max() > cheapest else np.inf
        price_edges, prices = _axis(view, cheapest, min(value_edges[-1], reach), len(regions))
        shares, myopic = _slice(view, j, signal, prices, values)
        drawn.append((price_edges, value_edges, shares))
        axes.plot(myopic, values, "--", color=canvas.ink, linewidth=1, label="myopic rule")
        axes.set(xlabel="price $p$", ylabel="value $v$", title=title)
        if not view.grid.regime.gatekeeping and len(menu := np.unique(posted)):
            # Without the gate the shading is the advice off the menu; on it, the rule is more generous.
            lowest = high - (high - low) * _slice(view, j, signal, menu, values)[0].mean(axis=0)
            axes.plot(menu, lowest, ".", color=RED, markersize=4, label="lowest value advised, on the menu")
            axes.set(title=f"{title}; shaded: prices off the menu")
        if view.grid.sellers[j].value_cells is None and np.ptp(view.grid.sellers[j].value) == 0:
            axes.set_yticks([low])
    _shade(view, canvas.figure, all_axes, drawn, "probability of a recommendation")


def trade_region(canvas: Canvas, view: View) -> None:
    regions = _regions(view)
    all_axes = canvas.panels(len(regions))
    drawn = []
    for axes, (j, signal, title) in zip(all_axes, regions, strict=True):
        own = view.grid.sellers[j].costs
        value_edges, values = _axis(view, *_value_range(view, j), len(regions))
        cost_edges, costs = _axis(view, own.low[0], own.high[-1], len(regions))
        types = np.searchsorted(own.boundaries(), costs, side="right")
        prices = view.prices(j)[:, types].T
        shares = _slice(view, j, signal, prices, values)[0]
        if len(own) > 1:  # leave costs that cannot occur blank, and give each atom a visible stripe
            stripe = 0.01 * (own.high[-1] - own.low[0])
            shares *= (costs >= own.low[types] - stripe) & (costs <= own.high[types] + stripe)
        drawn.append((cost_edges, value_edges, shares))
        axes.plot(cost_edges, cost_edges, ":", color=canvas.ink, linewidth=1, label="$v = c$")
        axes.set(xlabel="cost $c$", ylabel="value $v$", title=title)
        if own.low[0] == own.high[-1]:
            axes.set_xticks(own.low)
        if view.grid.sellers[j].value_cells is None and np.ptp(view.grid.sellers[j].value) == 0:
            axes.set_yticks(view.grid.sellers[j].value[:1])
    _shade(view, canvas.figure, all_axes, drawn, "probability of trade")


def price_schedules(canvas: Canvas, view: View) -> None:
    (prices, trades) = canvas.panels(2)
    for colour, (j, signal, label) in zip(COLOURS, view.lines(), strict=False):
        costs = view.grid.sellers[j].costs
        schedule(prices, costs.low, costs.high, view.column(j, signal, "price"), color=colour)
        schedule(trades, costs.low, costs.high, view.column(j, signal, "trade_probability"), color=colour, label=label)
    ends = prices.get_xlim()
    prices.plot(ends, ends, ":", color=canvas.ink, linewidth=1, label="$p = c$")
    prices.set(xlabel="cost $c$", ylabel="price $p$", title="Prices of active types")
    trades.set(xlabel="cost $c$", ylabel="trade probability $Q$", title="How often each type sells")
    prices.legend(loc="lower right")
    canvas.legend(trades)


def demand(canvas: Canvas, view: View) -> None:
    (axes,) = canvas.panels(1, width=5)
    for colour, (j, signal, label) in zip(COLOURS, view.lines(), strict=False):
        prices, trade = view.column(j, signal, "price"), view.column(j, signal, "trade_probability")
        prices, trade = prices[trade > 0], trade[trade > 0]
        if len(prices):
            x = np.concatenate(
                [[view.grid.sellers[j].costs.low[0]], prices, [prices[-1] + 0.05 * view.grid.money.scale]]
            )
            axes.step(x, np.concatenate([trade[:1], trade, [0]]), where="pre", color=colour, label=label)
    axes.set(
        xlabel="own price $p$", ylabel="probability of a sale", title="Demand, with rivals at their equilibrium prices"
    )
    canvas.legend(axes)


def obedience(canvas: Canvas, view: View) -> None:
    (slack, shadow) = canvas.panels(2)
    for colour, (j, signal, label) in zip(COLOURS, view.lines(), strict=False):
        seller = view.grid.sellers[j]
        rows = [row for row in view.constraints if row["family"] == "obedience" and row["seller"] == seller.name]
        rows = rows[signal * len(seller.costs) :][: len(seller.costs)]
        slacks, duals = (np.array([row[key] for row in rows]) for key in ("slack", "dual"))
        slacks = np.where(slacks > 1e-8 * view.grid.money.scale, slacks, 0.0)
        per_type = np.where(view.column(j, signal, "trade_probability") > 0, duals / seller.type_mass[signal], np.nan)
        schedule(slack, seller.costs.low, seller.costs.high, slacks, color=colour, label=label)
        schedule(shadow, seller.costs.low, seller.costs.high, per_type.round(8), color=colour)
    slack.set(xlabel="cost $c$", ylabel="$V - T$", title="Slack in obedience")
    top = max(slack.get_ylim()[1], 0.02 * view.grid.money.scale)  # so that solver noise looks like zero
    slack.set_ylim(-0.05 * top, top)
    shadow.set(
        xlabel="cost $c$", ylabel="shadow price / type's probability", title="Its shadow price, for active types"
    )
    if not any(row["dual"] > 1e-9 for row in view.constraints if row["family"] == "obedience"):
        shadow.text(0.5, 0.7, "obedience is free", transform=shadow.transAxes, ha="center", color=RED)
    canvas.legend(slack)
