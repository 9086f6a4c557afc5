"""The public names of the plugin."""

from pymanopt_rram._support.runtime.threads import use_threads

from .constraints.constraint import Constraint
from .manifolds.fixed_rank import AdaptiveFixedRankEmbedded
from .optimizers.barzilai_borwein import BarzilaiBorweinNonmonotone
from .optimizers.line_search import ExactLineSearcher
from .rank.history import Record
from .rank.increase import NormalCorrection, TangentConeIncrease
from .rank.reduction import GapReduction, ThresholdReduction
from .rank.state import RankState
from .result import RankAdaptiveResult
from .semidefinite.problem import SemidefiniteProblem
from .wrapper import RankAdaptiveWrapper

__all__ = [
    "AdaptiveFixedRankEmbedded",
    "BarzilaiBorweinNonmonotone",
    "Constraint",
    "ExactLineSearcher",
    "GapReduction",
    "NormalCorrection",
    "RankAdaptiveResult",
    "RankAdaptiveWrapper",
    "RankState",
    "Record",
    "SemidefiniteProblem",
    "TangentConeIncrease",
    "ThresholdReduction",
    "use_threads",
]
