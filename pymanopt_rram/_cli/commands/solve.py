"""`pymanopt-rram solve`."""

from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from pymanopt_rram._optimization.exports import (
    RankAdaptiveResult,
    RankAdaptiveWrapper,
    RankState,
    SemidefiniteProblem,
)
from pymanopt_rram._optimization.manifolds.geometries.layout import as_tuple
from pymanopt_rram._support.runtime.atomic import replacing

from .paths import check_paths
from .report import DONE, INFEASIBLE, NOT_CONVERGED, STALLED, UNBOUNDED, Report

_EXIT_CODES = {
    "converged": DONE,
    "limit": NOT_CONVERGED,
    "stalled": STALLED,
    "infeasible": INFEASIBLE,
    "unbounded": UNBOUNDED,
}
_RANKS_SHOWN = 20


def run(arguments: Namespace, report: Report) -> int:
    check_paths([arguments.file], [arguments.output], arguments.force)
    if arguments.output and arguments.output.suffix.lower() != ".npz":
        raise ValueError(f"cannot write {arguments.output}: a solution's name must end in .npz")
    with _progress_bar(report.shows_progress) as callback:
        wrapper = RankAdaptiveWrapper(
            tolerance=arguments.tolerance,
            max_rank=arguments.max_rank,
            max_time=arguments.max_time,
            callback=callback,
            verbosity=0,
        )
        problem = SemidefiniteProblem.read(arguments.file)
        result = wrapper.run(problem)
    if arguments.output:
        _write(result, arguments.output)
        report.note(f"wrote {arguments.output}")
    _summarise(result, report)
    if not result.converged:
        report.note(f"warning: {result.stopping_criterion.removeprefix('Terminated - ')}")
    return _EXIT_CODES[result.status]


@contextmanager
def _progress_bar(is_shown: bool) -> Iterator[Callable[[RankState], None] | None]:
    if not is_shown:
        yield None
        return
    from tqdm import tqdm

    with tqdm(desc="reading", unit=" iterations", leave=False) as bar:

        def show(state: RankState) -> None:
            rank = max(as_tuple(state.rank))
            bar.set_description(f"objective {-state.cost:.7g}, rank {rank}", refresh=False)
            bar.update(state.iteration - bar.n)

        yield show


def _write(result: RankAdaptiveResult, path: Path) -> None:
    """Blocks count from 1, as in the file."""
    parts = result.point if isinstance(result.point, list) else [result.point]
    arrays = {f"block_{number}": part for number, part in enumerate(parts, 1)}
    arrays |= {"multipliers": result.multipliers[0], "status": np.array(result.status)}
    with replacing(path) as partial, partial.open("wb") as file:
        np.savez(file, **arrays)


def _summarise(result: RankAdaptiveResult, report: Report) -> None:
    objective, errors, ranks = 0.0 - result.cost, result.dimacs_errors or {}, as_tuple(result.rank)
    facts = {
        "status": result.status,
        "converged": result.converged,
        "objective": objective,
        "dimacs_errors": errors,
        "ranks": ranks,
        "iterations": result.iterations,
        "seconds": result.time,
        "message": result.stopping_criterion,
    }
    shown = ", ".join(map(str, ranks[:_RANKS_SHOWN]))
    more = f" and {len(ranks) - _RANKS_SHOWN:,} more" if len(ranks) > _RANKS_SHOWN else ""
    lines = {
        "status": result.status,
        "objective": f"{objective:.8g}",
        "DIMACS errors": ", ".join(f"{name} {value:.1e}" for name, value in errors.items()),
        "ranks": shown + more,
        "time": f"{result.time:.2f} s, {result.iterations:,} iterations",
    }
    report.summary(facts, lines)
