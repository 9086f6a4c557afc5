"""Lets pickles of 0.1.0, when this was a package, find the classes that have moved since."""

import sys

from ._manifold import fixed_rank, points
from ._optimizers import barzilai_borwein, line_search, pymanopt_internals
from ._runtime import checks

sys.modules[f"{__name__}.barzilai_borwein"] = barzilai_borwein
sys.modules[f"{__name__}.checks"] = checks
sys.modules[f"{__name__}.factors"] = points
sys.modules[f"{__name__}.line_search"] = line_search
sys.modules[f"{__name__}.manifold"] = fixed_rank
sys.modules[f"{__name__}.pymanopt_internals"] = pymanopt_internals
