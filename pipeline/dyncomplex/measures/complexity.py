"""Neural complexity, its approximations and its relatives, from a Gaussian covariance."""

from dataclasses import InitVar, dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from dyncomplex.errors import DataError
from dyncomplex.measures.cost import Cost, Estimate, subset_count
from dyncomplex.measures.definition import Caveat, Profile, built_in
from dyncomplex.measures.kernels.minors import N_PERMUTATIONS, mean_and_stderr, mean_log_minors
from dyncomplex.measures.options import Options
from dyncomplex.measures.window import Window
from dyncomplex.utils.arrays import Array, as_correlation, as_count, log_det
from dyncomplex.utils.progress import Progress, reporting

_SECONDS_PER_SUBSET = 1e-9


@dataclass(frozen=True, eq=False)
class NeuralComplexity:
    """Neural complexity and the quantities that come with it, in nats.

    Attributes
    ----------
    value : float
        C_N, the sum of ``by_size``; at least 0.
    stderr : float
        The standard error from sampling subsets, 0 if exact. It says nothing of the error in
        the covariance.
    exact : bool
        Whether every subset was visited.
    by_size : array, shape (n_channels - 1,)
        For k = 1..n-1, the mean entropy of k channels less k / n of the entropy of all.
    bipartition_form : float
        The mean mutual information across bipartitions, summed over sizes up to n / 2. It
        equals ``value`` for odd n, and exceeds it by the middle term for even n.
    integration, c_x : float
        Total correlation, and the dual total correlation C(X). Both are always exact.
    """

    value: float
    stderr: float
    exact: bool
    by_size: Array
    bipartition_form: float
    integration: float
    c_x: float


def _sweep(n: int) -> Cost:
    exact, sampled = _SECONDS_PER_SUBSET * subset_count(n), 2e-9 * n**3 + 1e-7 * n**2
    return Cost(f"neural complexity of {n} channels", exact, shortcut_seconds=sampled)


def neural_complexity(
    cov: ArrayLike,
    method: str = "auto",
    *,
    n_permutations: int = N_PERMUTATIONS,
    seed: int = 0,
    progress: Progress = None,
) -> NeuralComplexity:
    r"""Compute neural complexity, C_N: the information that subsets share with the rest.

    Parameters
    ----------
    cov : array, shape (n_channels, n_channels)
        A covariance or correlation matrix, in any units.
    method : {"auto", "exact", "sampled"}
        "auto" is exact while that takes under about a second.
    n_permutations, seed : int
        If sampled, the number of random channel orders and their seed. Keep both equal across
        the windows that you compare, and much of the sampling error cancels.
    progress : callable or True, optional
        Called now and then with the fraction done; True draws a bar on standard error.

    Returns
    -------
    NeuralComplexity
        In nats; 0 for independent channels.

    See Also
    --------
    complexity_proxies : Approximations and a bound that visit no subset.
    dynamical_complexity : Its counterpart for a model's dynamics.
    integration, dual_total_correlation

    Notes
    -----
    The measure of Tononi et al. [1]_ for Gaussian channels, as in equation 5 of Barnett et al.
    [2]_. With :math:`R` the correlation matrix of n channels, and :math:`\langle \cdot \rangle_k`
    the mean over subsets of k of them:

    .. math:: C_N = \tfrac12 \sum_{k=1}^{n-1} (\langle \ln|R| \rangle_k - \tfrac{k}{n} \ln|R|)

    It grows without limit as channels become redundant, so volume conduction raises it.

    References
    ----------
    .. [1] Tononi G, Sporns O, Edelman GM (1994). A measure for brain complexity: relating
       functional segregation and integration in the nervous system. PNAS 91, 5033-5037.
    .. [2] Barnett L, Buckley CL, Bullock S (2009). Neural complexity and structural connectivity.
       Physical Review E 79, 051914.

    Examples
    --------
    >>> import dyncomplex as dc
    >>> round(dc.neural_complexity([[1.0, 0.6], [0.6, 1.0]]).value, 4)
    0.1116
    """
    correlation = as_correlation("cov", cov)
    n = len(correlation)
    exact = _sweep(n).is_exact(method)
    with reporting(progress, "Neural complexity") as report:
        minors = mean_log_minors(
            correlation[None],
            exact=exact,
            n_permutations=as_count("n_permutations", n_permutations, minimum=2),
            seed=as_count("seed", seed, minimum=0),
            progress=report,
        )[:, 0]
    whole = float(minors[0, n])
    draws = (minors[:, 1:n] - np.arange(1, n) * (whole / n)) / 2
    value, stderr = mean_and_stderr(draws.sum(axis=1))
    by_size = draws.sum(axis=0) / len(draws)
    return NeuralComplexity(
        value=value,
        stderr=stderr,
        exact=exact,
        by_size=by_size,
        bipartition_form=value if n % 2 else value + float(by_size[n // 2 - 1]),
        integration=-whole / 2,
        c_x=n * float(by_size[-1]) if n > 1 else 0.0,
    )


def integration(cov: ArrayLike) -> float:
    r"""Compute total correlation: the sum of the channels' entropies less their joint entropy.

    Parameters
    ----------
    cov : array, shape (n_channels, n_channels)
        A covariance or correlation matrix, in any units.

    Returns
    -------
    integration : float
        In nats, at least 0; 0 for independent channels.

    See Also
    --------
    dual_total_correlation, neural_complexity, o_information

    Notes
    -----
    The integration of Tononi et al. [1]_. For Gaussian channels with correlation matrix :math:`R`:

    .. math:: I = \sum_i H(X_i) - H(X) = -\tfrac12 \ln|R|

    References
    ----------
    .. [1] Tononi G, Sporns O, Edelman GM (1994). A measure for brain complexity: relating
       functional segregation and integration in the nervous system. PNAS 91, 5033-5037.

    Examples
    --------
    >>> import dyncomplex as dc
    >>> round(dc.integration([[1.0, 0.6], [0.6, 1.0]]), 4)
    0.2231
    """
    return -float(log_det(as_correlation("cov", cov))) / 2


def dual_total_correlation(cov: ArrayLike) -> float:
    r"""Compute C(X): the joint entropy less each channel's entropy given all the others.

    Parameters
    ----------
    cov : array, shape (n_channels, n_channels)
        A covariance or correlation matrix, in any units.

    Returns
    -------
    complexity : float
        In nats, at least 0; 0 for independent channels. Runs call it ``c_x``.

    See Also
    --------
    integration, neural_complexity, o_information

    Notes
    -----
    The complexity of Tononi et al. [1]_. For Gaussian channels with correlation matrix :math:`R`:

    .. math::

        C(X) = H(X) - \sum_i H(X_i \mid X_{-i})
             = \tfrac12 \ln|R| + \tfrac12 \sum_i \ln (R^{-1})_{ii}

    References
    ----------
    .. [1] Tononi G, Edelman GM, Sporns O (1998). Complexity and coherency: integrating information
       in the brain. Trends in Cognitive Sciences 2, 474-484.

    Examples
    --------
    >>> import dyncomplex as dc
    >>> round(dc.dual_total_correlation([[1.0, 0.6], [0.6, 1.0]]), 4)
    0.2231
    """
    correlation = as_correlation("cov", cov)
    precisions = np.diagonal(np.linalg.inv(correlation))
    return float(log_det(correlation) + np.log(precisions).sum()) / 2


@dataclass(frozen=True)
class ComplexityProxies:
    """The first two partial sums of the series for C_N in the correlations, and a bound.

    Attributes
    ----------
    first, second : float
        The sums up to the squares and up to the cubes of the correlations, in nats.
    radius : float
        The spectral radius of the correlation matrix less its diagonal.
    valid : bool
        Whether ``radius`` is below 1. Otherwise the series diverges, and the proxies say
        nothing about C_N; that is the rule for scalp EEG.
    bound : float
        An upper bound on C_N in nats, which holds whatever the radius.
    """

    first: float
    second: float
    radius: float
    valid: bool
    eigenvalues: InitVar[Array | None] = None  # Of the correlation matrix.

    def __post_init__(self, eigenvalues: Array | None) -> None:
        vars(self)["eigenvalues"] = eigenvalues

    @cached_property
    def bound(self) -> float:
        if (eigenvalues := vars(self)["eigenvalues"]) is None:
            raise DataError("The bound needs the correlations. Call complexity_proxies(cov).")
        n, logs = len(eigenvalues), np.log(eigenvalues)
        terms = _log_mean_minors(logs)[1:n] - np.arange(1, n) * logs.mean()
        return float(terms.sum()) / 2


def _log_mean_minors(log_eigenvalues: Array) -> Array:
    """Compute ``ln <|R|>_k`` for k = 0..n, in logarithms because determinants underflow."""
    n = len(log_eigenvalues)
    symmetric = np.r_[0.0, np.full(n, -np.inf)]
    for log_eigenvalue in log_eigenvalues:
        symmetric[1:] = np.logaddexp(symmetric[1:], symmetric[:-1] + log_eigenvalue)
    sizes = np.arange(1, n + 1)
    return symmetric - np.r_[0.0, np.log((n + 1 - sizes) / sizes).cumsum()]


def complexity_proxies(cov: ArrayLike) -> ComplexityProxies:
    r"""Approximate C_N by its series in the correlations, and bound it from above.

    Parameters
    ----------
    cov : array, shape (n_channels, n_channels)
        A covariance or correlation matrix, in any units.

    Returns
    -------
    ComplexityProxies
        In nats. Read ``valid`` before ``first`` or ``second``; ``bound`` always holds.

    See Also
    --------
    neural_complexity
    dyncomplex.networks.complexity_approximation : The series in a network's weights.

    Notes
    -----
    Equations 10 to 12 of Barnett et al. [1]_. With :math:`R` the correlation matrix of n channels
    and :math:`Q = R - I`:

    .. math::

        \mathrm{first} = \tfrac{n+1}{24} \mathrm{tr}\,Q^2, \qquad
        \mathrm{second} = \mathrm{first} - \tfrac{n+1}{24} \mathrm{tr}\,Q^3

    The bound puts :math:`\ln \langle |R| \rangle_k` in place of :math:`\langle \ln|R| \rangle_k`
    in `neural_complexity`, which by Jensen's inequality can only raise it. That mean determinant
    is :math:`e_k / \binom{n}{k}`, with :math:`e_k` the k-th elementary symmetric polynomial of
    the eigenvalues of R, so no subset is visited.

    References
    ----------
    .. [1] Barnett L, Buckley CL, Bullock S (2009). Neural complexity and structural connectivity.
       Physical Review E 79, 051914.

    Examples
    --------
    >>> import dyncomplex as dc
    >>> proxies = dc.complexity_proxies([[1.0, 0.6], [0.6, 1.0]])
    >>> round(proxies.first, 4), proxies.valid, round(proxies.bound, 4)
    (0.09, True, 0.1116)
    """
    correlation = as_correlation("cov", cov)
    n = len(correlation)
    eigenvalues = np.linalg.eigvalsh(correlation - np.eye(n))
    first = (n + 1) / 24 * float(np.sum(eigenvalues**2))
    second = first - (n + 1) / 24 * float(np.sum(eigenvalues**3))
    radius = float(np.abs(eigenvalues).max())
    return ComplexityProxies(first, second, radius, radius < 1, eigenvalues + 1)


def _cost(options: Options) -> Cost:
    return _sweep(options.size)


def _complexity(window: Window) -> NeuralComplexity:
    options = window.options
    sampling = options.sampling(in_runs=200, thorough=N_PERMUTATIONS)
    return neural_complexity(window.cov, options.method_for(_cost(options)), **sampling)


def proxies_of(window: Window) -> ComplexityProxies:
    return complexity_proxies(window.cov)


_BY_SIZE = Profile(
    "cn_by_size",
    ("size",),
    "Term of neural complexity at each subset size",
    lambda window: window.shared(_complexity).by_size,
)
_DIVERGES = Caveat("proxies_invalid", lambda window: not window.shared(proxies_of).valid, True)


@built_in(
    "cn",
    "Neural complexity",
    citation="Tononi et al., 1994",
    definition="Neural complexity: half the sum over k of `<ln|R|>_k - (k/n) ln|R|`",
    meaning="Information shared between subsets of channels and the rest, at zero lag, over all "
    "sizes. Plain correlation raises it, as from volume conduction.",
    headline=1,
    cost=_cost,
    profiles=(_BY_SIZE,),
)
def _cn(window: Window) -> NeuralComplexity:
    return window.shared(_complexity)


@built_in(
    "cn_bipartition",
    "Neural complexity, bipartition form",
    phrase="neural complexity in its bipartition form",
    citation="Seth et al., 2006",
    definition="The mean mutual information across bipartitions, summed over sizes to n/2; "
    "equals `cn` for odd n",
    meaning="The same as neural complexity for an odd number of channels, and larger for an even "
    "one.",
    cost=_cost,
)
def _cn_bipartition(window: Window) -> Estimate:
    result = window.shared(_complexity)
    error = result.stderr * result.bipartition_form / result.value if result.stderr else 0.0
    return Estimate(result.bipartition_form, error, result.exact)


@built_in(
    "cn_proxy1",
    "First proxy of neural complexity",
    phrase="the first proxy of neural complexity",
    citation="Barnett et al., 2009",
    definition="`(n+1)/24 tr Q^2`, with `Q = R - I`",
    meaning="An approximation from squared correlations, valid only if they are weak.",
    caveats=(_DIVERGES,),
)
def _cn_proxy1(window: Window) -> float:
    return window.shared(proxies_of).first


@built_in(
    "cn_proxy2",
    "Second proxy of neural complexity",
    phrase="the second proxy of neural complexity",
    citation="Barnett et al., 2009",
    definition="`cn_proxy1 - (n+1)/24 tr Q^3`",
    meaning="The first proxy with the next term of its series; it can be negative.",
    value_range="any",
    signed=True,
    caveats=(_DIVERGES,),
)
def _cn_proxy2(window: Window) -> float:
    return window.shared(proxies_of).second


@built_in(
    "cn_bound",
    "Upper bound on neural complexity",
    phrase="an upper bound on neural complexity",
    citation="Tononi et al., 1994",
    definition="`cn` with `ln <|R|>_k` in place of `<ln|R|>_k`; never below `cn`",
    meaning="A stand-in for neural complexity that exists however strong the correlations are, "
    "and needs no sampling of subsets. It lies further above it the more channels there are.",
)
def _cn_bound(window: Window) -> float:
    return window.shared(proxies_of).bound


@built_in(
    "integration",
    "Integration",
    citation="Tononi et al., 1994",
    definition="Total correlation, `-ln|R| / 2`",
    meaning="How far the channels are from independent, at zero lag.",
)
def _integration(window: Window) -> float:
    return integration(window.cov)


@built_in(
    "c_x",
    "Complexity C(X)",
    phrase="the complexity C(X)",
    citation="Tononi et al., 1998",
    definition="C(X), the dual total correlation",
    meaning="The entropy of the whole, less what belongs to single channels alone.",
)
def _c_x(window: Window) -> float:
    return dual_total_correlation(window.cov)
