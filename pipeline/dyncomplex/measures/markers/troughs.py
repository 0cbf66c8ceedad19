"""Finding the troughs that notch and band-stop filters leave in a power spectrum."""

import numpy as np

from dyncomplex.utils.arrays import Array

_REACHES = (8, 32, 128, 512)  # Bins on each side, for narrow notches and for wide ones.
# In log power. The scatter of a spectrum has a long lower tail, so chance goes far.
_LEAST_DEPTH, _LEAST_SPREADS = np.log(3), 8


def find_troughs(power: Array, noise: float = 0.0) -> np.ndarray:
    """Mark the bins of each spectrum that lie in a trough, or on its slopes.

    A trough's bottom is far below the lower quartile of the bins on each side. Neither the valley
    between two peaks nor the end of a falling spectrum is. ``noise`` is the least spread of log
    power to allow for.
    """
    levels = np.log(np.maximum(np.atleast_2d(power), 1e-300))
    spreads = np.maximum(1.4826 * np.median(np.abs(np.diff(levels)), axis=1), noise)
    depths = np.maximum(_LEAST_SPREADS * spreads, _LEAST_DEPTH)
    # Most spectra have no bin that far below even the highest on each side, and need no search.
    rims = np.minimum(
        np.maximum.accumulate(levels, axis=1), np.maximum.accumulate(levels[:, ::-1], 1)[:, ::-1]
    )
    in_trough = np.zeros(levels.shape, bool)
    for at in np.flatnonzero((rims - levels).max(axis=1) > depths):
        in_trough[at] = _search(levels[at], depths[at])
    return in_trough.reshape(power.shape)


def _search(level: Array, depth: float) -> np.ndarray:
    from scipy import ndimage

    in_trough = np.zeros(len(level), bool)
    row = level[None]  # The rank filters of SciPy 1.15.0 corrupt memory on one-dimensional input.
    for reach in (reach for reach in _REACHES if 2 * reach < len(level)):
        # Beyond its ends the spectrum counts as level, so no trough lies at an end.
        (below,), (above,) = (
            ndimage.percentile_filter(row, 25, (1, reach + 1), mode="nearest", origin=(0, origin))
            for origin in (reach // 2, -reach // 2)
        )
        is_low = level < ndimage.median_filter(row, (1, 4 * reach + 1), mode="mirror")[0]
        in_trough |= ndimage.binary_propagation(
            level < np.minimum(below, above) - depth, mask=is_low
        )
    return ndimage.binary_dilation(in_trough)
