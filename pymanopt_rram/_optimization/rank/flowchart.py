"""The loop of the paper's Figure 1. A policy fills in its boxes."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from pymanopt.optimizers.optimizer import Optimizer

from .changes import Hook
from .descent import Descender
from .inner_run import Descent
from .state import RankState, State


@dataclass(frozen=True)
class Settings:
    """The wrapper's arguments. `inner_arguments` are those for the inner optimizer's `run`."""

    optimizer: Optimizer
    inner_iterations: int
    increase: Hook | None
    reduction: Hook | None
    callback: Callable[[RankState], object] | None
    # These have defaults, for the wrappers that were pickled before they existed.
    optimizer_is_named: bool = True
    target_cost: float | None = None
    max_duality_gap: float | None = None
    tolerance: float | None = None
    inner_arguments: tuple[tuple[str, float], ...] = ()


class Steps(Protocol):
    """The boxes of the flowchart. A change of rank gives the state at the new rank, or None."""

    @property
    def descender(self) -> Descender: ...

    def reduce(self, descent: Descent) -> State | None: ...

    def increase(self, descent: Descent) -> State | None: ...

    def is_finished(self, descent: Descent) -> bool: ...

    def last_trial(self, descent: Descent) -> State | None: ...


def follow_flowchart(
    steps: Steps, descent: Descent, gives_up: Callable[[Descent], bool] = lambda _: False
) -> Descent:
    """After each descent, reduce the rank at a large gap, or else increase it, or else go on."""
    while not (descent.is_cut_short or gives_up(descent)):
        changed = steps.reduce(descent) or steps.increase(descent)
        if not changed and steps.is_finished(descent):
            changed = steps.last_trial(descent)
            if not changed:
                break
        descent = steps.descender.begin(changed) if changed else steps.descender.resume(descent)
    return descent
