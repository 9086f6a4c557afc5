"""The names that `pymanopt_rram` exports."""

from ._completion.frames.fill import fill
from ._completion.model.completion import Completion
from ._completion.selection.complete import complete
from ._completion.solvers.problem import CompletionProblem
from ._completion.solvers.projection import VariableProjection
from ._completion.solvers.reweighted import ReweightedShrinkage
from ._optimization.manifolds.fixed_rank import AdaptiveFixedRankEmbedded
from ._optimization.optimizers.barzilai_borwein import BarzilaiBorweinNonmonotone
from ._optimization.optimizers.line_search import ExactLineSearcher
from ._optimization.rank.history import Record
from ._optimization.rank.increase import NormalCorrection, TangentConeIncrease
from ._optimization.rank.reduction import GapReduction, ThresholdReduction
from ._optimization.rank.state import RankState
from ._optimization.rank.wrapper import RankAdaptiveResult, RankAdaptiveWrapper
from ._support.runtime.checks import ConvergenceWarning, UnderdeterminedWarning
from ._support.runtime.threads import use_threads

__all__ = [
    "AdaptiveFixedRankEmbedded",
    "BarzilaiBorweinNonmonotone",
    "Completion",
    "CompletionProblem",
    "ConvergenceWarning",
    "ExactLineSearcher",
    "GapReduction",
    "NormalCorrection",
    "RankAdaptiveResult",
    "RankAdaptiveWrapper",
    "RankState",
    "Record",
    "ReweightedShrinkage",
    "TangentConeIncrease",
    "ThresholdReduction",
    "UnderdeterminedWarning",
    "VariableProjection",
    "complete",
    "fill",
    "use_threads",
]
