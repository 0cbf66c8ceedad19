"""The sweep that finds the weakest of all bipartitions, for Phi_AR and Phi-tilde at once."""

import numpy as np

from dyncomplex.measures.kernels.elimination import (
    Indices,
    condition,
    copy_rows,
    pack,
    stack_rows,
    tabulate,
    tabulate_pairs,
    triangle,
)
from dyncomplex.measures.kernels.simd import (
    ROUGH_LOG_ERROR,
    WIDTH,
    Lanes,
    any_less,
    if_less,
    load,
    log_abs,
    rough_log,
    store,
)
from dyncomplex.measures.phi.effective_information import (
    AR,
    BOTH,
    PAST,
    PRESENT,
    TILDE,
    JointCovariance,
)
from dyncomplex.measures.phi.partitions import Normaliser, NormaliserTerms, Side
from dyncomplex.utils.arrays import Array
from dyncomplex.utils.jit import inlined, kernel, subroutine
from dyncomplex.utils.progress import Report

# Six tables of this many channels' minors stay in cache, and their products cannot underflow.
INNER_CHANNELS = 11
_BIPARTITIONS_PER_CALL = 2**22

# Beside its three log-determinants, a side has the normaliser's sum over its channels.
_SUM = 3


def weakest_by_sweep(
    joint: JointCovariance, normaliser: Normaliser, progress: Report
) -> dict[int, Side]:
    """Find the minimum information bipartitions exactly, under the keys AR and TILDE.

    A branch is a division of the outer channels, the last of which never changes sides; each
    lane takes a branch and tries every division of the inner channels.
    """
    n = joint.n_channels
    n_inner = min(INNER_CHANNELS, max(n - 4, 1))
    n_branches = 1 << (n - 1 - n_inner)
    step = _BIPARTITIONS_PER_CALL >> n_inner
    packed = _packed(np.array([joint.past, joint.present]), joint.both[None])
    least, masks = np.array([np.inf, np.inf]), np.array([1, 1])
    for start in range(0, n_branches, step):
        branches = np.arange(start, min(start + step, n_branches))
        _sweep(packed, normaliser.terms, joint.whole_costs, n_inner, branches, least, masks)
        progress((start + len(branches)) / n_branches)
    return dict(enumerate(masks[:, None] >> np.arange(n) & 1 == 1))


@kernel
def _packed(marginals: Array, both: Array) -> Array:
    packed = np.empty((3, triangle(both.shape[1]), WIDTH))
    chosen = np.empty(WIDTH, np.int64)
    for kind in range(3):
        chosen[:] = kind % 2
        pack(both if kind == BOTH else marginals, chosen, packed[kind])
    return packed


@kernel
def _sweep(
    packed: Array,
    normaliser: NormaliserTerms,
    whole_costs: Array,
    n_inner: int,
    branches: Indices,
    least: Array,
    masks: Indices,
) -> None:
    """Update each measure's ``least`` score, and its bipartition's mask, from these branches."""
    per_channel = normaliser[0]
    n = len(per_channel)
    stack = np.empty((stack_rows(n, n_inner, 2), WIDTH))
    tables = np.empty((2, 3 * max(1 << n_inner, 8), WIDTH))
    outer, terms = np.empty((2, WIDTH), np.int64), np.empty((2, 4, WIDTH))
    inner_sums = _subset_sums(per_channel, n_inner)
    for first in range(0, len(branches), WIDTH):
        for lane in range(WIDTH):
            outer[0, lane] = branches[min(first + lane, len(branches) - 1)]
            outer[1, lane] = (1 << (n - n_inner)) - 1 - outer[0, lane]
        for side in range(2):
            _one_side(packed, per_channel, n_inner, outer[side], stack, tables[side], terms[side])
        _keep_least(tables, terms, inner_sums, normaliser, whole_costs, outer[0], least, masks)


@subroutine
def _subset_sums(values: Array, n: int) -> Array:
    sums = np.empty(1 << n)
    sums[0] = 0.0
    for bit in range(n):
        for subset in range(1 << bit):
            sums[subset | 1 << bit] = sums[subset] + values[bit]
    return sums


@subroutine
def _one_side(
    packed: Array,
    per_channel: Array,
    n_inner: int,
    outer: Indices,
    stack: Array,
    tables: Array,
    terms: Array,
) -> None:
    """Write the terms of a side's outer channels, and three tables of inner minors given those."""
    n, rows = len(per_channel), len(tables) // 3
    for kind in range(3):
        width = 2 if kind == BOTH else 1
        copy_rows(packed[kind], triangle(width * n), stack)
        condition(stack, n, n_inner, width, outer, terms[kind])
        if kind == BOTH:
            tabulate_pairs(stack, n_inner, tables[kind * rows :])
        else:
            tabulate(stack, n_inner, tables[kind * rows :])
    for lane in range(WIDTH):
        terms[_SUM, lane] = 0.0
        for bit in range(n - n_inner):
            terms[_SUM, lane] += per_channel[n_inner + bit] * (outer[lane] >> bit & 1)


@inlined
def _both_sides(terms: Array, kind: int) -> Lanes:
    return load(terms, kind) + load(terms, terms.shape[1] + kind)


@inlined
def _least_of(a: Lanes, b: Lanes) -> Lanes:
    return if_less(a, b, a, b)


@inlined
def _excess(value: Lanes, size: Lanes, least: float) -> Lanes:
    """Positive only if ``value / size`` exceeds ``least``, though both come from rough logs."""
    return value - least * size - (4 + abs(least)) * ROUGH_LOG_ERROR


@subroutine
def _keep_least(
    tables: Array,
    terms: Array,
    inner_sums: Array,
    normaliser: NormaliserTerms,
    whole_costs: Array,
    branches: Indices,
    least: Array,
    masks: Indices,
) -> None:
    """Score each lane's inner subsets by twice the normalised value, and keep the least.

    Nearly all are ruled out by rough logarithms, and only the rest need exact ones.
    """
    _, weight, ceiling = normaliser
    a, b, rows = tables[0], tables[1], tables.shape[1] // 3
    outer = _both_sides(terms, BOTH) - _both_sides(terms, PRESENT)
    outer_ar = outer - _both_sides(terms, PAST) - 2 * whole_costs[AR]
    outer_tilde = outer - 2 * whole_costs[TILDE]
    outer_size_a = load(terms[0], _SUM) + weight * load(terms[0], PRESENT)
    outer_size_b = load(terms[1], _SUM) + weight * load(terms[1], PRESENT)
    scores = np.empty((2, WIDTH))
    for subset in range(len(inner_sums)):
        rest = len(inner_sums) - 1 - subset
        past = load(a, PAST * rows + subset) * load(b, PAST * rows + rest)
        present_a, present_b = load(a, PRESENT * rows + subset), load(b, PRESENT * rows + rest)
        both = load(a, BOTH * rows + subset) * load(b, BOTH * rows + rest)
        size_a, size_b = outer_size_a + inner_sums[subset], outer_size_b + inner_sums[rest]

        log_a, log_b = rough_log(present_a), rough_log(present_b)
        size = _least_of(_least_of(size_a + weight * log_a, size_b + weight * log_b), ceiling)
        inner = rough_log(both) - log_a - log_b
        ar = _excess(outer_ar + inner - rough_log(past), size, least[AR])
        tilde = _excess(outer_tilde + inner, size, least[TILDE])
        if not any_less(_least_of(size - ROUGH_LOG_ERROR, _least_of(ar, tilde)), 0.0):
            continue

        size_a, size_b = size_a + weight * log_abs(present_a), size_b + weight * log_abs(present_b)
        # An empty side has a size of exactly 0. Its scores become NaN, which never wins.
        scale = size_a / (size_a * _least_of(_least_of(size_a, size_b), ceiling))
        inner = log_abs(both / (present_a * present_b))
        store(scores, AR, (outer_ar + inner - log_abs(past)) * scale)
        store(scores, TILDE, (outer_tilde + inner) * scale)
        for measure in range(2):
            for lane in range(WIDTH):
                score, mask = scores[measure, lane], branches[lane] * len(inner_sums) + subset
                if score < least[measure] or (score == least[measure] and mask < masks[measure]):
                    least[measure], masks[measure] = score, mask
