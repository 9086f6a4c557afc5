"""Lets pickles of earlier releases find the classes that have moved since."""

import sys
from functools import partial
from importlib import import_module
from types import ModuleType

# The path of each class today, and the modules that releases had it in. After a colon comes the
# name that it had there, if that was another.
_EARLIER_NAMES = {
    "AdaptiveFixedRankEmbedded": ["_core.manifold", "_manifold.fixed_rank"],
    "BarzilaiBorweinNonmonotone": ["_core.barzilai_borwein", "_optimizers.barzilai_borwein"],
    "Completion": ["_fit.completion", "_model.completion"],
    "ConvergenceWarning": ["_core.checks", "_runtime.checks"],
    "ExactLineSearcher": ["_core.line_search", "_optimizers.line_search"],
    "GapReduction": ["_rank.reduction"],
    "NormalCorrection": ["_rank.increase"],
    "RankAdaptiveResult": ["_rank.wrapper"],
    "RankAdaptiveWrapper": ["_rank.wrapper"],
    "Record": ["_rank.history"],
    "ReweightedShrinkage": ["_solvers.reweighted"],
    "TangentConeIncrease": ["_rank.increase"],
    "ThresholdReduction": ["_rank.reduction"],
    "UnderdeterminedWarning": ["_core.checks", "_runtime.checks"],
    "VariableProjection": ["_solvers.projection"],
    "datasets.Sample": ["_datasets.synthetic"],
    "_completion.entries.axes.Axes": ["_entries.ingest", "_entries.axes"],
    "_completion.model.fallback.Fallback": ["_fit.fallback", "_model.fallback"],
    "_completion.model.pattern.Pattern": ["_fit.completion", "_fit.pattern", "_model.pattern"],
    "_completion.model.postprocessing.Postprocessing": [
        "_fit.finish:Finish",
        "_model.postprocessing",
    ],
    "_completion.model.state.HeldOut": ["_fit.state", "_model.state"],
    "_completion.model.windows.Windows": ["_fit.reach:Reach", "_model.windows"],
    "_completion.solvers.model.Model": ["_solvers.model"],
    "_completion.solvers.model.Side": ["_solvers.model"],
    "_optimization.manifolds.points.Point": ["_core.factors", "_manifold.points"],
    "_optimization.manifolds.points.TangentVector": ["_core.factors", "_manifold.points"],
    "_optimization.optimizers.pymanopt_internals.ConvergenceResult": [
        "_core.pymanopt_internals",
        "_optimizers.pymanopt_internals",
    ],
    "_optimization.rank.flowchart.Settings": ["_rank.flowchart"],
    "_optimization.rank.default_increase.DefaultIncrease": ["_rank.wrapper:_DefaultIncrease"],
}


def register_earlier_modules() -> None:
    """Stand in for each earlier module. A class is imported only when a pickle asks for it."""
    contents: dict[str, dict[str, str]] = {}
    for path, places in _EARLIER_NAMES.items():
        for place in places:
            module, _, other_name = place.partition(":")
            contents.setdefault(module.partition(".")[0], {})
            contents.setdefault(module, {})[other_name or path.rpartition(".")[2]] = path
    for module, paths in contents.items():
        stand_in = ModuleType(f"{__package__}.{module}")
        vars(stand_in)["__getattr__"] = partial(_find, paths)
        sys.modules[stand_in.__name__] = stand_in


def _find(paths: dict[str, str], name: str) -> object:
    if name not in paths:
        raise AttributeError(name)
    module, _, name = f"{__package__}.{paths[name]}".rpartition(".")
    return getattr(import_module(module), name)
