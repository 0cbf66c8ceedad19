"""Checks of the arguments that functions of networks share."""

import numpy as np
from numpy.typing import ArrayLike

from dyncomplex.errors import DataError
from dyncomplex.utils.arrays import Array, as_count, as_square


def as_order(order: int) -> int:
    """Check the number of terms of an approximation."""
    if as_count("order", order) > 2:
        raise DataError(f"order must be 1 or 2, the number of terms of the series; got {order}.")
    return order


def as_adjacency(adjacency: ArrayLike, *, loops: bool = False) -> Array:
    """Convert to zeros and ones, with the diagonal cleared unless ``loops``."""
    links = (as_square("adjacency", adjacency) != 0).astype(float)
    if len(links) < 2:
        raise DataError("adjacency must have at least 2 nodes; got 1.")
    if not loops:
        np.fill_diagonal(links, 0)
    return links
