"""A damped Newton step with the exact Hessian, and an exact step length."""

import numpy as np
from numpy.polynomial import polynomial

from pymanopt_rram._support.algebra.arrays import Array
from pymanopt_rram._support.algebra.univariate import minimise_along

from ...constraints.newton import MOST_PRODUCTS, Step, conjugate_gradients
from ...manifolds.points import Part
from ...optimizers.stepping import CountedProblem, Iterate
from ..model.derivatives import Derivatives
from ..model.lagrangian import Lagrangian
from ..model.manifold import Factors, factors_in
from ..model.preconditioners import Jacobi, Woodbury
from ..model.program import Program
from ..model.schur import SchurComplement

# With fewer products in a step, the Schur complement cannot save much.
_FEW_PRODUCTS = 20
# The most numbers in it and in the dense blocks that it is made of.
_MOST_NUMBERS = 3e7


class NewtonStep:
    """The steps of one run. Once conjugate gradients have been slow, it uses `Woodbury`."""

    def __init__(self, program: Program) -> None:
        self._program = program
        self._schur: SchurComplement | None = None
        self._products_without_end = 0

    @np.errstate(all="ignore")  # A singular system can overflow. Its step is then 0.
    def __call__(self, problem: CountedProblem, now: Iterate, shift: float) -> Step:
        assert isinstance(problem.problem, Lagrangian)
        at, before = problem.problem.derivatives(factors_in(now)), problem.run.cost_evaluations
        inverse = Woodbury(at, shift, self._schur) if self._schur else Jacobi(at, shift)
        operators: tuple[Part, Part] = at.hessian(shift), inverse
        move, bend = np.asarray(conjugate_gradients(problem, now, *operators)), None
        if isinstance(inverse, Woodbury):
            correction = inverse.correction(move)
            bend = correction if correction @ correction < move @ move else None
        else:
            self._weigh(at.point, problem.run.cost_evaluations - before)
        return _exact_step(problem, now, at, move, bend)

    def _weigh(self, point: Factors, products: int) -> None:
        """Switch once the products for one solution have cost more than a factorisation would."""
        self._products_without_end = total = self._products_without_end + products
        if products < MOST_PRODUCTS:
            self._products_without_end = 0
        work = total * _work_of_product(point)
        if total >= _FEW_PRODUCTS and work > _work_of_schur(self._program):
            self._schur = SchurComplement(self._program)


def _work_of_product(point: Factors) -> float:
    """In multiplications of a sparse loop. Dense ones count an eighth, and calls count too."""
    program, packing = point.program, point.manifold.packing
    entries = len(program.pattern) + 2 * len(program.penalised.pattern)
    per_column = entries * packing.size / len(program.units)
    return 4e4 + per_column + 2 * program.penalised.matrix.nnz + 5 * packing.size


def _work_of_schur(program: Program) -> float:
    count, batches = len(program.lower), program.batches
    numbers = count**2 + 4 * sum(each.count * each.extended_size**2 for each in batches)
    if numbers > _MOST_NUMBERS or not program.penalised.size:
        return np.inf
    dense = count**3 / 3 + sum(10 * each.count * each.size**3 for each in batches)
    return dense / 8 + count * (program.constraints.nnz + 8 * len(program.pattern)) / 4


def _exact_step(
    problem: CountedProblem, now: Iterate, at: Derivatives, move: Array, bend: Array | None
) -> Step:
    """Along t·move + t²·bend, the Lagrangian is a polynomial in t.

    That does not hold once a bound turns active, nor far along a sphere. So the cost decides.
    """
    found = {0.0: (now.point, now.cost)}

    def cost_at(step: float) -> float:
        shift = step * move if bend is None else step * move + step**2 * bend
        point = problem.manifold.retraction(now.point, shift)
        found[step] = point, problem.evaluate(point)
        return found[step][1]

    coefficients = _polynomial_along(at, move, bend)
    if not (np.isfinite(coefficients).all() and coefficients[1] < 0):
        return 0.0, *found[0.0]
    longest = max(at.point.size, at.point.program.size**0.5) / float(move @ move) ** 0.5
    # A leading coefficient that has nearly underflowed would give infinite roots.
    slopes = polynomial.polytrim(polynomial.polyder(coefficients), -1e-200 * coefficients[1])
    roots = np.roots(slopes[::-1]).real
    steps = np.append(roots[(roots > 0) & (roots < longest)], longest)
    changes = polynomial.polyval(steps, coefficients)
    step = float(steps[changes.argmin()])
    if not cost_at(step) <= now.cost + changes.min() / 2 + problem.cost_noise:
        step = minimise_along(
            cost_at, now.cost, coefficients[1], min(step / 2, 1), problem.cost_noise
        )
    return step, *found[step]


def _polynomial_along(at: Derivatives, move: Array, bend: Array | None) -> Array:
    """Its coefficients, from the constant upwards."""
    program, packing = at.point.program, at.point.manifold.packing
    pattern, offsets, penalised = program.pattern, packing.extended_offsets, program.penalised
    y, v = at.point.extended, packing.extended(move)
    of_x = [
        pattern.cross(offsets, y, v) if penalised.size else 0 * program.cost,
        pattern.square(offsets, v),
    ]
    if bend is not None:
        w = packing.extended(bend)
        of_x[1] += pattern.cross(offsets, y, w)
        of_x += [pattern.cross(offsets, v, w), pattern.square(offsets, w)]
    degree = len(of_x)
    coefficients = np.zeros(2 * degree + 1)
    coefficients[1] = at.gradient @ move
    coefficients[2 : degree + 1] = [at.slack.coefficients @ each for each in of_x[1:]]
    changes = np.array([penalised.matrix @ each[penalised.entries] for each in of_x])
    for power, products in enumerate(changes * at.penalties @ changes.T / 2, 2):
        coefficients[power : power + degree] += products
    return coefficients
