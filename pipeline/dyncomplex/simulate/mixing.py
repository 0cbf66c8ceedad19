"""The model of a process that is seen through instantaneous mixing."""

import numpy as np
from numpy.typing import ArrayLike

from dyncomplex.errors import DataError
from dyncomplex.simulate.ou import OU
from dyncomplex.simulate.sampling import process_to_var
from dyncomplex.utils.arrays import as_square
from dyncomplex.var.model import VAR


def mix(process: VAR | OU, mixing: ArrayLike) -> VAR:
    r"""Give the model of a process as seen through instantaneous mixing, as in volume conduction.

    Parameters
    ----------
    process : VAR or OU
        Stable.
    mixing : array, shape (n_channels, n_channels)
        ``mixing[sensor, source]``; invertible.

    Returns
    -------
    VAR
        Of ``mixing @ X``, with the same order, in the sensors' units.

    See Also
    --------
    true_values
    sample : Mixes the data, with any number of sensors.

    Notes
    -----
    For a mixing matrix M, the coefficients and the noise covariance become

    .. math:: A_k \mapsto M A_k M^{-1}, \qquad \Sigma \mapsto M \Sigma M^T

    Examples
    --------
    Two sources that never interact gain Granger links:

    >>> import numpy as np
    >>> import dyncomplex as dc
    >>> sources = dc.VAR(np.diag([0.9, 0.1]), np.eye(2))
    >>> sensors = dc.simulate.mix(sources, [[1, 0.5], [0.5, 1]])
    >>> round(dc.causal_density(sources), 3), round(dc.causal_density(sensors), 3)
    (0.0, 0.139)
    """
    model, matrix = process_to_var(process), as_square("mixing", mixing)
    if len(matrix) != model.n_channels or np.linalg.matrix_rank(matrix) < len(matrix):
        raise DataError(f"mixing must be an invertible matrix of side {model.n_channels}.")
    return VAR(matrix @ model.coefs @ np.linalg.inv(matrix), matrix @ model.noise_cov @ matrix.T)
