"""The names that `pymanopt_rram` exports."""

from pymanopt_rram._optimization.manifolds.fixed_rank import AdaptiveFixedRankEmbedded
from pymanopt_rram._optimization.optimizers.barzilai_borwein import BarzilaiBorweinNonmonotone
from pymanopt_rram._optimization.optimizers.line_search import ExactLineSearcher
from pymanopt_rram._optimization.rank.history import Record
from pymanopt_rram._optimization.rank.increase import NormalCorrection, TangentConeIncrease
from pymanopt_rram._optimization.rank.reduction import GapReduction, ThresholdReduction
from pymanopt_rram._optimization.rank.state import RankState
from pymanopt_rram._optimization.rank.wrapper import RankAdaptiveResult, RankAdaptiveWrapper
from pymanopt_rram._support.runtime.checks import ConvergenceWarning, UnderdeterminedWarning
from pymanopt_rram._support.runtime.threads import use_threads

from .frames.fill import fill
from .model.completion import Completion
from .selection.complete import complete
from .solvers.problem import CompletionProblem
from .solvers.projection import VariableProjection
from .solvers.reweighted import ReweightedShrinkage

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
