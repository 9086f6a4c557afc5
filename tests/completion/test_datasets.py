import hashlib
import threading
import zipfile
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import numpy as np
import pytest

from pymanopt_rram._completion.datasets import movielens
from pymanopt_rram.datasets import load_movielens, make_low_rank


def test_generator_follows_its_arguments():
    sample = make_low_rank((300, 200), 5, 1.5, condition=1e4, min_per_line=6)
    truth, observed = sample.left @ sample.right.T, sample.observed
    assert observed.tocsr().nnz == round(1.5 * 5 * 495)
    assert min(np.bincount(observed.row).min(), np.bincount(observed.col).min()) == 6
    np.testing.assert_allclose(observed.data, truth[observed.coords])
    u, s, vt = np.linalg.svd(truth, full_matrices=False)
    np.testing.assert_allclose(s[:5], [1, 1e-1, 1e-2, 1e-3, 1e-4])
    assert sample.error((u[:, :4], s[:4], vt[:4])) == pytest.approx(1e-4, rel=0.01)


def test_generator_never_forms_the_matrix():
    assert make_low_rank((300_000, 300_000), 1, 1).observed.nnz == 599_999


@pytest.fixture
def archive(tmp_path):
    (tmp_path / "served").mkdir()
    with zipfile.ZipFile(tmp_path / "served" / "ml-1m.zip", "w") as file:
        file.writestr("ml-1m/ratings.dat", "2::3::5::978300760\n1::1::4::978300761\n")
    return tmp_path / "served" / "ml-1m.zip"


def test_movielens_from_an_archive_or_a_folder(archive, tmp_path):
    zipfile.ZipFile(archive).extractall(tmp_path)
    for path in (archive, archive.parent, tmp_path, tmp_path / "ml-1m"):
        assert load_movielens("1m", path).toarray().tolist() == [[4, 0, 0], [0, 0, 5]]
    with pytest.raises(FileNotFoundError, match=r"u\.data"):
        load_movielens("100k", tmp_path)


def test_movielens_download_is_checked_and_cached(archive, tmp_path, monkeypatch):
    handler, cache = partial(SimpleHTTPRequestHandler, directory=archive.parent), tmp_path / "cache"
    with HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr(movielens, "_BASE_URL", f"http://127.0.0.1:{server.server_port}")
        with pytest.raises(ValueError, match="checksum"):
            load_movielens("1m", cache=cache)
        with pytest.raises(OSError, match="cannot download"):
            load_movielens("100k", cache=cache)
        assert not list(cache.iterdir())
        release = movielens._RELEASES["1m"]._replace(
            md5=hashlib.md5(archive.read_bytes()).hexdigest()
        )
        monkeypatch.setitem(movielens._RELEASES, "1m", release)
        assert load_movielens("1m", cache=cache).nnz == 2
        server.shutdown()
    assert load_movielens("1m", cache=cache).nnz == 2
