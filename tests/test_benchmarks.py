"""The benchmarks run, and their baselines are sound."""

import re

import numpy as np
import pytest

from pymanopt_rram import CompletionProblem
from pymanopt_rram.datasets import make_low_rank

from .benchmarks.__main__ import NAMES, main
from .benchmarks.baselines import BASELINES


@pytest.mark.parametrize("name", BASELINES)
@pytest.mark.slow
def test_baseline_recovers_an_easy_matrix(name):
    sample, errors = make_low_rank((120, 100), 4, 5), []

    def watch(left, right):
        errors.append(sample.error((left, np.ones(4), right.T)))
        return errors[-1] < 1e-9 or len(errors) > 400

    BASELINES[name](CompletionProblem(sample.observed, 4), watch)
    assert errors[-1] < 1e-9


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_quick_run_writes_its_page(name, tmp_path):
    main([name, "--quick", "--output", str(tmp_path)])
    page = (tmp_path / f"{name}.md").read_text(encoding="utf-8")
    assert "| --- |" in page
    assert set(re.findall(r"\((\S+\.png)\)", page)) == {
        each.name for each in tmp_path.glob("*.png")
    }
