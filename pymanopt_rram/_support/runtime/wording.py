"""Counts and lists as they read in a message."""

from collections.abc import Sequence

FIRST_FEW = 3


def counted(count: int, noun: str) -> str:
    """Such as "1 row" and "1,200 rows"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(names: Sequence[object], total: int | None = None) -> str:
    """Such as "'a', 'b' and 'c'", or "'a', 'b', 'c' and 7 more" of a `total` of 10."""
    parts = [repr(str(name)) if isinstance(name, str) else str(name) for name in names[:FIRST_FEW]]
    if (rest := (total or len(names)) - len(parts)) > 0:
        parts.append(f"{rest:,} more")
    return parts[0] if len(parts) == 1 else f"{', '.join(parts[:-1])} and {parts[-1]}"
