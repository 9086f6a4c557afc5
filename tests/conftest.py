import os

import pytest
from hypothesis import settings

from .helpers import SHARED_DATA

os.environ.setdefault("MPLBACKEND", "Agg")
# For the workers of xdist, whose BLAS threads would else spin against each other.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


@pytest.fixture
def shared_data():
    if not SHARED_DATA.is_dir():
        pytest.skip("the public data sets are not beside the checkout")
    return SHARED_DATA
