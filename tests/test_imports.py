"""The plugin stands without completion."""

import subprocess
import sys


def test_the_wrapper_loads_nothing_of_completion():
    code = "import sys; from pymanopt_rram import RankAdaptiveWrapper; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "pymanopt_rram._optimization.wrapper" in loaded
    unwanted = "pymanopt_rram._completion", "pymanopt_rram._cli", "pandas", "numba"
    assert not [name for name in loaded if name.startswith(unwanted)]
