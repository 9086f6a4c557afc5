"""What the user has said about a file."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Options:
    """None means that it is to be detected."""

    layout: str | None = None
    columns: tuple[str, ...] = ()
    na_values: tuple[str, ...] = ()
    header: bool | None = None
    decimal: str | None = None
    encoding: str | None = None


class AmbiguousError(ValueError):
    """The file can be read in two ways. The message names the flag that settles it."""
