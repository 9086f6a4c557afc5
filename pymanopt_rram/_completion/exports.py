"""The public names of completion."""

from pymanopt_rram._support.runtime.checks import ConvergenceWarning, UnderdeterminedWarning

from .frames.draw_fills import draw_fills
from .frames.fill import fill
from .model.completion import Completion
from .selection.complete import complete
from .solvers.problem import CompletionProblem
from .solvers.projection import VariableProjection
from .solvers.reweighted import ReweightedShrinkage

__all__ = [
    "Completion",
    "CompletionProblem",
    "ConvergenceWarning",
    "ReweightedShrinkage",
    "UnderdeterminedWarning",
    "VariableProjection",
    "complete",
    "draw_fills",
    "fill",
]
