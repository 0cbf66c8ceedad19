"""A permutation test of Granger links that holds with a ridge and with shared bursts.

The reduced model's residuals get random signs. Shuffling or shifting them instead would move
them out of the bursts that the channels share, and give too low a null.
"""

import numpy as np

from dyncomplex.utils.arrays import Array
from dyncomplex.utils.seeds import random_generator
from dyncomplex.var.fit import Regression


def flip_links(regression: Regression, n_permutations: int, seed: int) -> tuple[Array, Array]:
    """The observed statistics, (source, target), and the flipped ones, (source, target, draw)."""
    n, past = regression.series.n_channels, regression.past()
    present = regression.series.data[:, regression.series.rows(regression.order)]
    signs = random_generator(seed).choice(np.array([-1, 1], "f4"), (len(past.T), n_permutations))
    gram = past @ past.T
    channel = np.arange(len(past)) % n
    observed, flipped = np.ones((n, n)), np.ones((n, n, n_permutations))
    for target, response in enumerate(present):
        if regression.ridge or not target:
            # Penalising the target's own lags would leave its residuals autocorrelated.
            penalty = regression.ridge * regression.n_rows * (channel != target)
            inverse = np.linalg.inv(gram + np.diag(penalty))
            influence = inverse @ past
            leverage = np.einsum("kt,kt->t", influence, past)
        slopes = influence @ response
        residuals = response - slopes @ past
        for source in np.delete(np.arange(n), target):
            lags = slice(source, None, n)
            own = np.linalg.solve(inverse[lags, lags], influence[lags])
            reduced_leverage = leverage - (own * influence[lags]).sum(axis=0)
            kept = 1 - reduced_leverage
            if regression.ridge:
                kept -= penalty @ (influence - inverse[:, lags] @ own) ** 2
            # The fit shrinks residuals, most of all in bursts, where leverage is high.
            power = np.clip(reduced_leverage / reduced_leverage.mean(), 1, 2) / 2
            reduced = (residuals + slopes[lags] @ own) / np.maximum(kept, 1e-12) ** power
            own = np.linalg.solve(np.linalg.cholesky(own @ own.T), own)
            observed[source, target] = ((own @ response) ** 2).sum()
            flipped[source, target] = (((own * reduced).astype(np.float32) @ signs) ** 2).sum(0)
    return observed, flipped
