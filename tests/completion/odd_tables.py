"""Small tables of the kinds that trouble a low-rank fit."""

import numpy as np

ODDITIES = "copied", "constant", "one-hot", "empty", "skewed", "spiked"
GAPS = "random", "runs", "groups"


def odd_table(seed):
    """The whole table, and a copy with gaps. An empty column is NaN in both."""
    rng = np.random.default_rng(seed)
    height, width = rng.integers(60, 300), int(np.exp(rng.uniform(np.log(2), np.log(51))))
    factors = rng.standard_normal((height, rng.integers(1, 4)))
    noise, groups = rng.choice([0.05, 0.3, 1]), []
    while (room := width - sum(group.shape[1] for group in groups)) > 0:
        base = factors @ rng.standard_normal(factors.shape[1]) + noise * rng.standard_normal(height)
        kind = rng.choice(ODDITIES) if groups and rng.random() < 0.5 else "plain"
        groups.append(_columns(kind, base, rng)[:, :room])
    table = np.hstack(groups)

    kind = GAPS[seed % 3]
    if kind == "random":
        hidden = rng.random(table.shape) < 0.2
    elif kind == "runs":
        runs = (np.arange(height)[:, None] + rng.integers(10, size=width)) // 10
        hidden = np.take_along_axis(rng.random(table.shape) < 0.2, runs, axis=0)
    else:
        sizes = [group.shape[1] for group in groups]
        hidden = np.repeat(rng.random((height, len(groups))) < 0.2, sizes, axis=1)
    return table, np.where(hidden, np.nan, table)


def _columns(kind, base, rng):
    if kind == "copied":
        return np.column_stack([base, 2.54 * base])
    if kind == "one-hot":
        return np.eye(3)[np.digitize(base, np.quantile(base, [0.4, 0.8]))]
    spikes = 30 * rng.standard_normal(len(base)) * (rng.random(len(base)) < 0.02)
    column = {
        "plain": base,
        "constant": np.full(len(base), 7.0),
        "empty": np.full(len(base), np.nan),
        "skewed": np.exp(base / base.std()),
        "spiked": base + spikes,
    }[kind]
    return column[:, None]
