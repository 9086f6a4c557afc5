"""The paper's test problems, and MovieLens."""

from ._completion.datasets.movielens import load_movielens
from ._completion.datasets.synthetic import Sample, make_low_rank

__all__ = ["Sample", "load_movielens", "make_low_rank"]

Sample.__module__ = __name__  # Pickles then name it by its public path.
