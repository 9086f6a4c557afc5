"""What `complete` tells of a fit: facts for programs, and lines for people."""

import math

import numpy as np

from pymanopt_rram._completion.frames.table_fit import TableFit
from pymanopt_rram._completion.model.completion import Completion
from pymanopt_rram._support.algebra.arrays import Array
from pymanopt_rram._support.runtime.wording import counted

from ..files.source import Source

_NEIGHBOURS = {"rows": "rows", "columns": "columns", "both": "rows and columns"}
_MOST_COLUMNS = 12
_ATTRIBUTES = (
    "shape", "entry_count", "method", "rank", "scale", "ordered", "noise_level", "held_out_rmse",
    "baseline_rmse", "converged",
)  # fmt: skip


def summarise(
    fitted: TableFit, source: Source, written: tuple[int, int] | None, seconds: float
) -> tuple[dict[str, object], dict[str, str]]:
    """`written` counts the gaps that -o filled and left, if it was given."""
    fit, description = fitted.fit, source.description
    (m, n), period = fit.shape, fitted.folding and fitted.folding.period
    outliers = len(fit.outliers[0])
    gaps = sum(written) if written else _count_gaps(fitted, source)
    facts = {
        "read_as": description,
        **{name: getattr(fit, name) for name in _ATTRIBUTES},
        "bounds": fit.bounds and [_for_json(end) for end in fit.bounds],
        "panel": fitted.panel and list(map(str, fitted.panel.names)),
        "period": period,
        "outliers": outliers,
        "gaps": gaps,
        "filled": written[0] if written else 0,
        "seconds": seconds,
    }
    percent = 100 * fit.entry_count / (m * n)
    order = f"neighbouring {_NEIGHBOURS[fit.ordered]} are alike" if fit.ordered else "not used"
    left_out = f"{outliers:,} left out of the fit, and kept in the data" if outliers else "none"
    lines = {
        "read as": description,
        "matrix": f"{m:,} x {n:,}, {fit.entry_count:,} entries ({percent:.3g}% observed)",
        "gaps": _gaps(gaps, written),
        "method": fit.method + ("" if fit.converged else " (not converged)"),
        "rank": str(fit.rank),
        "scale": fit.scale,
        "order": order,
        **_layout(fitted),
        "bounds": _bounds(*fit.bounds) if fit.bounds else "none",
        "outliers": left_out,
        **_errors(fit),
        "time": f"{seconds:.2f} s",
    }
    if names := source.could_be_categories:
        lines["hint"] = f"--categorical would also use and fill {', '.join(names[:8])}"
    return facts, lines


def _count_gaps(fitted: TableFit, source: Source) -> int:
    (m, n), count = fitted.fit.shape, fitted.fit.entry_count
    if not source.is_table:
        return m * n - count
    numbers = m * fitted.width - np.sum(source.data.columns < fitted.width)
    levels = np.isnan(source.categories.codes).sum() if source.categories else 0
    formulas = 0 if source.is_formula is None else source.is_formula.sum()
    return int(numbers + levels - formulas)


def _layout(fitted: TableFit) -> dict[str, str]:
    if panel := fitted.panel:
        unit, time = panel.names
        folded = f"; each column is also fitted as {time} x {unit}" if fitted.folding else ""
        units = counted(panel.units.max() + 1, "unit")
        return {"panel": f"{units} by {unit}, each in the order of {time}{folded}"}
    if fitted.folding:
        return {
            "cycle": f"each column is also fitted with a period of {fitted.folding.period} rows"
        }
    return {}


def _gaps(count: int, written: tuple[int, int] | None) -> str:
    found = f"{count:,}" if count else "no gaps to fill"
    if written is None:
        return f"{found}; nothing was written without -o"
    filled, left = written
    return f"{filled:,} filled, {left:,} left empty" if count else found


def _errors(fit: Completion) -> dict[str, str]:
    """Lines in different units share no noise level, and their errors cannot be pooled."""
    noise = {"noise level": f"{fit.noise_level:.4g}"} if fit.scale == "linear" else {}
    if fit.held_out_rmse is None:
        return noise | {"held-out RMSE": "none: too few entries to hold any out"}
    if fit.scale == "linear":
        error = f"{fit.held_out_rmse:.4g} (column means: {fit.baseline_rmse:.4g})"
        return noise | {"held-out RMSE": error}
    errors = fit.column_errors().dropna()
    errors = errors[errors.baseline_rmse > 0]
    ratios = (errors.held_out_rmse / errors.baseline_rmse).to_numpy()
    share = np.median(ratios) if len(ratios) else 1.0
    lines = [f"{share:.0%} of that of column means, in a typical column"]
    # Of a wide table, those that the fit does least for.
    shown = errors.iloc[np.sort(np.argsort(-ratios)[:_MOST_COLUMNS])]
    lines += [
        f"{name}: {own:.4g} (its mean: {of_mean:.4g})" for name, own, of_mean in shown.itertuples()
    ]
    if len(errors) > len(shown):
        lines.append(f"and {counted(len(errors) - len(shown), 'better column')}")
    return {"held-out RMSE": "\n".join(lines)}


def _bounds(low: Array | float | None, high: Array | float | None) -> str:
    if isinstance(low, np.ndarray) or isinstance(high, np.ndarray):
        return "each column has its own"
    if low is None and high is None:
        return "none"
    if low is None or high is None:
        return f"at most {high:.4g}" if low is None else f"at least {low:.4g}"
    return f"{low:.4g} to {high:.4g}"


def _for_json(end: Array | float | None) -> float | list[float | None] | None:
    """One end of the bounds. JSON has no infinity."""
    if end is None or isinstance(end, float):
        return end
    return [each if math.isfinite(each) else None for each in end.tolist()]
