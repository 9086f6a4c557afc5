import numpy as np
import pytest

from pymanopt_rram._cli.files.options import Options
from pymanopt_rram._cli.files.read import read_matrix


@pytest.fixture
def source(tmp_path):
    def source(content, **options):
        path = tmp_path / "input"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_matrix(path, Options(**options))

    return source


@pytest.fixture
def load(source):
    return lambda content, **options: source(content, **options).data


def matrix(data):
    table = np.full(data.shape, np.nan)
    table[data.rows, data.columns] = data.values
    return table
