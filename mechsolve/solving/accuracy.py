"""Solve, bracket, refine, and again, until the bracket is as narrow as was asked."""

from dataclasses import dataclass, replace

from mechsolve.core import limits, tolerances
from mechsolve.core.errors import InputError, SolverError
from mechsolve.grid.partition import Partition
from mechsolve.lp.answer import Stopping
from mechsolve.market.instance import Instance
from mechsolve.results.optimum import Bracket
from mechsolve.solving.bracket import bracket, consistent
from mechsolve.solving.refinement import Refinement
from mechsolve.solving.settings import Settings
from mechsolve.solving.stage import Stage, solve_stage

_MOST_ROUNDS, _SMALL_PROGRAM = 14, 300
_HEADROOM = 0.6  # a round aims below the accuracy, since one more would cost more than a few extra cells


@dataclass(frozen=True, eq=False)
class Bracketed:
    stage: Stage
    floor: Stage  # the same cells under the scheme `cells`
    optimum: Bracket
    obstacle: str | None = None  # why refining stopped short

    @property
    def width(self) -> float:
        """The part of the bracket that finer cells can close."""
        if self.stage.is_relaxed and not self.floor.grid.is_finite:
            return min(self.optimum.width, 3 * Refinement(self.floor).loss * self.stage.instance.objective.size)
        return 0.0 if self.floor.grid.is_finite else max(self.optimum.width - 2 * self.floor.sampling_error, 0.0)

    def is_within(self, accuracy: float) -> bool:
        """Whether finer cells would not help W by this share, nor BS and SS by this or the default share of TS."""
        found, scale = self.optimum, self.stage.grid.money.scale
        narrow = replace(found, lower=found.upper - self.width).is_within(
            accuracy, scale * self.stage.instance.objective.size
        )
        stuck = self.stage.is_relaxed or self.floor.grid.is_finite or self.floor.sampling_error > 0
        if stuck or self.stage.instance.grid.scheme == "points":
            return narrow
        total = sum(self.stage.program.payoffs(self.stage.algorithm.x))
        return narrow and found.splits_within(max(accuracy, 3 * tolerances.REFINED_ACCURACY), total, scale)


def bracketed(stage: Stage, stopping: Stopping) -> Bracketed:
    optimum, floor = bracket(stage, stopping)
    return Bracketed(stage, floor, optimum)


def refined(instance: Instance, settings: Settings, stopping: Stopping) -> Bracketed:
    """The first grid, and finer ones if an accuracy is asked for or if unnamed cells are more than 1% off."""
    asked = settings.accuracy or instance.grid.accuracy
    target = asked or tolerances.REFINED_ACCURACY

    def within(expected: float) -> Stopping:
        """A grid need not be solved much more closely than it fits the market."""
        if settings.gap is not None:
            return stopping
        one_rule = instance.alpha is not None and settings.method in ("auto", "decomposed")
        gap = tolerances.DEFAULT_ACCURACY if one_rule else max(target / 5, expected / 10)
        return replace(stopping, gap=gap, factor_gap=0.0)

    first = within(tolerances.REFINED_ACCURACY / 10) if asked else stopping
    best = latest = bracketed(solve_stage(instance, None, settings.method, first), first)
    if not asked and (instance.grid.named or best.is_within(tolerances.DEFAULT_ACCURACY)):
        return best
    method = "decomposed" if settings.method == "auto" and instance.alpha is not None else settings.method
    setbacks, obstacle = 0, "finer cells no longer narrow it"
    for _ in range(_MOST_ROUNDS):
        if latest.is_within(target):
            return latest
        if stopping.seconds_left <= 0:
            obstacle = "time ran out"
            break
        upper = max(abs(latest.optimum.upper), tolerances.TINY)
        stopping.report(latest.optimum.lower / upper, latest.optimum.upper / upper)
        allowed = max(target * upper, tolerances.CLOSED_BRACKET * latest.stage.worth)
        # A grid that is far off says little of where cells belong, so it is only improved in steps.
        share = min(
            max(_HEADROOM * allowed / max(latest.width, tolerances.TINY), 0.1 * min(latest.width / upper, 1)), 0.5
        )
        try:
            closer = within(share * latest.width / upper)
            partition = Refinement(latest.floor).partition(share)
            _require_few_signals(instance, partition)
            before, latest = latest, bracketed(solve_stage(instance, partition, method, closer, ours=True), closer)
        except (InputError, SolverError) as error:
            obstacle = f"the next grid is {error.cause}" if isinstance(error, InputError) else error.cause
            break
        # Every round's ceiling holds for the market itself.
        lowest = consistent(latest.optimum.lower, min(latest.optimum.upper, before.optimum.upper), latest.stage.worth)
        latest = replace(latest, optimum=replace(latest.optimum, upper=lowest))
        best = latest if latest.optimum.width <= best.optimum.width else best
        # Until cells reach the costs that trade, the floor stays at zero however much better they get.
        searching = latest.width > 0.1 * upper and latest.stage.program.types.count < _SMALL_PROGRAM
        gained = latest.width < 0.85 * before.width or searching
        gained = gained or latest.optimum.seller_surplus_error < 0.7 * before.optimum.seller_surplus_error
        if (setbacks := 0 if gained else setbacks + 1) == 2:
            break
    if latest.is_within(target):
        return latest
    if instance.segmented and instance.alpha is not None and stopping.seconds_left > 0:
        return _without_signals(best, refined(instance.without_signals(), settings, stopping), obstacle)
    return replace(best, obstacle=obstacle)


def _require_few_signals(instance: Instance, partition: Partition) -> None:
    """A seller who learns her value has a type for every pair of cells, which soon takes minutes."""
    for seller, cut in zip(instance.sellers, partition.cuts, strict=True):
        if seller.signal.kind == "value":
            limits.require_at_most(len(cut.costs) * len(cut.values), limits.REFINED_TYPES, "types for one seller", "")


def _without_signals(found: Bracketed, blind: Bracketed, obstacle: str) -> Bracketed:
    """By Lemma 2, what a buyer-aligned rule attains without signals can be attained under any."""
    if blind.optimum.width >= found.optimum.width:
        return replace(found, obstacle=obstacle)
    optimum = replace(found.optimum, lower=blind.optimum.lower, upper=blind.optimum.upper)
    obstacle += ". The bracket comes from the market without signals, which has the same optimum; W falls short of it"
    return Bracketed(found.stage, blind.floor, optimum, obstacle)
