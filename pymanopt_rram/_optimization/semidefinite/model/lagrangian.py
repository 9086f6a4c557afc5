"""The augmented Lagrangian of one round, as the problem that the flowchart runs on."""

import copy
from collections.abc import Callable
from typing import Self

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array
from pymanopt_rram._support.algebra.factorisations import EPSILON

from ...constraints.term import PenaltyTerm
from ...manifolds.geometries.layout import Rank
from ...manifolds.geometries.scales import Scales
from ...manifolds.points import Part
from ...problems.derivatives import Remembered
from ...problems.rank_problem import Factor, WholeProblem
from ...rank.state import State
from .block_view import block_factors
from .derivatives import Derivatives
from .manifold import Factors
from .preconditioners import Jacobi


class Lagrangian(WholeProblem[Part]):
    """The cost plus `term`, with the scales that hold near `start`.

    Attributes:
        derivatives: Gives those at a point.
    """

    is_semidefinite = True

    def __init__(self, term: PenaltyTerm, start: Factors) -> None:
        self.term, self.manifold, self.program = term, start.manifold, start.program
        self.derivatives = Remembered[Factors, Derivatives](
            lambda point: Derivatives(point, term), 2
        )
        self._start, size = start, start.size
        terms = np.abs(self.program.cost) @ np.abs(start.entries)
        terms += np.linalg.norm(term.next_multipliers(start)) * size**2
        steepness = size * (2 + float(term.penalties[0]) * size**2)
        self._scales = Scales(size, steepness, cost_noise=50 * EPSILON * float(terms))

    def start(self, given: Factors | None, bound: Rank) -> tuple[Factors, bool]:
        return given or self._start, True

    @property
    def scales(self) -> Scales:
        return self._scales

    @property
    def cost(self) -> Callable[[Factors], float]:
        return lambda point: point.cost + self.term.cost(point)

    def shown_cost(self, point: Factors, cost: float) -> float:
        return float(self.program.norms[0]) * point.cost

    def riemannian_gradient(self, point: Factors) -> Array:
        return self.derivatives(point).gradient

    def riemannian_hessian(self, point: Factors, tangent_vector: Array) -> Array:
        return self.derivatives(point).hessian()(tangent_vector)

    def preconditioner(self, point: Factors, vector: Array) -> Array:
        return Jacobi(self.derivatives(point), 0.0)(vector)

    def rank_of(self, point: Factors) -> Rank:
        return point.manifold.users_rank

    def at_rank_of(self, point: Factors) -> Self:
        sibling = copy.copy(self)
        sibling.manifold = point.manifold
        return sibling

    def factors(self, point: Factors) -> list[Factor]:
        return block_factors(self, point)


def lagrangian_of(state: State) -> Lagrangian:
    assert isinstance(state.problem, Lagrangian)
    return state.problem
