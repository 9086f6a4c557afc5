"""The choices that a user can make for a fit."""

from dataclasses import dataclass
from typing import Literal

METHODS = ("auto", "rram", "reweighted", "bayes")
SCALES = ("auto", "linear", "log")
ORDERS = {"rows": (0,), "columns": (1,), "both": (0, 1)}


def axes_of(ordered: str | Literal[False]) -> tuple[int, ...]:
    """The axes that a value of `ordered` names. "auto" and False name none."""
    return ORDERS.get(ordered or "", ())


@dataclass(frozen=True)
class Options:
    """As the arguments of `complete`."""

    method: str
    max_rank: int | None
    scale: str
    ordered: str | Literal[False]

    def __post_init__(self) -> None:
        choices = {"method": METHODS, "scale": SCALES, "ordered": ("auto", False, *ORDERS)}
        for name, allowed in choices.items():
            if (value := getattr(self, name)) not in allowed:
                raise ValueError(f"{name} must be one of {allowed}, got {value!r}")

    @property
    def names_more(self) -> bool:
        """Whether the user asks for more than a plain low-rank model."""
        return self.scale == "log" or self.ordered in ORDERS
