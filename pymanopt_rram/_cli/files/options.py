"""What the user has said about a file."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Options:
    """As the command's flags. None means that it is to be detected.

    Attributes:
        skip_rows: Runs of lines to leave as they are, numbered from 1.
        panel: The columns of the unit and the time, or whether to look for them.
    """

    layout: str | None = None
    columns: tuple[str, ...] = ()
    weights: str | None = None
    na_values: tuple[str, ...] = ()
    header: bool | None = None
    decimal: str | None = None
    encoding: str | None = None
    skip_rows: tuple[range, ...] = ()
    sheet: str | None = None
    categorical: bool | tuple[str, ...] = False
    panel: bool | tuple[str, ...] = True

    def skips(self, line: int) -> bool:
        return any(line in run for run in self.skip_rows)


class AmbiguousError(ValueError):
    """The file can be read in two ways. The message names the flag that settles it."""
