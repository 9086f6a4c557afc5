"""Rank-adaptive low-rank optimisation and matrix completion for Pymanopt."""

from importlib import import_module
from typing import TYPE_CHECKING

from ._compat import register_earlier_modules as _register_earlier_modules

__version__ = "0.3.0"

_register_earlier_modules()

if TYPE_CHECKING:
    from ._completion.exports import *  # noqa: F403
else:
    # The names load on first use, so that the command can catch Ctrl-C while NumPy is imported.
    def __getattr__(name: str) -> object:
        if name == "__all__" or not name.startswith("_"):
            public = import_module("._completion.exports", __name__)
            if name == "__all__" or name in public.__all__:
                globals()[name] = getattr(public, name)
                return globals()[name]
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__getattr__("__all__"), "__version__"]
