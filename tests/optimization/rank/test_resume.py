"""A search that is resumed keeps what it has learnt."""

from pymanopt_rram import RankAdaptiveWrapper
from pymanopt_rram._optimization.optimizers.pymanopt_internals import Run
from pymanopt_rram._optimization.problems.any_rank import AnyRankProblem
from pymanopt_rram._optimization.rank.flowchart import RankSearch
from pymanopt_rram._optimization.rank.history import History

from ..embedded_problems import make_case


def test_a_failed_trial_is_not_repeated():
    wrapper, problem = RankAdaptiveWrapper(verbosity=0), make_case("soft-impute").pose()
    any_rank = AnyRankProblem(problem)
    history = History(Run(wrapper, problem, {}), any_rank, any_rank.layout.bound, None)
    search = RankSearch(wrapper._settings, {}, history, any_rank.start(None, history.max_rank)[0])
    solution, done = search.solve(True).state.point, len(history.records)

    outcome = search.resume(solution)
    assert outcome.stop.converged
    assert outcome.state.point is solution
    assert [record.reason for record in history.records[done:]] == [None]
    afresh = wrapper.run(problem, initial_point=solution, warm_start=True)
    assert "trial undone" in [record.reason for record in afresh.history]
