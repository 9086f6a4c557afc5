"""Descent on a program whose only constraints keep small groups of rows on spheres.

With the other rows held, the best place for such a group is known. A sweep takes each group there
in turn, which is the mixing method of Wang, Chang and Kolter (2017). Here each goes some way past
that place, as in successive over-relaxation. The cost still falls, and in far fewer sweeps.
"""

import math

import numpy as np

from ...optimizers.stepping import CountedProblem, Iterate, Steps
from ..data.entries import largest_by
from ..model import kernels
from ..model.manifold import Factors, factors_in
from ..model.program import Program

# After k sweeps, a group overshoots by k / (k + this) of its move. That suits ever slower errors.
_DAMPING = 15
# An iteration has at least so many sweeps, and this share of those so far, but no more work than so
# many multiplications.
_LEAST_SWEEPS, _SHARE, _WORK = 10, 1 / 4, 3e8
# Errors that outlast so many sweeps are left to Newton's method.
_MOST_SWEEPS = 3000
_LARGEST_GROUP = 8


def suits_sweeps(program: Program) -> bool:
    """Every row must be on a small sphere, and no entry of C may join two rows of one."""
    fixed, pattern = program.fixed, program.pattern
    if program.penalised.size or len(fixed.rows) != len(program.is_own):
        return False
    is_inside = fixed.groups[pattern.rows] == fixed.groups[pattern.columns]
    return bool(
        np.diff(fixed.starts).max() <= _LARGEST_GROUP and np.all(is_inside == pattern.is_diagonal)
    )


class Sweeps:
    """Those of one run."""

    def __init__(self, program: Program) -> None:
        self._program, self._count = program, 0
        # A multiple of the identity on a sphere changes nothing. With this one, no move can ascend.
        diagonal, groups = program.cost[program.diagonal], program.fixed.groups
        above = diagonal - diagonal.min()
        coefficients = program.cost.copy()
        coefficients[program.diagonal] = above - largest_by(groups, above, len(groups))[groups]
        self._downhill = program.pattern.derivative(-coefficients)

    @property
    def have_crawled(self) -> bool:
        return self._count >= _MOST_SWEEPS

    def __call__(self, problem: CountedProblem, now: Iterate) -> Steps:
        point = factors_in(now)
        manifold, pattern, fixed = point.manifold, self._program.pattern, self._program.fixed
        room = np.empty(_LARGEST_GROUP * max(manifold.packing.widths))
        most = math.ceil(_WORK / len(self._downhill) / max(manifold.packing.widths))
        while True:
            count = min(max(_LEAST_SWEEPS, int(_SHARE * self._count)), most)
            done, flat = self._count + np.arange(count), manifold.packing.empty()
            flat[:] = point.flat
            kernels.sweep(
                (pattern.starts, pattern.neighbours, self._downhill),
                (fixed.starts, fixed.rows),
                manifold.packing.offsets,
                done / (done + _DAMPING),
                room,
                flat,
            )
            self._count += count
            problem.run.cost_evaluations += count - 1
            point = Factors(manifold, flat)
            yield problem.iterate_at(point.as_part, problem.evaluate(point.as_part))
