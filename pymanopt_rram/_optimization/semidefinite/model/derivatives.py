"""The exact derivatives of the augmented Lagrangian at one point."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array

from ...constraints.term import PenaltyTerm
from .manifold import Factors, aligned
from .slack import Slack


class Derivatives:
    """The gradient is 2SY, and the Hessian takes V to the tangent part of 2SV + JᵀρJV.

    Attributes:
        multipliers: Those of all constraints: the next ones of `term`, and for the fixed
            constraints those that make the gradient tangent.
        slack: S for them.
    """

    def __init__(self, point: Factors, term: PenaltyTerm) -> None:
        self.point, self.term = point, term
        manifold, program = point.manifold, point.program
        penalised, fixed = program.penalised, program.fixed_rows
        self.multipliers = np.zeros(len(program.lower))
        self.multipliers[penalised.constraints] = weights = term.next_multipliers(point)
        coefficients = program.cost.copy()
        coefficients[penalised.entries] += penalised.transpose @ weights
        self.gradient = manifold.packing.times(program.pattern.derivative(coefficients), point.flat)

        shares = manifold.project(point, self.gradient)
        firsts = fixed.indptr[:-1]
        shares[program.pattern.is_diagonal[fixed.indices[firsts]]] /= 2
        self.multipliers[program.fixed.constraints] = -shares / fixed.data[firsts]
        coefficients[fixed.indices] -= np.repeat(shares, np.diff(fixed.indptr))
        self.slack = Slack(point, coefficients)

    @cached_property
    def penalties(self) -> Array:
        """ρ for each penalised constraint that is active, and 0 for the others."""
        return self.term.penalties * self.term.is_active(self.point)

    def hessian(self, shift: float = 0.0) -> Callable[[Array], Array]:
        """The Hessian plus `shift` times the identity."""
        point, manifold = self.point, self.point.manifold
        program, packing = manifold.program, manifold.packing
        penalised, offsets = program.penalised, packing.extended_offsets
        twice_s = self.slack.twice_shifted(shift)

        def apply(vector: Array) -> Array:
            move = packing.extended(vector)
            image = aligned(len(move))
            program.pattern.multiply(twice_s, offsets, move, image)
            if penalised.size:
                changes = penalised.matrix @ penalised.pattern.cross(offsets, point.extended, move)
                turn = penalised.pattern.derivative(
                    penalised.transpose @ (self.penalties * changes)
                )
                penalised.pattern.multiply(turn, offsets, point.extended, image, adds=True)
            image = packing.folded(image)
            manifold.project(point, image)
            return image

        return apply

    @cached_property
    def row_curvatures(self) -> Array:
        """About the Hessian's diagonal, as one number for each row of Y.

        Rows that the manifold ties together share theirs, so a tangent vector stays one if it is
        divided by them.
        """
        point, program = self.point, self.point.program
        curvatures = 2 * np.abs(self.slack.coefficients[program.diagonal])
        if program.penalised.size:
            ranks = zip(program.batches, point.manifold.ranks, strict=True)
            widths = np.concatenate([np.repeat(np.maximum(r, 1), b.size) for b, r in ranks])
            curvatures += self._of_penalties() / widths
        groups = program.fixed.groups[program.is_own]
        means = np.bincount(groups, curvatures)[groups] / np.bincount(groups)[groups]
        return means + (means.mean() / 10 or 1.0)

    def _of_penalties(self) -> Array:
        """The trace of JᵀρJ in each row, without the products of two entries of a constraint."""
        program = self.point.program
        pattern, squares = (
            program.penalised.pattern,
            self.point.entries[program.pattern.is_diagonal],
        )
        weights = (program.penalised.squares @ self.penalties) * (1 + pattern.is_diagonal)
        sums = np.bincount(pattern.rows, weights * squares[pattern.columns], pattern.size)
        sums += np.bincount(pattern.columns, weights * squares[pattern.rows], pattern.size)
        return sums[program.is_own]
