"""The MovieLens ratings of GroupLens (Harper and Konstan, 2015)."""

import hashlib
import io
import os
import shutil
import urllib.request
import zipfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pymanopt_rram._support.runtime.atomic import replacing


class _Release(NamedTuple):
    folder: str
    ratings: str
    md5: str  # As GroupLens publishes it.


_RELEASES = {
    "100k": _Release("ml-100k", "u.data", "0e33842e24a9c977be4e0107933c0723"),
    "1m": _Release("ml-1m", "ratings.dat", "c4d9eecfca2ab87c1945afe126590906"),
}
_BASE_URL = "https://files.grouplens.org/datasets/movielens"


def load_movielens(name: str = "100k", path: Any = None, *, cache: Any = None) -> Any:
    """Load MovieLens. GroupLens's terms apply, and forbid passing the data on.

    Args:
        name: `"100k"` or `"1m"`.
        path: A local copy: the zip archive, the ratings file, or a folder that holds either.
            Without it the archive is downloaded once, and checked against its checksum.
        cache: The folder for downloads. The default is `pymanopt-rram` in the user's cache.

    Returns:
        A SciPy `coo_array` of users by films, in file order. User 1 is row 0.
    """
    from scipy.sparse import coo_array

    if (release := _RELEASES.get(name.lower())) is None:
        raise ValueError(f"name must be one of {tuple(_RELEASES)}, got {name!r}")
    source = _download(release, cache) if path is None else _locate(release, Path(path))
    text = _read(release, source).replace(b"::", b" ")
    try:
        users, films, ratings = np.loadtxt(io.BytesIO(text), usecols=(0, 1, 2), ndmin=2).T
        return coo_array((ratings, (users.astype(np.int32) - 1, films.astype(np.int32) - 1)))
    except ValueError as error:
        raise ValueError(f"{source} does not hold MovieLens ratings: {error}") from None


def _locate(release: _Release, path: Path) -> Path:
    inside = release.ratings, f"{release.folder}/{release.ratings}", f"{release.folder}.zip"
    for candidate in (path, *(path / name for name in inside)):
        if candidate.is_file():
            return candidate
    raise FileNotFoundError(f"{path} is no file, and holds none of {', '.join(inside)}")


def _read(release: _Release, source: Path) -> bytes:
    if not zipfile.is_zipfile(source):
        return source.read_bytes()
    with zipfile.ZipFile(source) as archive:
        for member in archive.namelist():
            if member.rpartition("/")[2] == release.ratings:
                return archive.read(member)
    raise ValueError(f"{source} holds no {release.ratings}")


def _download(release: _Release, cache: Any) -> Path:
    if cache is None:
        cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "pymanopt-rram"
    archive = Path(cache) / f"{release.folder}.zip"
    if archive.is_file() and _md5(archive) == release.md5:
        return archive
    archive.parent.mkdir(parents=True, exist_ok=True)
    url = f"{_BASE_URL}/{archive.name}"
    with replacing(archive) as partial:
        try:
            with urllib.request.urlopen(url, timeout=60) as response, partial.open("wb") as file:
                shutil.copyfileobj(response, file)
        except OSError as error:
            raise OSError(f"cannot download {url} ({error}); pass a local copy as path") from error
        if (found := _md5(partial)) != release.md5:
            raise ValueError(f"{url} has the checksum {found}, expected {release.md5}")
    return archive


def _md5(path: Path) -> str:
    return hashlib.md5(path.read_bytes(), usedforsecurity=False).hexdigest()
