"""The features of epochs as a scikit-learn transformer."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, Self

import numpy as np

from dyncomplex.errors import DataError, import_extra
from dyncomplex.io.epochs import Epochs, is_mne, open_epochs
from dyncomplex.runner.features import Extractor
from dyncomplex.utils.arrays import Array

_BASES: tuple[type, ...] = ()
with suppress(ImportError):  # `from dyncomplex import *` must work without scikit-learn.
    from sklearn.base import BaseEstimator, TransformerMixin
    from sklearn.utils.validation import check_is_fitted, validate_data

    _BASES = TransformerMixin, BaseEstimator


class Features(*_BASES):  # type: ignore[misc]
    """Turn epochs into measures, as a step of a scikit-learn pipeline.

    ``fit`` chooses the VAR order and every other automatic setting, so that nothing is learnt from
    the test data. ``fit`` and ``transform`` take Epochs, or an array of (epochs, channels, times).

    Parameters
    ----------
    measures : list or dict, optional
        Names or your own measures, as for `features`.
    sfreq : float, optional
        The sampling rate of arrays, in Hz.
    by_channel : bool
        Add a column for each channel, for the measures that have such values.
    order : int or {"hqc", "aic", "bic"}
        The VAR order, or the criterion by which ``fit`` chooses it.
    channel_names : list of str, optional
        For arrays.
    n_jobs : int, optional
        Processes that ``transform`` uses; -1 takes every core.

    Attributes
    ----------
    choices_ : dict
        The channels, the order and whatever else ``fit`` chose.
    n_features_in_ : int
        The number of channels.

    See Also
    --------
    features

    Examples
    --------
    >>> import numpy as np
    >>> import dyncomplex as dc
    >>> epochs = np.random.default_rng(0).standard_normal((5, 3, 200))
    >>> step = dc.Features(["cn", "lz"], sfreq=100).fit(epochs)
    >>> step.transform(epochs).shape, step.get_feature_names_out().tolist()
    ((5, 2), ['cn', 'lz'])
    """

    def __init__(
        self,
        measures: Any = None,
        *,
        sfreq: float | None = None,
        by_channel: bool = False,
        order: int | str = "hqc",
        channel_names: Sequence[str] | None = None,
        n_jobs: int | None = None,
    ) -> None:
        import_extra("sklearn", "learn", "dyncomplex.Features")
        self.measures, self.sfreq, self.by_channel = measures, sfreq, by_channel
        self.order, self.channel_names, self.n_jobs = order, channel_names, n_jobs

    def fit(self, X: Any, y: Any = None) -> Self:
        """Choose the settings that all epochs will share. ``y`` is not used."""
        epochs = self._open(X, reset=True)
        self._extractor = Extractor.fit(epochs, self.measures, self.order, self.by_channel)
        self._layout, self.n_features_in_ = epochs.layout, len(epochs.channels)
        self.choices_ = self._extractor.choices
        return self

    def transform(self, X: Any) -> Array:
        """Compute the measures as (epochs, features), with NaN and a warning where one fails."""
        check_is_fitted(self, "choices_")
        epochs = self._open(X, reset=False)
        epochs.check_alike(self._layout, "those in `fit`")
        return self._extractor.measure(epochs, self.n_jobs, progress=False)

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Name the columns of `transform`. ``input_features`` may give the channels other names."""
        check_is_fitted(self, "choices_")
        options = self._extractor.options
        names = options.channels if input_features is None else tuple(map(str, input_features))
        if len(names) != len(options.channels):
            raise DataError(
                f"input_features should have length equal to the {len(options.channels)} channels."
            )
        renamed = replace(self._extractor, options=replace(options, channels=names))
        return np.array(renamed.names, object)

    def _open(self, X: Any, reset: bool) -> Epochs:
        if hasattr(X, "annotations") and not hasattr(X, "events"):
            raise DataError("A transformer takes epochs. Cut the Raw, or use dyncomplex.features.")
        if is_mne(X) or hasattr(X, "dims"):
            epochs = open_epochs(X, self.sfreq, None, self.channel_names)
            if len(getattr(X, "events", epochs.rows)) > len(epochs.rows):
                raise DataError("Some of these epochs are rejected. Call their drop_bad() first.")
            return epochs
        X = np.ma.filled(X.astype(float), np.nan) if np.ma.is_masked(X) else X
        X = validate_data(self, X, reset=reset, allow_nd=True, ensure_all_finite=False)
        if X.ndim != 3:
            raise DataError(f"X must have shape (epochs, channels, times); got {X.shape}.")
        return open_epochs(X, self.sfreq, None, self.channel_names)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        inputs = tags.input_tags
        inputs.two_d_array, inputs.three_d_array, inputs.allow_nan = False, True, True
        return tags
