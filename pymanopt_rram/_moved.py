"""Lets pickles of 0.1.0 find the classes that have moved since."""

import sys
from types import ModuleType

from ._manifold import fixed_rank, points
from ._optimizers import barzilai_borwein, line_search, pymanopt_internals
from ._runtime import checks

_OLD = f"{__package__}._core"

sys.modules[_OLD] = ModuleType(_OLD)
sys.modules[f"{_OLD}.barzilai_borwein"] = barzilai_borwein
sys.modules[f"{_OLD}.checks"] = checks
sys.modules[f"{_OLD}.factors"] = points
sys.modules[f"{_OLD}.line_search"] = line_search
sys.modules[f"{_OLD}.manifold"] = fixed_rank
sys.modules[f"{_OLD}.pymanopt_internals"] = pymanopt_internals
