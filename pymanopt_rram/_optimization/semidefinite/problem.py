"""A semidefinite program as the user states it."""

import os
from collections.abc import Sequence
from typing import Self

from numpy.typing import ArrayLike

from pymanopt_rram._support.runtime.naming import public
from pymanopt_rram._support.runtime.wording import counted

from .data.entries import Data
from .data.from_arrays import Matrices, Matrix, checked_data
from .data.sdpa import read_sdpa

DEFAULT_TOLERANCE = 1e-5


@public
class SemidefiniteProblem:
    """Minimise ⟨C, X⟩ over semidefinite X, with `lower[k] <= ⟨A[k], X⟩ <= upper[k]`.

    Give it to `RankAdaptiveWrapper.run`. The result's `point` is a factor Y, with X = YYᴴ. With
    several blocks it is a list, in which a diagonal block is its diagonal. `multipliers[0]` is y,
    for which `C + sum(y[k] * A[k])` is semidefinite at the minimum.

    Args:
        C: A dense or sparse matrix that is symmetric or Hermitian. ⟨C, X⟩ is the trace of CX.
        A: A list of such matrices, or one sparse array whose row k is A[k] flattened row by row.
        lower: A number, or one for each matrix of A. Equal bounds make an equality, and an infinite
            bound is none.
        upper: Likewise.
        blocks: The sizes of X's diagonal blocks, outside which the matrices have no entries. A
            negative size is a block that is itself diagonal. By default X is one block.

    Examples:
        The relaxation of the largest cut of a triangle:

        >>> import numpy as np
        >>> from pymanopt_rram import RankAdaptiveWrapper
        >>> laplacian, diagonal = 3 * np.eye(3) - 1, [np.diag(row) for row in np.eye(3)]
        >>> problem = SemidefiniteProblem(-laplacian / 4, diagonal, 1, 1)
        >>> result = RankAdaptiveWrapper(verbosity=0).run(problem)
        >>> result.status, result.rank, round(result.cost, 4)
        ('converged', 2, -2.25)
    """

    def __init__(
        self,
        C: Matrix,
        A: Matrices,
        lower: ArrayLike,
        upper: ArrayLike,
        *,
        blocks: Sequence[int] | None = None,
    ) -> None:
        self._data = checked_data(C, A, lower, upper, blocks)

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> Self:
        """The program of a file in SDPA's sparse format, which may be compressed with gzip.

        Such a file maximises. So C is minus its first matrix, and the cost is minus its objective.
        """
        problem = cls.__new__(cls)
        problem._data = read_sdpa(path)
        return problem

    def __repr__(self) -> str:
        blocks, constraints = self._data.blocks, len(self._data.lower)
        return (
            f"<{type(self).__name__} of {counted(sum(map(abs, blocks)), 'row')} in "
            f"{counted(len(blocks), 'block')}, with {counted(constraints, 'constraint')}>"
        )


def problem_of(data: Data) -> SemidefiniteProblem:
    """For data that need no checks."""
    problem = SemidefiniteProblem.__new__(SemidefiniteProblem)
    problem._data = data
    return problem


def data_of(problem: SemidefiniteProblem) -> Data:
    return problem._data
