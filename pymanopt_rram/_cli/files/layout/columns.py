"""Columns as the user names them: by name, by number from 1, or as a range of either."""

from itertools import groupby


def chosen_columns(
    names: list[str] | None, width: int, wanted: tuple[str, ...], flag: str = "--columns"
) -> list[int]:
    found = [j for text in wanted for j in _positions(names or [], width, text, flag)]
    if len(set(found)) < len(found):
        raise ValueError(f"{flag} names one column twice")
    return found


def _positions(names: list[str], width: int, text: str, flag: str) -> range:
    def position(name: str) -> int | None:
        if name and name in names:
            return names.index(name)
        return int(name) - 1 if name.isdecimal() and 1 <= int(name) <= width else None

    if (only := position(text)) is not None:
        return range(only, only + 1)
    for at in (at for at, letter in enumerate(text) if letter == "-"):  # Names may hold hyphens.
        first = position(text[:at])
        last = position(text[at + 1 :]) if text[at + 1 :] else width - 1
        if first is not None and last is not None and first <= last:
            return range(first, last + 1)
    known = f"the names {', '.join(names[:20])}, or " if names else ""
    raise ValueError(f"{flag}: there is no column {text!r}; use {known}a number from 1 to {width}")


def as_ranges(columns: list[int]) -> str:
    """The shortest argument of --columns that gives `columns`."""
    runs = []
    for _, pairs in groupby(enumerate(columns), lambda pair: pair[1] - pair[0]):
        numbers = [column + 1 for _, column in pairs]
        runs.append(f"{numbers[0]}-{numbers[-1]}" if len(numbers) > 1 else str(numbers[0]))
    return ",".join(runs)
