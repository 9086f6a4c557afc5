"""Finding the period of a series, as the lag at which its values come back."""

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array

_FEWEST_CYCLES, _MANY_CYCLES = 2, 10
# The least share of the variation within a period that the cycle must explain.
_STRONG = 0.3
# The shortest period is taken, unless a longer one explains more by this share.
_GAIN = 0.1


def period_of(series: Array) -> int | None:
    """In rows, which are evenly spaced. `series` has a column for each, and NaN in its gaps."""
    series = _recorded_part(series)
    variogram = _variogram(series)
    periods = np.arange(2, len(series) // _FEWEST_CYCLES + 1)
    explained = np.pad(_explained(series, variogram, periods), 2)
    if not explained.any():
        return None
    period = int(np.argmax(explained > (1 - _GAIN) * explained.max()))
    while explained[period + 1] > explained[period]:
        period += 1
    # The hours of a week repeat better than those of a day, if weekends differ.
    multiples = periods[period - 2 :: period]
    # Four standard errors, if each period counts as one sample.
    by_chance = 4 * np.sqrt(2 * period / (len(series) - multiples))
    is_best = variogram[multiples] <= np.min(variogram[multiples] * np.exp(by_chance)) + 1e-9
    return int(multiples[np.argmax(is_best)])


def has_period(column: Array, period: int) -> bool:
    series = _recorded_part(column[:, None])
    if len(series) < _FEWEST_CYCLES * period:
        return False
    return bool(_explained(series, _variogram(series), np.array([period]))[0])


def _recorded_part(series: Array) -> Array:
    steps = np.flatnonzero(~np.isnan(series).all(axis=1))
    return series[steps[0] : steps[-1] + 1] if steps.size else series


def _recorded_cycles(series: Array, periods: Array) -> Array:
    """The length of the series in each period, without the outages that are longer than that."""
    jumps = np.sort(np.diff(np.flatnonzero(~np.isnan(series).all(axis=1))))
    lengths = 1 + np.append(0, np.cumsum(jumps))
    return lengths[np.searchsorted(jumps, periods, side="right")] / periods


def _explained(series: Array, variogram: Array, periods: Array) -> Array:
    """Twice the variance of the cycle of each period, or 0 if that is weak or could be chance."""
    length, sums = len(variogram) // 2, np.append(0, np.cumsum(variogram))
    dips, counts = np.zeros((2, len(periods)))
    for multiple in range(1, _MANY_CYCLES + 1):
        # About each multiple of the period the variogram dips. The longest lags have few pairs.
        has_pairs = multiple * periods + periods // 2 <= 3 * length // 4 + 1
        lags, half = multiple * periods[has_pairs], periods[has_pairs] // 2
        around = (sums[lags + half + 1] - sums[lags - half]) / (2 * half + 1)
        dips[has_pairs] += around - variogram[lags]
        counts += has_pairs
    dips, within = dips / np.maximum(counts, 1), sums[periods + 1] / periods
    # A random walk often comes back once or twice, but seldom closely.
    cycles = _recorded_cycles(series, periods)
    is_close = variogram[periods] < within * cycles / _MANY_CYCLES
    return np.where((dips > _STRONG * within) & is_close & (cycles >= _FEWEST_CYCLES), dips, 0)


def _variogram(series: Array) -> Array:
    """The mean squared difference at each lag, of the standardised series without their trends."""
    size, steps = 2 * len(series), np.arange(len(series))
    squares, counts = np.zeros((2, size // 2 + 1))
    for column in series.T:
        is_seen = ~np.isnan(column)
        if is_seen.sum() <= _FEWEST_CYCLES or not np.ptp(column[is_seen]):
            continue
        values = column / np.abs(column[is_seen]).max()
        trend = np.polynomial.Polynomial.fit(steps[is_seen], values[is_seen], 1)
        rest = np.nan_to_num(values - trend(steps))
        rest /= max(rest[is_seen].std(), 1e-6 * values[is_seen].std())
        plain, squared, seen = np.fft.rfft([rest, rest**2, is_seen], size)
        squares += 2 * (squared * seen.conj()).real - 2 * np.abs(plain) ** 2
        counts += np.abs(seen) ** 2
    squares, counts = np.fft.irfft([squares, counts], size)
    # A lag without pairs must not make those beside it look like a dip.
    lags = np.flatnonzero(counts > 1 / 2)
    if not lags.size:
        return np.zeros(size)
    return np.interp(np.arange(size), lags, np.maximum(squares, 0)[lags] / counts[lags])
