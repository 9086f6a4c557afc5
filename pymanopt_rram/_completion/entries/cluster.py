"""Blocks of entries on the workers of a Dask cluster."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

from pymanopt_rram._support.algebra.arrays import Array

from .block import Block, Parts


class ClusterBlocks:
    """The `Blocks` of a cluster: futures, which Dask keeps on the workers and rebuilds if lost.

    Every task carries its own arguments and leaves nothing behind, so any of them can run again.
    """

    def __init__(self, client: Any, futures: Sequence[Any], rows: Sequence[slice]) -> None:
        self._client, self._futures, self._rows = client, futures, rows

    def map(
        self, function: Callable[..., Parts], by_row: Sequence[Array], shared: Sequence[Any]
    ) -> Iterator[Parts]:
        return iter(self._client.gather(self._submit(function, by_row, shared), direct=True))

    def derive(
        self, function: Callable[..., Block], by_row: Sequence[Array], shared: Sequence[Any]
    ) -> "ClusterBlocks":
        return ClusterBlocks(self._client, self._submit(function, by_row, shared), self._rows)

    def view(self, function: Callable[..., Block], shared: Sequence[Any]) -> "ClusterBlocks":
        return self.derive(function, (), shared)

    def as_union(self, most: object, rest: object) -> "ClusterBlocks":
        return self

    def in_memory(self) -> Sequence[Block]:
        return ()

    def _submit(
        self, function: Callable[..., Any], by_row: Sequence[Array], shared: Sequence[Any]
    ) -> list[Any]:
        submitted = []
        for future, rows in zip(self._futures, self._rows, strict=True):
            shares = {id(array): array[rows] for array in by_row}  # An array given twice goes once.
            call = _Call(function, (*(shares[id(array)] for array in by_row), *shared))
            submitted.append(self._client.submit(_run, call, future, pure=False))
        return submitted


class _Call:
    """Keeps Dask from looking into the arguments."""

    def __init__(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        self.function, self.arguments = function, arguments


def _run(call: _Call, block: Block) -> Any:
    return call.function(block, *call.arguments)
