"""Bipartition causal density, over all frequencies and in bands, from principal minors."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from numbers import Real

import numpy as np

from dyncomplex.errors import DataError
from dyncomplex.measures.causality.bands import Band, as_band, band_columns, band_mean
from dyncomplex.measures.causality.granger import causal_measure, scaled_for_granger
from dyncomplex.measures.cost import Cost, Estimate, subset_count
from dyncomplex.measures.definition import Caveat, Measure, Profile
from dyncomplex.measures.kernels.minors import mean_and_stderr, mean_log_minors, sampled_sums
from dyncomplex.measures.kernels.spectral_minors import summed_log_ratios
from dyncomplex.measures.options import Options
from dyncomplex.measures.window import Window
from dyncomplex.utils.arrays import Array, as_count
from dyncomplex.utils.progress import Progress, Report, portion, reporting
from dyncomplex.var.model import VAR, lag_polynomial, require_stable, unit_noise
from dyncomplex.var.spectrum import inverse_spectrum

N_PERMUTATIONS = 200

_SECONDS_PER_SUBSET = 1e-9
_USUAL_FREQUENCIES = 513
_USUAL_FREQUENCIES_IN_RUNS = 65
_MOST_STEPS = 2**14
_STEEPEST_DROP = 0.2
_ROUNDING = 1e-13
_LEAST_TOLERANCE_IN_SINGLE = 1e-5
_MOST_ENTRIES = 2**20  # of the spectra held at once

# From angles, their weights and a report, to the weighted sums of draws by size.
_Integrator = Callable[[Array, Array, Report], Array]

_SECONDS_PER_SUBSET_IN_BAND = 5e-6  # over the frequencies that a band usually needs
_FREQUENCIES_AT_ONCE = 32  # More would spill the kernel's matrices out of the cache.


@dataclass(frozen=True, eq=False)
class BipartitionCausalDensity:
    """Bipartition causal density, in nats.

    Attributes
    ----------
    value : float
        The mean of ``by_size``; at least 0.
    stderr : float
        The standard error from sampling subsets, 0 if exact. It says nothing of the error in
        the model.
    exact : bool
        Whether every subset was visited.
    by_size : array, shape (n_channels - 1,)
        For k = 1..n-1, the mean Granger causality from k channels to all the others.
    n_frequencies : int
        The frequencies used, evenly spaced from 0 to the Nyquist frequency inclusive.
    converged : bool
        Whether that grid met the tolerance.
    """

    value: float
    stderr: float
    exact: bool
    by_size: Array
    n_frequencies: int
    converged: bool


def _sweep(n: int, n_frequencies: int) -> Cost:
    seconds = _SECONDS_PER_SUBSET * n_frequencies * subset_count(n)
    sampled = n_frequencies * (2.5e-10 * n**3 + 1.5e-8 * n**2)
    return Cost(f"bipartition causal density of {n} channels", seconds, shortcut_seconds=sampled)


def bipartition_causal_density(
    model: VAR,
    method: str = "auto",
    *,
    n_permutations: int = N_PERMUTATIONS,
    seed: int = 0,
    tolerance: float = 1e-10,
    n_frequencies: int | None = None,
    progress: Progress = None,
) -> BipartitionCausalDensity:
    r"""Compute the mean Granger causality from a set of channels to all the others.

    Parameters
    ----------
    model : VAR
        A stable model of at least two channels, in any units.
    method : {"auto", "exact", "sampled"}
        "auto" is exact while that takes under about a second.
    n_permutations, seed : int
        If sampled, the number of random channel orders and their seed. Keep both equal across
        the windows that you compare, and much of the sampling error cancels.
    tolerance : float
        The frequency grid is doubled until its estimated relative error is below this.
    n_frequencies : int, optional
        Use this odd number of frequencies and do not refine, as for replicates of a model
        whose grid is known.
    progress : callable or True, optional
        Called now and then with the fraction done; True draws a bar on standard error.

    Returns
    -------
    BipartitionCausalDensity
        In nats, with no factor 1/2; 0 if no channel's past helps to predict another channel.

    See Also
    --------
    causal_density, band_bipartition_causal_density, dynamical_complexity, group_granger

    Notes
    -----
    Equation 2.6 of Seth et al. [1]_, with :math:`\langle \cdot \rangle_k` the mean over the sets Y
    of k of the n channels:

    .. math::

        \mathrm{BCD} = \frac{1}{n - 1} \sum_{k=1}^{n-1} \langle F_{Y \to \mathrm{rest}} \rangle_k

    With :math:`G` the inverse spectrum and :math:`W` the inverse of the noise covariance, the
    Kolmogorov-Szego formula gives each term without a reduced model:

    .. math:: F_{Y \to \mathrm{rest}} = \mathrm{mean}_\omega \ln|G_{YY}(\omega)| - \ln|W_{YY}|

    References
    ----------
    .. [1] Seth AK, Barrett AB, Barnett L (2011). Causal density and integrated information as
       measures of conscious level. Philosophical Transactions of the Royal Society A 369,
       3748-3767.

    Examples
    --------
    One channel drives the other with F = ln 2, and nothing flows back:

    >>> import numpy as np
    >>> import dyncomplex as dc
    >>> round(dc.bipartition_causal_density(dc.VAR([[0, 0], [1, 0]], np.eye(2))).value, 4)
    0.3466
    """
    _check_arguments(model, tolerance, n_frequencies)
    exact = _sweep(model.n_channels, n_frequencies or _USUAL_FREQUENCIES).is_exact(method)
    n_draws, seed = as_count("n_permutations", n_permutations, 2), as_count("seed", seed, 0)
    integrate = _granger_integrator(unit_noise(model), exact, n_draws, seed, tolerance)
    first = n_frequencies - 1 if n_frequencies else max(32, 1 << (2 * model.order).bit_length())
    with reporting(progress, "Bipartition causal density") as report:
        draws, n_steps, converged = _refine(
            integrate, first, first if n_frequencies else _MOST_STEPS, tolerance, report
        )
    value, stderr = mean_and_stderr(draws.mean(axis=1))
    return BipartitionCausalDensity(
        value, stderr, exact, draws.mean(axis=0), n_steps + 1, converged
    )


def _check_arguments(model: VAR, tolerance: float, n_frequencies: int | None) -> None:
    require_stable(model)
    if model.n_channels < 2:
        raise DataError("Bipartition causal density needs at least 2 channels; the model has 1.")
    if not isinstance(tolerance, Real) or not tolerance > 0:
        raise DataError(f"tolerance must be a positive number; got {tolerance!r}.")
    if n_frequencies is not None and as_count("n_frequencies", n_frequencies, minimum=3) % 2 == 0:
        raise DataError(
            f"n_frequencies must be odd, so that every other frequency makes a grid to check "
            f"against; got {n_frequencies}. Use {n_frequencies + 1}."
        )


def _granger_integrator(
    model: VAR, exact: bool, n_draws: int, seed: int, tolerance: float
) -> _Integrator:
    """Make a function that sums the terms of F over weighted angles, by draw and size.

    Sampled terms are summed in single precision, unless its rounding exceeds the tolerance.
    """
    minors = partial(mean_log_minors, exact=exact, n_permutations=n_draws, seed=seed)
    instantaneous, spectrum = minors(np.linalg.inv(model.noise_cov)[None]), inverse_spectrum(model)
    chunk = max(8, _MOST_ENTRIES // model.n_channels**2)

    def summed(angles: Array, weights: Array, report: Report, single: bool) -> tuple[Array, float]:
        total, rounding = -weights.sum(axis=1)[:, None] * instantaneous, 0.0
        for start in range(0, len(angles), chunk):
            some = slice(start, start + chunk)
            spectra, own = spectrum(angles[some]), weights[:, some]
            step = portion(report, start / len(angles), len(spectra) / len(angles))
            if single:
                sums, error = sampled_sums(spectra, own, n_draws, seed, step, np.complex64)
                total, rounding = total + sums, rounding + error
            else:
                total += minors(spectra, weights=own, progress=step)
        return total[..., 1:-1], rounding

    def integrate(angles: Array, weights: Array, report: Report) -> Array:
        if not exact and tolerance >= _LEAST_TOLERANCE_IN_SINGLE:
            sums, rounding = summed(angles, weights, report, single=True)
            if rounding <= tolerance * abs(sums[:, 0].mean()):
                return sums
        return summed(angles, weights, report, single=False)[0]

    return integrate


def _refine(
    integrate: _Integrator, n_steps: int, most_steps: int, tolerance: float, report: Report
) -> tuple[Array, int, bool]:
    """Average over 0..pi by the trapezoid rule, halving the step until the mean settles.

    The other half of the circle mirrors this one. How many halvings are to come is unknown, so
    each grid reports half of the progress that remains.
    """
    remaining = 0.5 if n_steps < most_steps else 1.0
    sums = integrate(*_first_grid(n_steps), portion(report, 0, remaining))
    mean, change, earlier = sums.swapaxes(0, 1)
    while not (converged := _settled(mean, change, earlier, tolerance)) and n_steps < most_steps:
        angles = (np.arange(n_steps) + 0.5) * (np.pi / n_steps)
        step = portion(report, 1 - remaining, remaining / 2)
        between = integrate(angles, np.full((1, n_steps), 1 / n_steps), step)[:, 0]
        mean, change, earlier = (mean + between) / 2, (mean - between) / 2, change
        n_steps, remaining = 2 * n_steps, remaining / 2
    report(1.0)
    return mean, n_steps, converged


@lru_cache(maxsize=8)
def _first_grid(n_steps: int) -> tuple[Array, Array]:
    """Return the first grid's angles, and weights for its mean and last two changes on halving."""
    angles = np.linspace(0, np.pi, n_steps + 1)
    trapezoid = np.full(n_steps + 1, 1 / n_steps)
    trapezoid[[0, -1]] /= 2
    waves = np.cos(np.outer([0, n_steps, n_steps / 2], angles))
    return angles, waves * [[1], [1], [2]] * trapezoid


def _settled(mean: Array, change: Array, earlier: Array, tolerance: float) -> bool:
    """Whether the mean has converged, judged by extrapolating from its last two changes.

    Errors fall ever faster, so the ratio of those changes bounds the next. A change can be small by
    chance, so the ratio has a lower limit.
    """
    last, before = np.abs(change).sum(), np.abs(earlier).sum()
    drop = max(last / before, _STEEPEST_DROP) if last < before else 1.0
    return bool(last * drop <= tolerance * abs(mean.sum()) + _ROUNDING * mean.size)


def band_sweep(n: int) -> Cost:
    work = f"bipartition causal density of {n} channels in a band"
    return Cost(work, _SECONDS_PER_SUBSET_IN_BAND * subset_count(n))


def band_bipartition_causal_density(
    model: VAR,
    band: Band,
    sfreq: float,
    method: str = "auto",
    *,
    n_permutations: int = 200,
    seed: int = 0,
    tolerance: float = 1e-4,
) -> Estimate:
    r"""Compute bipartition causal density in a frequency band.

    Parameters
    ----------
    model : VAR
        Stable, and fitted to broadband data: filtering to a band first invents links.
    band : (float, float)
        The band's edges in Hz, from 0 to half the sampling rate.
    sfreq : float
        The sampling rate in Hz.
    method : {"auto", "exact", "sampled"}
        "auto" visits every bipartition while that takes under about a second.
    n_permutations, seed : int
        If sampled, the number of random channel orders and their seed. Keep both equal across
        the windows that you compare, and much of the sampling error cancels.
    tolerance : float
        The relative error allowed in the mean over frequencies.

    Returns
    -------
    Estimate
        In nats, at least 0.

    See Also
    --------
    bipartition_causal_density, band_causal_density

    Notes
    -----
    Equation 2.6 of Seth et al. [1]_, with the band's mean of the measure of Geweke [2]_
    for each source set Y. With :math:`A` the lag polynomial and :math:`W` the inverse of
    the noise covariance, that measure needs no reduced model:

    .. math:: f_Y = \ln|(A^H W A)_{YY}| - 2 \ln \mathrm{abs}|(W A)_{YY}| + \ln|W_{YY}|

    Over all frequencies the result is `bipartition_causal_density` where Geweke's stability
    condition holds for every bipartition, and less where it does not.

    References
    ----------
    .. [1] Seth AK, Barrett AB, Barnett L (2011). Causal density and integrated information as
       measures of conscious level. Philosophical Transactions of the Royal Society A 369,
       3748-3767.
    .. [2] Geweke J (1982). Measurement of linear dependence and feedback between multiple time
       series. Journal of the American Statistical Association 77, 304-313.

    Examples
    --------
    >>> import numpy as np
    >>> import dyncomplex as dc
    >>> model = dc.VAR([[0.5, 0], [1, 0]], np.eye(2))
    >>> round(dc.band_bipartition_causal_density(model, (8, 12), sfreq=100).value, 3)
    0.592
    """
    exact = band_sweep(scaled_for_granger(model).n_channels).is_exact(method)
    return bcd_in_bands(model, [band], sfreq, exact, n_permutations, seed, tolerance)[0]


def bcd_in_bands(
    model: VAR,
    bands: Sequence[Band],
    sfreq: float,
    exact: bool,
    n_permutations: int = 32,
    seed: int = 0,
    tolerance: float = 1e-2,
) -> list[Estimate]:
    """`band_bipartition_causal_density` for several bands, on the same sampled bipartitions."""
    edges = [as_band(band, sfreq) for band in bands]
    scaled = scaled_for_granger(model)
    spectrum = _bcd_spectrum(scaled, exact, n_permutations, seed)
    draws = [band_mean(spectrum, band, tolerance, pooled=True) for band in edges]
    return [Estimate(*mean_and_stderr(np.maximum(band, 0)), exact) for band in draws]


def _bcd_spectrum(
    model: VAR, exact: bool, n_permutations: int, seed: int
) -> Callable[[Array], Array]:
    """Make the function that gives BCD at each angle, shaped (angle, draw)."""
    rng = np.random.default_rng(as_count("seed", seed, minimum=0))
    shape = as_count("n_permutations", n_permutations, minimum=2), model.n_channels
    orders = None if exact else rng.random(shape).argsort(axis=1)
    precision = np.linalg.inv(model.noise_cov)
    instantaneous = summed_log_ratios(precision[None], precision[None], orders)

    def spectrum(angles: Array) -> Array:
        sums = []
        for start in range(0, len(angles), _FREQUENCIES_AT_ONCE):
            lags = lag_polynomial(model.coefs, angles[start : start + _FREQUENCIES_AT_ONCE])
            weighted = precision @ lags
            sums.append(summed_log_ratios(lags.conj().mT @ weighted, weighted, orders))
        return (np.concatenate(sums) - instantaneous) / (model.n_channels - 1)

    return spectrum


def cost_in_runs(options: Options) -> Cost:
    return _sweep(options.size, _USUAL_FREQUENCIES_IN_RUNS)


def _density(window: Window) -> BipartitionCausalDensity:
    options, source = window.options, window.source
    return bipartition_causal_density(
        window.model,
        options.method_for(cost_in_runs(options)),
        tolerance=options.tolerance(),
        n_frequencies=source.shared(_density).n_frequencies if source else None,
        **options.sampling(),
    )


def _by_band(window: Window) -> list[Estimate]:
    options = window.options
    bands, exact = list(options.bands.values()), options.visits_all(band_sweep(options.size))
    return bcd_in_bands(window.model, bands, window.sfreq, exact=exact, **options.sampling())


def _by_frequency(window: Window, angles: Array) -> Array:
    """Only a figure of the mean over subjects needs it, so a few channel orders suffice."""
    options, model = window.options, scaled_for_granger(window.model)
    exact = options.visits_all(band_sweep(options.size))
    return _bcd_spectrum(model, exact, 8, options.sampling_seed)(angles).mean(axis=1)


def _with_bands(measure: Measure, options: Options) -> list[Measure]:
    def in_band(index: int, window: Window) -> Estimate:
        return window.shared(_by_band)[index]

    return [measure, *band_columns(measure, options, in_band, band_sweep(options.size))]


_BY_SIZE = Profile(
    "bcd_by_size",
    ("size",),
    "Mean Granger causality from this many channels",
    lambda window: window.shared(_density).by_size,
)


@causal_measure(
    "bcd",
    "Bipartition causal density",
    definition="Bipartition causal density: the mean over k of `<F(subset -> the rest)>_k`",
    meaning="The mean Granger causality from a subset of channels to all the others.",
    headline=3,
    options={"bands"},
    cost=cost_in_runs,
    variants=_with_bands,
    spectrum=_by_frequency,
    profiles=(_BY_SIZE,),
    caveats=(Caveat("bcd_grid_coarse", lambda window: not window.shared(_density).converged),),
)
def _bcd(window: Window) -> BipartitionCausalDensity:
    return window.shared(_density)
