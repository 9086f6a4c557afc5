"""The names that `pymanopt_rram` exports."""

from ._frames.fill import fill
from ._manifold.fixed_rank import AdaptiveFixedRankEmbedded
from ._model.completion import Completion
from ._optimizers.barzilai_borwein import BarzilaiBorweinNonmonotone
from ._optimizers.line_search import ExactLineSearcher
from ._rank.history import Record
from ._rank.increase import NormalCorrection, TangentConeIncrease
from ._rank.reduction import GapReduction, ThresholdReduction
from ._rank.state import RankState
from ._rank.wrapper import RankAdaptiveResult, RankAdaptiveWrapper
from ._runtime.checks import ConvergenceWarning, UnderdeterminedWarning
from ._runtime.threads import use_threads
from ._selection.complete import complete
from ._solvers.problem import CompletionProblem
from ._solvers.projection import VariableProjection
from ._solvers.reweighted import ReweightedShrinkage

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
