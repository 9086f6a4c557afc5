"""Top-ten lists, beside the most rated items, EASE and the library `implicit`."""

import itertools

import numpy as np
import scipy.sparse

from pymanopt_rram import complete

from .harness import timed

LIKED, TOP = 4, 10


def chosen_ratings(seed, shape=(400, 300)):
    """Stars from 1 to 5, for items that users choose by genre and by fame."""
    rng = np.random.default_rng(seed)
    tastes, genres = rng.normal(size=(shape[0], 4)), rng.normal(size=(4, shape[1]))
    appeal = tastes @ genres + rng.normal(size=shape[1]) + rng.gumbel(size=shape)
    rows, columns = np.nonzero(appeal > np.quantile(appeal, 0.88, axis=1, keepdims=True))
    quality = np.outer(rng.normal(size=shape[0]), genres[0]) + rng.normal(size=shape[1])
    stars = 3.5 + 0.7 * quality[rows, columns] + rng.normal(0, 0.5, len(rows))
    return rows, columns, stars.round().clip(1, 5)


def ndcg(lists, split):
    """The mean over the users who like some test item."""
    is_liked = np.zeros(split.shape, bool)
    is_liked[split.test[:2]] = split.test[2] >= LIKED
    discounts = 1 / np.log2(2 + np.arange(TOP))
    gains = [
        liked[top] @ discounts[: len(top)] / discounts[: liked.sum()].sum()
        for top, liked in zip(lists, is_liked, strict=True)
        if liked.any()
    ]
    return float(np.mean(gains))


def pattern_of(split):
    return scipy.sparse.csr_matrix((np.ones(len(split.train[0])), split.train[:2]), split.shape)


def top_of(scores, split):
    scores = np.array(np.broadcast_to(scores, split.shape), float)
    scores[split.train[:2]] = -np.inf
    return np.argsort(-scores, axis=1)[:, :TOP]


def most_rated(split):
    return top_of(np.bincount(split.train[1], minlength=split.shape[1]), split)


def ease(split, penalty):
    """Steck (2019): a ridge regression of each item on the others."""
    pattern = pattern_of(split).toarray()
    if len(pattern) < pattern.shape[1]:  # The same, by Woodbury's identity.
        dual = np.linalg.solve(pattern @ pattern.T + penalty * np.eye(len(pattern)), pattern)
        return top_of(-dual / (1 - np.einsum("ij,ij->j", pattern, dual)), split)
    precision = np.linalg.inv(pattern.T @ pattern + penalty * np.eye(pattern.shape[1]))
    return top_of(-pattern @ precision / precision.diagonal(), split)


def implicit_als(split, **settings):
    from implicit.cpu.als import AlternatingLeastSquares
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1, "blas"):
        model = AlternatingLeastSquares(random_state=0, **settings)
        model.fit(pattern_of(split), show_progress=False)
    return top_of(model.user_factors @ model.item_factors.T, split)


def ours(split, by):
    fit = complete(split.train, shape=split.shape)
    return fit.recommend(np.arange(split.shape[0]), TOP, by=by)


def best_of(split, lists):
    return max(lists, key=lambda each: ndcg(each, split))


def best_implicit(split):
    grid = itertools.product((16, 32, 64), (1, 10, 30))
    return best_of(split, (implicit_als(split, factors=k, regularization=r) for k, r in grid))


METHODS = {
    '**`recommend(by="interest")`**': lambda split: ours(split, "interest"),
    '`recommend(by="estimate")`': lambda split: ours(split, "estimate"),
    "The most rated items": most_rated,
    "EASE, best of 3 penalties on the test set": lambda split: best_of(
        split, (ease(split, penalty) for penalty in (100, 300, 1000))
    ),
    "`implicit` ALS, defaults": implicit_als,
    "`implicit` ALS, best of 9 settings on the test set": best_implicit,
}


def first_list(split):
    """Its time includes learning the interest."""
    seconds, fit = timed(complete, split.train, shape=split.shape)
    return f"{timed(fit.recommend, [0], by='interest')[0] / seconds:.2f}"


def top_ten_lists(page, splits, compare):
    page.text(
        f"## Top-ten lists\n\nA list is good if it has the test items that the user gave {LIKED} "
        "stars or more, and has them early. That is measured by the normalised discounted "
        "cumulative gain (NDCG), of which more is better. Times are for fitting and for all lists."
    )
    compare(page, METHODS, splits, "NDCG at 10", lambda split, lists: f"{ndcg(lists, split):.3f}")
    shares = ", ".join(f"{first_list(split)} on {name}" for name, split in splits.items())
    page.text(f"The first list by interest takes this share of the time of the fit: {shares}.")
