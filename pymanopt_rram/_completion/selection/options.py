"""The choices that a user can make for a fit."""

import math
from dataclasses import dataclass
from typing import Literal

from pymanopt_rram._support.runtime.checks import check_range, positive_integer

from ..model.completion import Completion

METHODS = ("auto", "rram", "reweighted", "bayes")
SCALES = ("auto", "linear", "log")
ORDERS = {"rows": (0,), "columns": (1,), "both": (0, 1)}


def axes_of(ordered: str | Literal[False]) -> tuple[int, ...]:
    """The axes that a value of `ordered` names. "auto" and False name none."""
    return ORDERS.get(ordered or "", ())


@dataclass(frozen=True)
class Options:
    """As the arguments of `complete`."""

    max_rank: int | None
    method: str
    random_state: object
    weights: object
    scale: str
    bounds: object
    ordered: str | Literal[False]
    shape: tuple[int, int] | None
    duplicates: str
    max_time: float | None
    initial: Completion | None
    progress: bool

    def __post_init__(self) -> None:
        if self.max_rank is not None:
            positive_integer("max_rank", self.max_rank)
        choices = {"method": METHODS, "scale": SCALES, "ordered": ("auto", False, *ORDERS)}
        for name, allowed in choices.items():
            if (value := getattr(self, name)) not in allowed:
                raise ValueError(f"{name} must be one of {allowed}, got {value!r}")
        if self.initial is not None and not isinstance(self.initial, Completion):
            raise TypeError(f"initial must be a Completion, got {type(self.initial).__name__}")
        check_range("max_time", self.seconds, 0, math.inf, closed=True)

    @property
    def seconds(self) -> float:
        """How long the fit may take."""
        return math.inf if self.max_time is None else self.max_time

    @property
    def names_more(self) -> bool:
        """Whether the user asks for more than a plain low-rank model."""
        return self.scale == "log" or self.ordered in ORDERS
