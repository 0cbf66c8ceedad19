"""Simulated scalp EEG: more sources than sensors, seen through a spherical head."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from dyncomplex.errors import DataError
from dyncomplex.simulate.sampling import sample
from dyncomplex.utils.arrays import Array, as_count
from dyncomplex.utils.seeds import Seed, random_generator
from dyncomplex.var.fit import Fit
from dyncomplex.var.model import VAR, rescale
from dyncomplex.var.moments import Moments, regression_lags

SFREQ = 100.0
# Spread over the head, so that any first few are too.
_ELECTRODES = (
    "F3", "F4", "C3", "C4", "O1", "O2", "T7", "T8", "Fz", "Pz", "P3", "P4", "Fp1", "Fp2", "F7",
    "F8", "P7", "P8", "Cz",
)  # fmt: skip
_N_DIPOLES = 1000
_LINK_LAGS = (1, 2, 3)
_FILTER_SETTLES = 1e-12


@dataclass(frozen=True)
class ScalpState:
    """How a simulated state departs from a baseline in which no source drives another.

    Parameters
    ----------
    slowing : float
        From 0 up to 1: every sensor is low-passed by one filter with this pole. Only the spectrum
        changes.
    loudness : float
        The amplitude of the slow sources. This changes coherency, but adds no coupling.
    coupling : float
        Half of the sources each follow one of the others, 10 to 30 ms later. This is the input's
        size against the follower's own noise; 0.5 makes clear links.

    See Also
    --------
    Scalp, scalp_cohort

    Notes
    -----
    A ``slowing`` of a turns each sensor's signal x into

    .. math:: y_t = a y_{t-1} + (1 - a) x_t

    Examples
    --------
    Slowing leaves causal density as it was, and coupling raises it:

    >>> import dyncomplex as dc
    >>> head = dc.simulate.Scalp(4, seed=0)
    >>> changes = {}, {"slowing": 0.5}, {"coupling": 1}
    >>> models = [head.to_var(20, dc.simulate.ScalpState(**change)) for change in changes]
    >>> [round(dc.causal_density(model), 3) for model in models]
    [0.016, 0.016, 0.031]
    """

    slowing: float = 0.0
    loudness: float = 1.0
    coupling: float = 0.0

    def __post_init__(self) -> None:
        if not (
            0 <= self.slowing < 1 and 0 < self.loudness < np.inf and np.isfinite(self.coupling)
        ):
            raise DataError(
                "slowing must lie from 0 up to 1, loudness be positive and coupling finite; "
                f"got {self}."
            )


_BASELINE = ScalpState()


class Scalp:
    """One simulated head, with its own dipoles, rhythms and links, sampled at 100 Hz.

    A third of the sources are slow, and the rest are damped rhythms from 5 to 25 Hz.

    Parameters
    ----------
    channels : int or list of str
        Up to 19 electrodes of the 10-20 system by number, or any of the 10-05 system by name.
    n_sources : int, optional
        Three for each channel unless given.
    sensor_noise : float
        White noise, as a share of each sensor's standard deviation in the baseline.
    persistence : float, optional
        Make every source an AR(1) process with this coefficient, in place of rhythms.
    seed : int or numpy Generator
        The same seed gives the same head.

    Attributes
    ----------
    channels : list of str
        The electrodes' names.
    sfreq : float
        In Hz.
    leadfield : array, shape (n_channels, n_sources)
        From MNE's four-shell sphere [1]_, scaled to give about 20 microvolts.

    See Also
    --------
    ScalpState, scalp_cohort

    Notes
    -----
    With :math:`L` the leadfield, :math:`s_t` the autoregressive sources and :math:`e_t` the sensor
    noise, the signal in volts, before any slowing, is

    .. math:: x_t = L s_t + e_t

    References
    ----------
    .. [1] Gramfort A et al. (2013). MEG and EEG data analysis with MNE-Python. Frontiers in
       Neuroscience 7, 267.

    Examples
    --------
    >>> import dyncomplex as dc
    >>> head = dc.simulate.Scalp(6, seed=1)
    >>> head.leadfield.shape, head.sample(1000, dc.simulate.ScalpState(coupling=0.5)).shape
    ((6, 18), (6, 1000))
    """

    sfreq = SFREQ

    def __init__(
        self,
        channels: int | Sequence[str] = 19,
        n_sources: int | None = None,
        *,
        sensor_noise: float = 0.1,
        persistence: float | None = None,
        seed: Seed = 0,
    ) -> None:
        self.channels = _name_channels(channels)
        count = as_count("n_sources", 3 * len(self.channels) if n_sources is None else n_sources, 2)
        if count > _N_DIPOLES or not 0 <= sensor_noise < np.inf or not abs(persistence or 0) < 1:
            raise DataError(
                f"n_sources can be at most {_N_DIPOLES}, sensor_noise must be at least 0, and "
                f"persistence between -1 and 1; got {count}, {sensor_noise} and {persistence}."
            )
        rng = random_generator(seed)
        gains = _leadfield(tuple(self.channels))[:, rng.choice(_N_DIPOLES, count, replace=False)]
        scale = np.linalg.norm(gains, axis=1)
        self.leadfield = 20e-6 * gains / scale.mean()
        self._noise = 20e-6 * sensor_noise * scale / scale.mean()
        self._is_slow = np.arange(count) % 3 == 0
        self._own_lags = _rhythms(self._is_slow, persistence, rng)
        drivers, followers = np.split(rng.permutation(count)[: count // 2 * 2], 2)
        self._links = rng.choice(_LINK_LAGS, len(drivers)) - 1, followers, drivers

    def sources(self, state: ScalpState = _BASELINE) -> VAR:
        """The model of the sources, each of unit variance in the baseline."""
        count = len(self._is_slow)
        coefs = np.zeros((max(_LINK_LAGS), count, count))
        coefs[:2] = self._own_lags[:, :, None] * np.eye(count)
        first, second = self._own_lags
        innovation = (1 + second) * ((1 - second) ** 2 - first**2) / (1 - second)
        coefs[self._links] = state.coupling * np.sqrt(innovation[self._links[1]])
        return rescale(VAR(coefs, np.diag(innovation)), np.where(self._is_slow, state.loudness, 1))

    def sample(
        self, n_samples: int, state: ScalpState = _BASELINE, *, seed: Seed = 0, **distortions: Any
    ) -> Array:
        """Draw (channels, n_samples) in volts. ``noise`` and ``bursts`` are as in `sample`."""
        from scipy.signal import lfilter

        if unknown := sorted(set(distortions) - {"noise", "bursts", "burst_length"}):
            raise DataError(f"Scalp.sample takes noise, bursts and burst_length; got {unknown[0]}.")
        rng, settling = random_generator(seed), _settling(state.slowing)
        length = as_count("n_samples", n_samples) + settling
        data = sample(self.sources(state), length, seed=rng, mixing=self.leadfield, **distortions)
        data += self._noise[:, None] * rng.standard_normal(data.shape)
        if state.slowing:
            data = lfilter([1 - state.slowing], [1, -state.slowing], data)
        return data[:, settling:]

    def autocovariance(self, max_lag: int = 0, state: ScalpState = _BASELINE) -> Array:
        """The sensors' ``E[X[t] X[t - k]']`` for k = 0..max_lag."""
        pole, reach = state.slowing, _settling(state.slowing)
        of_sources = self.sources(state).autocovariance(as_count("max_lag", max_lag, 0) + reach)
        lagged = self.leadfield @ of_sources @ self.leadfield.T
        lagged[0] += np.diag(self._noise**2)
        two_sided = np.concatenate([lagged[reach:0:-1].mT, lagged])
        smear = (1 - pole) / (1 + pole) * pole ** np.abs(np.arange(-reach, reach + 1))
        return np.lib.stride_tricks.sliding_window_view(two_sided, len(smear), axis=0) @ smear

    def to_var(self, order: int, state: ScalpState = _BASELINE) -> VAR:
        """The best model of this order for the sensors, which follow no finite one exactly."""
        lagged = self.autocovariance(as_count("order", order), state)
        return Fit.of(Moments.of_process(lagged, regression_lags(order), count=2), order).model


def scalp_cohort(
    n_subjects: int,
    states: Mapping[str, ScalpState],
    seconds: float = 120.0,
    *,
    seed: Seed = 0,
    **head: Any,
) -> dict[tuple[str, str], Any]:
    """Simulate a head for each subject, and a recording of it in each state.

    Parameters
    ----------
    n_subjects : int
        They are named sim01, sim02 and so on.
    states : mapping of names to ScalpState
        Every subject has each.
    seconds : float
        The length of each recording.
    seed : int or numpy Generator
        The same seed gives the same cohort.
    **head
        Arguments of `Scalp`, such as ``channels``.

    Returns
    -------
    recordings : dict
        From (subject, state) to an MNE Raw in volts at 100 Hz, as `analyze` takes it.

    See Also
    --------
    Scalp, ScalpState, dyncomplex.analyze

    Examples
    --------
    >>> import dyncomplex as dc
    >>> states = {"quiet": dc.simulate.ScalpState(), "loud": dc.simulate.ScalpState(loudness=3)}
    >>> cohort = dc.simulate.scalp_cohort(1, states, seconds=10, channels=4)
    >>> list(cohort), cohort["sim01", "loud"].get_data().shape
    ([('sim01', 'quiet'), ('sim01', 'loud')], (4, 1000))
    """
    import mne

    recordings = {}
    streams = random_generator(seed).spawn(as_count("n_subjects", n_subjects))
    for number, rng in enumerate(streams, start=1):
        scalp = Scalp(seed=rng, **head)
        info = mne.create_info(scalp.channels, SFREQ, "eeg")
        for name, state in states.items():
            data = scalp.sample(round(seconds * SFREQ), state, seed=rng)
            recordings[f"sim{number:02}", name] = mne.io.RawArray(data, info, verbose="error")
    return recordings


def _name_channels(channels: int | Sequence[str]) -> list[str]:
    if isinstance(channels, Sequence):
        return list(channels)
    if as_count("channels", channels, minimum=2) > len(_ELECTRODES):
        raise DataError(f"For over {len(_ELECTRODES)} channels, give their names; got {channels}.")
    return list(_ELECTRODES[:channels])


def _settling(pole: float) -> int:
    return int(np.log(_FILTER_SETTLES) / np.log(pole)) + 1 if pole else 0


def _rhythms(is_slow: np.ndarray, persistence: float | None, rng: np.random.Generator) -> Array:
    """Draw the AR(2) coefficients of each source."""
    if persistence is not None:
        return np.outer([persistence, 0], np.ones(len(is_slow)))
    hertz = np.where(is_slow, rng.uniform(1, 3, len(is_slow)), rng.uniform(5, 25, len(is_slow)))
    radius = rng.uniform(0.7, 0.9, len(is_slow))
    return np.array([2 * radius * np.cos(2 * np.pi * hertz / SFREQ), -(radius**2)])


@lru_cache(maxsize=4)
def _leadfield(channels: tuple[str, ...]) -> Array:
    """Compute the leadfield of a fixed set of dipoles in the upper cortex, randomly oriented."""
    import mne

    renamed = "colin27_1005" in mne.channels.get_builtin_montages()
    montage = mne.channels.make_standard_montage("colin27_1005" if renamed else "standard_1005")
    if len(set(channels) & set(montage.ch_names)) < max(len(channels), 2):
        raise DataError(
            f"channels must be two or more electrodes of the 10-05 system; got {channels}."
        )
    info = mne.create_info(list(channels), SFREQ, "eeg").set_montage(montage, verbose="error")
    centre, radius = np.array([0.0, 0.015, 0.045]), 0.095
    head = mne.make_sphere_model(centre, radius, verbose="error")
    rng = np.random.default_rng(0)
    places, directions = rng.standard_normal((2, _N_DIPOLES, 3))
    places[:, 2] = np.abs(places[:, 2]) - 0.2
    places *= (
        radius * rng.uniform(0.55, 0.8, (_N_DIPOLES, 1)) / np.linalg.norm(places, axis=1)[:, None]
    )
    directions /= np.linalg.norm(directions, axis=1)[:, None]
    dipoles = {"rr": centre + places, "nn": directions}
    space = mne.setup_volume_source_space(pos=dipoles, verbose="error")
    forward = mne.make_forward_solution(info, None, space, head, meg=False, verbose="error")
    return np.vecdot(forward["sol"]["data"].reshape(len(channels), -1, 3), directions)
