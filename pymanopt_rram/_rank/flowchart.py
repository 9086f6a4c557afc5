"""The paper's flowchart. Each departure from it is one rule, named as in docs/method.md."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from pymanopt.optimizers.optimizer import Optimizer

from .._algebra.factorisations import EPSILON
from .._manifold.points import Point, Triple, scaled, truncate
from .._optimizers.pymanopt_internals import Run
from .._optimizers.stopping import Stop
from .descent import Descent, End, Pause, Watcher, descend
from .gauge import Gauge
from .guides import Guide
from .history import History
from .state import RankState
from .trials import TRIAL_HORIZON, Floors, judge_trial

Hook = Callable[[RankState], Triple | None]

_SOLVED = Stop.RESIDUAL, Stop.GRADIENT, Stop.ROUNDING
_STALLS = Stop.CHANGE, Stop.LINE_SEARCH
# How far the gradient falls between early looks: just after the rank has changed, and later.
_FIRST_LOOK, _LATER_LOOKS = 1e-1, 1e-3


@dataclass(frozen=True)
class Settings:
    optimizer: Optimizer
    inner_iterations: int
    increase: Hook | None
    reduction: Hook | None
    callback: Callable[[RankState], object] | None


class RankSearch:
    """One run of the wrapper."""

    def __init__(self, settings: Settings, guide: Guide, max_rank: int, run: Run) -> None:
        self._settings, self._guide, self._max_rank, self._run = settings, guide, max_rank, run
        self.history = History(run, guide.problem, max_rank, settings.callback)
        self._floors = Floors()

    @cached_property
    def _can_cut_freely(self) -> bool:
        """A way back: cut before the fit is settled only if the rank can grow again."""
        has_hooks = self._settings.increase is not None and self._settings.reduction is not None
        return has_hooks and self._guide.descends_from_zero

    def solve(self, point: Point, is_fair_fit: bool) -> tuple[RankState, Stop]:
        """The flowchart: descend at a fixed rank, then try a lower rank, else a higher one."""
        start = self.history.visit(point)
        is_suspect = not is_fair_fit and self._can_cut_freely and _is_worse_than_zero(start)
        descent, stalls = self._begin(start, is_fair_fit), 0
        while _goes_on((descent := self._guide.review(descent)).end):
            if is_suspect and (again := self._second_start(descent)):
                descent, is_suspect = again, False
                continue
            stalls = stalls + 1 if descent.end in _STALLS else 0
            at_rest = self._is_at_rest(descent, stalls)
            changed = self._reduce(descent) or self._increase(descent, at_rest)
            if at_rest and not changed:
                changed = self._last_trial(descent.state)
                if not changed:
                    return descent.state, self._verdict(descent)
            if changed:
                descent, stalls = self._descend(changed, _FIRST_LOOK), 0
            else:
                descent = self._descend(descent.state, _LATER_LOOKS)
        assert isinstance(descent.end, Stop)
        return self.history.best or descent.state, descent.end

    def _begin(self, start: RankState, is_fair_fit: bool) -> Descent:
        """The first inner run, with the paper's one unconditional cut as soon as a gap shows."""
        if is_fair_fit or not self._can_cut_freely:
            return self._descend(self._guide.measure(start), _FIRST_LOOK)

        def gap_shows(state: RankState, costs: list[float]) -> Pause | None:
            return Pause.GAP if self._proposal(state, min_rank=1) else None

        descent = self._descend(self._guide.measure(start), _FIRST_LOOK, gap_shows)
        if descent.end is Pause.GAP and (cut := self._proposal(descent.state, min_rank=1)):
            return self._descend(self.history.visit(cut, "first reduction"), _FIRST_LOOK)
        return descent

    def _second_start(self, descent: Descent) -> Descent | None:
        """Second start: leave a start worse than zero for the problem's own, if it leads nowhere.

        The error of such a start can hide in cells that the cost does not see, and show no gap.
        """
        crawls = descent.end is Pause.BUDGET and descent.recent_gain < 100 * abs(descent.state.cost)
        if not (crawls or (descent.end is Pause.PROGRESS and _is_worse_than_zero(descent.state))):
            return None
        point, is_fair_fit = self._guide.own_start(self._max_rank)
        self._floors = Floors()
        return self._begin(self.history.visit(point, "second start"), is_fair_fit)

    def _descend(self, start: RankState, fall: float, pause: Watcher | None = None) -> Descent:
        """Algorithm 1, or the user's optimizer, until it is time to look at the rank."""
        budget, guide = self._settings.inner_iterations, self._guide

        def test(state: RankState, costs: list[float]) -> End | None:
            if end := guide.stop(state, costs) or (pause and pause(state, costs)):
                return end
            if self._can_cut_freely and guide.crossing(state, min(costs)):
                return Pause.CROSSING
            if guide.looks_early and state.gradient_norm < fall * start.gradient_norm:
                return Pause.PROGRESS
            return Pause.BUDGET if len(costs) > budget else None

        return self._run_inner(start, budget, test)

    def _run_inner(self, start: RankState, budget: int, test: Watcher) -> Descent:
        def watch(state: RankState, costs: list[float]) -> End | None:
            self.history.add(state)
            return test(state, costs)

        if end := test(start, [start.cost]):
            return Descent(start, start, end, [start.cost])
        return descend(self._settings.optimizer, start, self._run, self._guide.gauge, budget, watch)

    def _is_at_rest(self, descent: Descent, stalls: int) -> bool:
        """Second stall: one can be an accident of the step rule, so it takes two in a row."""
        if descent.end is Stop.CHANGE and not self._may_rise(descent.state):
            return True  # The paper's own test, with no rank left to decide.
        return descent.end in _SOLVED or stalls >= 2

    def _verdict(self, descent: Descent) -> Stop:
        """A line search that fails because rounding hides the decrease has converged."""
        assert isinstance(descent.end, Stop)
        if descent.end is Stop.LINE_SEARCH and Gauge.at(descent.state).hides(descent.state):
            return Stop.ROUNDING
        return descent.end

    def _may_rise(self, state: RankState) -> bool:
        is_news = state.cost < self._floors.at(state.rank) - self._guide.gauge.noise_in(state.cost)
        return is_news and state.rank < self._max_rank and self._settings.increase is not None

    def _increase(self, descent: Descent, at_rest: bool) -> RankState | None:
        """Algorithm 2, or the user's hook.

        Descent first: a step rule can leave a small gradient far from the minimum, which fools
        the paper's test. So the rank stays while descent gains more than the increase would.
        """
        state, hook = descent.state, self._settings.increase
        if hook is None or descent.end is Stop.RESIDUAL or not self._may_rise(state):
            return None
        gain = descent.recent_gain if isinstance(descent.end, Pause) else 0.0
        if gain > abs(state.cost):  # More than any increase could take off a sum of squares.
            return None
        proposal = hook(replace(state, gradient_norm=0.0) if at_rest else state)
        if proposal is None:
            return None
        point = _checked(proposal, state, range(state.rank + 1, self._max_rank + 1), "increase")
        if gain and gain > state.cost - state.problem.cost(point):
            return None
        self._floors.record(state.rank, state.cost)
        return self.history.visit(point, "increase")

    def _reduce(self, descent: Descent) -> RankState | None:
        """Algorithm 3, or the user's hook.

        Floors: a rank that has been found too low is tried again only if the cut beats its floor.
        """
        state = descent.state
        if descent.end is Pause.CROSSING and (cut := self._guide.crossing(state, state.cost)):
            return self.history.visit(cut, "reduction")
        if descent.end is Pause.PROGRESS and not self._can_cut_freely:
            return None  # So early, a lower rank can fit as well and still be too low.
        for point in self._proposals(state):
            floor = self._floors.over(len(point.s))
            is_open = floor == math.inf or state.problem.cost(point) < floor
            if is_open and (lower := self._trial(state, point)):
                return lower
        return None

    def _last_trial(self, state: RankState) -> RankState | None:
        """Last trial: the highest cut gets one before the end. Its floor may date from a trap."""
        for min_rank in range(state.rank - 1, 0, -1):
            if point := self._proposal(state, min_rank):
                is_refused = self._floors.was_refused(len(point.s), state.cost)
                return None if is_refused else self._trial(state, point)
        return None

    def _trial(self, state: RankState, point: Point) -> RankState | None:
        """Trials: a cut stands only if the lower rank comes to fit as well."""
        # A rise in cost that rounding or the gradient's tolerance cannot resolve is no rise.
        dropped = float(np.linalg.norm(state.point.s[len(point.s) :]))
        slack = self._guide.gauge.noise_in(state.cost) + state.min_gradient_norm * dropped
        goal = state.cost + slack
        start = self.history.visit(point, "trial reduction")
        if dropped <= 100 * EPSILON * state.point.s[0]:
            return start

        def test(now: RankState, costs: list[float]) -> End | None:
            stop = self._run.converged(costs, now.gradient_norm)
            if stop in (None, Stop.GRADIENT, Stop.CHANGE):  # The goal may lie beyond these.
                end = judge_trial(costs, goal) or self._run.limit()
                return end or (None if now.gradient_norm else stop)
            return stop

        trial = self._run_inner(start, TRIAL_HORIZON, test)
        if trial.end in (Pause.TRIAL_FITS, Stop.RESIDUAL):
            return trial.state
        self._floors.record(start.rank, trial.state.cost, refused_against=state.cost)
        self.history.add(state, "trial undone")
        return None

    def _proposals(self, state: RankState) -> Iterator[Point]:
        """The hook's cut, then its cut if that rank is too low, and so on."""
        min_rank = 1
        while point := self._proposal(state, min_rank):
            yield point
            min_rank = len(point.s) + 1

    def _proposal(self, state: RankState, min_rank: int) -> Point | None:
        hook = self._settings.reduction
        if hook is None or min_rank >= state.rank or self._run.limit():
            return None
        proposal = hook(replace(state, min_rank=min_rank))
        if proposal is None:
            return None
        point = _checked(proposal, state, range(1, state.rank), "reduction")
        return point if len(point.s) >= min_rank else None


def _is_worse_than_zero(state: RankState) -> bool:
    """Whether the point costs more than zero does, and is in no valley of its own."""
    return all(state.problem.cost(scaled(state.point, t)) < state.cost for t in (EPSILON, 1 / 2))


def _goes_on(end: End) -> bool:
    return isinstance(end, Pause) or end in _SOLVED + _STALLS


def _checked(proposal: Triple, state: RankState, ranks: range, kind: str) -> Point:
    (m, n), (u, s, vt) = state.problem.manifold.shape, proposal
    if len(s) not in ranks or (u.shape, vt.shape) != ((m, len(s)), (len(s), n)):
        raise ValueError(
            f"rank_{kind} must return None or a point (u, s, vt) of a {m} × {n} matrix with rank "
            f"{ranks.start} to {ranks.stop - 1}, got shapes {u.shape}, {s.shape}, {vt.shape}"
        )
    return truncate(proposal)
