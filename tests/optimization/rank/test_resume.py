"""A search that goes on from an earlier one keeps what that has learnt."""

from pymanopt_rram import RankAdaptiveWrapper
from pymanopt_rram._optimization.optimizers.pymanopt_internals import Run
from pymanopt_rram._optimization.optimizers.tolerances import Tolerances
from pymanopt_rram._optimization.problems.any_rank import AnyRankProblem
from pymanopt_rram._optimization.rank.general_policy import GeneralPolicy
from pymanopt_rram._optimization.rank.history import History
from pymanopt_rram._optimization.rank.search import search_from_start, search_onward

from ..embedded_problems import make_case


def test_a_failed_trial_is_not_repeated():
    wrapper, problem = RankAdaptiveWrapper(verbosity=0), make_case("soft-impute").pose()
    any_rank = AnyRankProblem(problem)
    run = Run(wrapper, problem, {})
    history = History(run, any_rank, any_rank.layout.bound, None, Tolerances())
    start = any_rank.start(None, history.max_rank)[0]
    policy = GeneralPolicy.starting_at(start, wrapper._settings, history)
    first, policy = search_from_start(policy, start, is_warm=True)
    solution, done = first.state.point, len(history.records)

    floors = policy.changes.floors.carried_over(first.state.rank)
    outcome = search_onward(policy.continued(history, floors), solution)
    assert (outcome.is_stationary, outcome.doubt) == (True, None)
    assert outcome.state.point is solution
    assert [record.reason for record in history.records[done:]] == [None]
    afresh = wrapper.run(problem, initial_point=solution, warm_start=True)
    assert "trial undone" in [record.reason for record in afresh.history]
