"""One search: the flowchart from a start to its examined end, with two second chances."""

from collections.abc import Callable

from pymanopt_rram._support.algebra.factorisations import EPSILON

from ..manifolds.points import AnyPoint, scaled
from .floors import Floors
from .flowchart import follow_flowchart
from .inner_run import Descent, Pause
from .outcome import Outcome
from .policy import Policy
from .state import State


def search_from_start(policy: Policy, point: AnyPoint, is_warm: bool) -> tuple[Outcome, Policy]:
    """The outcome, and the policy that has reached it.

    A bad start is given up for the problem's own, and a search that ends above an earlier iterate
    goes on from there.
    """
    history = policy.history
    start = history.visit(point)
    is_suspect = not is_warm and policy.cuts_early and _is_worse_than_zero(start)
    descent = _follow(policy, start, is_warm, _leads_nowhere if is_suspect else lambda _: False)
    if isinstance(descent.end, Pause):
        point, is_warm = history.problem.start(None, start.max_rank)
        policy = policy.continued(history, Floors())
        descent = _follow(policy, history.visit(point, "second start"), is_warm)
    if not descent.is_cut_short and (lower := policy.lower_than(descent.state)):
        policy = policy.continued(history, Floors())
        descent = _follow(policy, history.visit(lower.point, "back to the best"), True)
    return policy.conclude(descent), policy


def search_onward(policy: Policy, point: AnyPoint) -> Outcome:
    """A search from a point near the last one, whose scales still hold."""
    descent = policy.descender.begin(policy.history.visit(point))
    return policy.conclude(follow_flowchart(policy, descent))


def _follow(
    policy: Policy,
    start: State,
    is_warm: bool,
    gives_up: Callable[[Descent], bool] = lambda _: False,
) -> Descent:
    """Unless the start is warm, it gets the paper's first, unconditional reduction."""
    start = policy.descender.measured(start)
    if policy.cuts_early and not is_warm:
        return follow_flowchart(policy, policy.changes.first_cut(start), gives_up)
    return follow_flowchart(policy, policy.descender.begin(start), gives_up)


def _is_worse_than_zero(state: State) -> bool:
    """Whether the cost is lower both with some factor at zero, and with it at half its size."""
    goal = state.cost - state.problem.scales.noise_in(state.cost)
    return any(
        all(factor.problem.cost(scaled(factor.point, t)) < goal for t in (EPSILON, 1 / 2))
        for factor in state.problem.factors(state.point)
        if factor.point.s.size
    )


def _leads_nowhere(descent: Descent) -> bool:
    """Whether to leave a start that was worse than zero for the problem's own.

    The error of such a start can hide in cells that the cost does not see, and show no gap.
    """
    if descent.end is Pause.BUDGET:
        return descent.recent_gain < 100 * abs(descent.state.cost)
    return descent.end is Pause.PROGRESS and _is_worse_than_zero(descent.state)
