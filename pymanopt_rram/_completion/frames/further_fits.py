"""The fits of other views of a table, which share the time and the progress bar of the first."""

import time
from dataclasses import dataclass, replace

from pymanopt_rram._support.runtime.checks import ConvergenceWarning, warn
from pymanopt_rram._support.runtime.wording import counted

from ..entries.ingest import Triplets
from ..model.completion import Completion
from ..selection.complete import attempt
from ..selection.options import Options
from ..selection.progress import Progress


@dataclass
class FurtherFits:
    """`options` are those of the first fit, which began at `start`."""

    options: Options
    start: float
    progress: Progress
    late: int = 0
    stalled: int = 0

    def fit(self, data: Triplets, options: Options) -> Completion | None:
        """None unless it converges."""
        if (seconds := self._seconds_left) > 0:
            options = replace(options, initial=None, shape=None, max_time=seconds)
            if (fit := attempt(data, options, self.progress).fit).converged:
                return fit
        if self._seconds_left > 0:
            self.stalled += 1
        else:
            self.late += 1
        return None

    def warn_of_losses(self) -> None:
        loss = "of other views of the table, so some fills are worse than they could be"
        if self.late:
            warn(f"max_time ended {counted(self.late, 'fit')} {loss}", ConvergenceWarning)
        if self.stalled:
            warn(f"a stall ended {counted(self.stalled, 'fit')} {loss}")

    @property
    def _seconds_left(self) -> float:
        return self.options.seconds - (time.monotonic() - self.start)
