"""The progress bar, of which one call shows only one, however many fits it makes."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from pymanopt_rram._optimization.rank.history import Record

if TYPE_CHECKING:
    from tqdm import tqdm


class Progress:
    """It counts iterations, until it is told how many larger steps to `expect`."""

    def __init__(self, bar: "tqdm | None" = None) -> None:
        self._bar = bar

    def expect(self, total: int, unit: str, done: int = 0) -> None:
        if self._bar is not None:
            self._bar.total, self._bar.unit = total, f" {unit}"
            self._bar.n = self._bar.last_print_n = done
            self._bar.refresh()

    def advance(self) -> None:
        if self._bar is not None and self._bar.total:
            self._bar.update()

    def on_iteration(self, stage: str, record: Record) -> None:
        if self._bar is not None:
            self._bar.set_description_str(f"{stage}, rank {record.rank}", refresh=False)
            self._bar.update(0 if self._bar.total else 1)


@contextmanager
def progress_bar(is_shown: bool, first_stage: str = "sorting entries") -> Iterator[Progress]:
    if not is_shown:
        yield Progress()
        return
    from tqdm import tqdm

    with tqdm(desc=first_stage, unit=" iterations", leave=False, miniters=0) as bar:
        yield Progress(bar)
