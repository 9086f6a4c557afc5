"""The flowchart's changes of rank: the hooks propose, and the cost decides."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import pairwise

from pymanopt_rram._support.algebra.factorisations import EPSILON

from ..manifolds.geometries.layout import as_tuple
from ..manifolds.points import AnyPoint, Point, Triple, truncate
from ..verdict.stop import Stop
from .descent import Descender
from .floors import Floors
from .history import History
from .inner_run import Descent, End, Pause
from .state import HookState, RankState, State, hook_states

Hook = Callable[[RankState], Triple | None]

# A trial goes on while its pace over the last few iterations would reach its goal in time.
_PACE_WINDOW, _TRIAL_HORIZON = 6, 300
# The last trial nearly always fails, and is judged sooner if its steps are already slowing down.
_SHORT_WINDOW = 2


class RankChanges:
    """The changes of one search. Most methods give the state at the new rank, or None.

    Args:
        increase: The hook, or None.
        reduction: Likewise.
        descender: Runs the trials.
        history: Gets every state.
        cuts_early: Whether to cut before descent has settled.
        floors: What earlier searches have learnt of the ranks. This one adds to it.

    Attributes:
        declined_at: The last point at which the increase was asked, and proposed nothing.
    """

    def __init__(
        self,
        increase: Hook | None,
        reduction: Hook | None,
        descender: Descender,
        history: History,
        cuts_early: bool,
        floors: Floors,
    ) -> None:
        self._increase, self._reduction = increase, reduction
        self._descender, self._history, self._run = descender, history, history.run
        self._cuts_early, self.floors = cuts_early, floors
        self.declined_at: AnyPoint | None = None

    def first_cut(self, start: State) -> Descent:
        """Descend from a rough start, with the paper's unconditional cut as soon as a gap shows."""

        def proposal(state: State) -> AnyPoint | None:
            point = next(self._cuts(state), None)
            return point if point is not None and math.isfinite(state.problem.cost(point)) else None

        def gap_shows(state: State, costs: list[float]) -> Pause | None:
            return None if proposal(state) is None else Pause.GAP

        descent = self._descender.begin(start, gap_shows)
        if descent.end is Pause.GAP and (point := proposal(descent.state)) is not None:
            return self._descender.begin(self._history.visit(point, "first reduction"))
        return descent

    def may_rise(self, state: State) -> bool:
        """The rank rises again only if the cost has fallen since it last rose from this rank."""
        floor = self.floors.at(state.rank) - state.problem.scales.noise_in(state.cost)
        return state.cost < floor and state.rank != state.max_rank and self._increase is not None

    def increase(self, descent: Descent) -> State | None:
        """Algorithm 2, or the user's hook, on the factor that gains most by it.

        Our addition is that descent comes first. A step rule can leave a small gradient far from
        the minimum, which passes the paper's test. So the rank stays while descent gains more.
        """
        state = descent.state
        if descent.end is Stop.RESIDUAL or not self.may_rise(state):
            return None
        gain = descent.recent_gain if descent.end is Pause.BUDGET else 0.0
        # No increase could gain that much on a sum of squares. For other costs, it is a delay.
        if gain > abs(state.cost):
            return None
        points = self._higher_points(_as_stationary_if_at_rest(descent))
        self.declined_at = None if points else state.point
        costs = [state.problem.cost(point) for point in points]
        if not points or not min(costs) < (state.cost - gain if gain else math.inf):
            return None
        self.floors.record(state.rank, state.cost)
        return self._history.visit(points[costs.index(min(costs))], "increase")

    def reduce(self, descent: Descent, only_if_free: bool = False) -> State | None:
        """Algorithm 3, or the user's hook. Our addition is that the cut is only a trial.

        A rank that has been found too low is tried again only if the cut is below its floor. With
        `only_if_free`, a cut must lower the cost at once.
        """
        state, problem = descent.state, descent.state.problem
        if descent.end is Pause.PROGRESS and not self._cuts_early:
            return None  # Before descent has settled, a rank that is too low can fit as well.
        highest = state.cost if only_if_free else math.inf
        for point in self._cuts(state):
            is_open = problem.cost(point) < min(self.floors.over(problem.rank_of(point)), highest)
            if is_open and (lower := self._trial(state, point)):
                return lower
        return None

    def last_trial(self, state: State) -> State | None:
        """Our addition: before the end, the mildest cut of each factor gets a trial.

        Its floor does not count, because the earlier run at that rank may have ended in a local
        minimum.
        """
        for factor, seen in hook_states(state):
            cuts = (
                self._cut(seen, min_rank) for min_rank in reversed(range(seen.min_rank, seen.rank))
            )
            if svd := next(filter(None, cuts), None):
                point = factor.whole(svd)
                is_refused = self.floors.was_refused(state.problem.rank_of(point), state.cost)
                if not is_refused and (lower := self._trial(state, point, is_last=True)):
                    return lower
        return None

    def _cuts(self, state: State) -> Iterator[AnyPoint]:
        """For each factor: the hook's cut, then its cut if that rank is too low, and so on."""
        for factor, seen in hook_states(state):
            min_rank = seen.min_rank
            while svd := self._cut(seen, min_rank):
                yield factor.whole(svd)
                min_rank = len(svd.s) + 1

    def _trial(self, state: State, point: AnyPoint, is_last: bool = False) -> State | None:
        """A cut stands only if the lower rank comes to fit as well."""
        if not math.isfinite(state.problem.cost(point)):
            return None
        tolerances, scales = self._history.tolerances, state.problem.scales
        goal = state.cost + tolerances.slack(scales, state.cost)
        start = self._history.visit(point, "trial reduction")
        if _drops_only_rounding(state, start):
            return start

        def test(now: State, costs: list[float]) -> End | None:
            stop = tolerances.reached(costs, now.gradient_norm, scales)
            if stop in (None, Stop.GRADIENT, Stop.CHANGE):  # The cost can still fall.
                window = _SHORT_WINDOW if is_last and _slows_at_once(costs) else _PACE_WINDOW
                end = _end_of_trial(costs, goal, window) or self._run.limit()
                return end or (None if now.gradient_norm else stop)
            return stop

        trial = self._descender.until(start, _TRIAL_HORIZON, test)
        if trial.end in (Pause.TRIAL_FITS, Stop.RESIDUAL):
            return trial.state
        self.floors.record(start.rank, trial.state.cost, refused_against=state.cost)
        self._history.add(state, "trial undone")
        return None

    def _higher_points(self, state: State) -> list[AnyPoint]:
        points = []
        for factor, seen in hook_states(state):
            ranks = range(seen.rank + 1, seen.max_rank + 1)
            if ranks and self._increase and (proposal := self._increase(seen)) is not None:
                points.append(factor.whole(_checked(proposal, seen, ranks, "increase")))
        return points

    def _cut(self, state: HookState, min_rank: int) -> Point | None:
        if self._reduction is None or min_rank >= state.rank or self._run.limit():
            return None
        proposal = self._reduction(replace(state, min_rank=min_rank))
        if proposal is None:
            return None
        point = _checked(proposal, state, range(1, state.rank), "reduction")
        return point if len(point.s) >= min_rank else None


def _as_stationary_if_at_rest(descent: Descent) -> State:
    """The state for the increase. Our addition is that a gradient at rest counts as 0.

    That bypasses the ε of the paper's test, which would else end a run at too low a rank: rounding,
    a stalled line search or a kink can each keep the gradient from falling any further.
    """
    state = descent.state
    is_stationary = descent.is_at_rest or state.problem.scales.has_kink
    return replace(state, gradient_norm=0.0) if is_stationary else state


def _slows_at_once(costs: list[float]) -> bool:
    """Whether the first steps have all gained, and each less than the one before."""
    gains = [before - after for before, after in pairwise(costs)]
    return len(gains) > 1 and all(0 < later < earlier for earlier, later in pairwise(gains))


def _end_of_trial(costs: list[float], goal: float, window: int) -> Pause | None:
    """Whether a trial has reached its goal, or is too slow ever to."""
    lowest = min(costs)
    if lowest <= goal:
        return Pause.TRIAL_FITS
    if len(costs) <= window:
        return None
    pace = (min(costs[:-window]) - lowest) / window
    within_reach = lowest - pace * (_TRIAL_HORIZON - len(costs)) <= goal
    return None if within_reach else Pause.TRIAL_HOPELESS


def _drops_only_rounding(state: State, cut: State) -> bool:
    spectra = (factor.point.s for factor in state.problem.factors(state.point))
    pairs = zip(spectra, as_tuple(cut.rank), strict=True)
    return all(s[rank:].sum() <= 100 * EPSILON * s[:1].sum() for s, rank in pairs)


def _checked(proposal: Triple, state: HookState, ranks: range, kind: str) -> Point:
    (m, n), (u, s, vt) = state.problem.manifold.shape, proposal
    if len(s) not in ranks or (u.shape, vt.shape) != ((m, len(s)), (len(s), n)):
        raise ValueError(
            f"rank_{kind} must return None or a point (u, s, vt) of a {m} × {n} matrix with rank "
            f"{ranks.start} to {ranks.stop - 1}, got shapes {u.shape}, {s.shape}, {vt.shape}"
        )
    return truncate(proposal)
