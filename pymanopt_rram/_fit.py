"""Lets pickles of 0.1.0 and 0.2.0, when this was a package, find the classes of a fit."""

import sys
from types import ModuleType

from ._model import completion, fallback, pattern, postprocessing, state, windows


def _stand_in(name: str, **classes: type) -> None:
    module = sys.modules[f"{__name__}.{name}"] = ModuleType(f"{__name__}.{name}")
    vars(module).update(classes)


_stand_in("completion", Completion=completion.Completion, Pattern=pattern.Pattern)
_stand_in("fallback", Fallback=fallback.Fallback)
_stand_in("finish", Finish=postprocessing.Postprocessing)
_stand_in("pattern", Pattern=pattern.Pattern)
_stand_in("reach", Reach=windows.Windows)
_stand_in("state", HeldOut=state.HeldOut)
