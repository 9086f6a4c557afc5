"""Rank-adaptive low-rank optimisation and matrix completion for Pymanopt."""

from importlib import import_module
from typing import TYPE_CHECKING

from ._compat import register_earlier_modules as _register_earlier_modules

__version__ = "0.5.0"

_register_earlier_modules()

if TYPE_CHECKING:
    from ._completion.exports import *  # noqa: F403
    from ._optimization.exports import *  # noqa: F403
else:
    # Names load on first use. So the plugin loads without completion, and the command can catch
    # Ctrl-C while NumPy is imported.
    _HALVES = "._optimization.exports", "._completion.exports"

    def __getattr__(name: str) -> object:
        halves = (import_module(half, __name__) for half in _HALVES)
        if name == "__all__":
            return sorted(each for half in halves for each in half.__all__)
        for half in () if name.startswith("_") else halves:
            if name in half.__all__:
                globals()[name] = getattr(half, name)
                return globals()[name]
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__getattr__("__all__"), "__version__"]
