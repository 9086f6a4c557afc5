"""Rank-adaptive low-rank optimisation and matrix completion for Pymanopt."""

from ._core.barzilai_borwein import BarzilaiBorweinNonmonotone
from ._core.checks import ConvergenceWarning, UnderdeterminedWarning
from ._core.line_search import ExactLineSearcher
from ._core.manifold import AdaptiveFixedRankEmbedded
from ._core.threads import use_threads
from ._fit.complete import complete
from ._fit.completion import Completion
from ._rank.history import Record
from ._rank.increase import NormalCorrection, TangentConeIncrease
from ._rank.reduction import GapReduction, ThresholdReduction
from ._rank.state import RankState
from ._rank.wrapper import RankAdaptiveResult, RankAdaptiveWrapper
from ._solvers.problem import CompletionProblem
from ._solvers.reweighted import ReweightedShrinkage

__version__ = "0.1.0"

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
    "complete",
    "use_threads",
]
