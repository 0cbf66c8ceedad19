"""Roughly what each step of a planned run will cost, from operation counts and measured rates.

Seconds are those of one core of the machine in the manual's benchmarks.
"""

from collections import Counter
from dataclasses import dataclass, replace

from dyncomplex.inference.questions.trend import MOST_BINS
from dyncomplex.inference.values import SUBSETS
from dyncomplex.measures.cost import Cost, flops_without_sweep
from dyncomplex.measures.options import Options
from dyncomplex.stages.controls.spectrum import MOST_MATCHED_WINDOWS
from dyncomplex.stages.estimate.intervals import count_simulations
from dyncomplex.stages.networks import network_plans
from dyncomplex.stages.pipeline import STEP_NAMES, single_subsets_plan
from dyncomplex.stages.plan.plan import Plan
from dyncomplex.stages.pooled.models import wants_reversals
from dyncomplex.stages.pooled.order import MOST_IN_EXCERPT, MOST_VARIABLES, N_FREQUENCIES
from dyncomplex.stages.pooled.pools import MOST_BOUT_GROUPS
from dyncomplex.var.order import LEAST_SAMPLES_PER_PARAMETER

_FLOPS = 2.5e10
_SECONDS_PER_MEASURE = 3e-4  # In the interpreter, whatever the size.
# For each sample of each channel.
_SECONDS_TO_CLEAN, _SECONDS_TO_CHECK, _SECONDS_TO_SCREEN = 3e-8, 7e-8, 5e-8
# Evaluations of a pool, counting those of Phi alone as a half.
_FOR_INTERVAL, _FOR_CONTROLS, _FOR_EACH_QUESTION = 50, 20, 20
_DEEPEST_ORDER = 30
_FLOPS_PER_SPECTRUM = N_FREQUENCIES * 40  # Times the cube of the channel count.


@dataclass(frozen=True)
class Work:
    """A number of evaluations of the measures, and the seconds of all else."""

    options: Options
    evaluations: float
    other_seconds: float

    @property
    def seconds(self) -> float:
        once = _sweep_seconds(self.options) + _seconds_without_sweeps(self.options)
        return (self.evaluations * once + self.other_seconds) * max(len(self.options.subsets), 1)


@dataclass(frozen=True)
class Pooling:
    """The pools that a run is likely to have, and the size of their models."""

    n_pools: int
    n_whole: int  # Of whole states.
    n_controlled: int
    n_matched: float  # A pool counts once for each question.
    n_summed: int  # Samples, in all pools.
    excerpt: float  # The samples from which a pool's order is chosen.
    deepest: int  # The highest order that is tried.
    order: int
    has_model: bool
    has_noise: bool


def step_seconds(plan: Plan) -> dict[str, float]:
    """Core-seconds of the steps that follow the plan, in order and under their labels."""
    return {label: work.seconds for label, work in _steps(plan).items()}


def planning_seconds(plan: Plan) -> float:
    """Core-seconds of reading, screening and surveying."""
    headers, options = [entry.header for entry in plan.cohort.entries], plan.options
    n_values = sum(header.n_samples * len(header.channels) for header in headers)
    survey = _fit_seconds(options.size, options.max_order, plan.window_samples) + 2e-3
    n_surveyed = sum(min(count, 8) for count in count_windows(plan).values())
    return n_values * _SECONDS_TO_SCREEN + n_surveyed * survey + 0.03 * len(headers)


def sweep_seconds(plan: Plan) -> float:
    """Core-seconds spent on visiting every subset."""
    total = sum(work.evaluations * _sweep_seconds(work.options) for work in _steps(plan).values())
    return total * max(len(plan.options.subsets), 1)


def count_windows(plan: Plan) -> Counter[tuple[str, str]]:
    counts: Counter[tuple[str, str]] = Counter()
    for entry in plan.cohort.entries:
        for span in entry.spans:
            counts[entry.source.subject, span.state] += span.n_windows
    return counts


def _steps(plan: Plan) -> dict[str, Work]:
    steps, single = _steps_of_pass(plan), single_subsets_plan(plan)
    for name, own in (({SUBSETS: single} if single else {}) | network_plans(plan)).items():
        # A measure costs the same in one column as in one for each network.
        works = _steps_of_pass(replace(own, options=replace(own.options, networks=())))
        steps |= {f"{label}, {STEP_NAMES[name]}": work for label, work in works.items()}
    return steps


def _steps_of_pass(plan: Plan) -> dict[str, Work]:
    recipe, options, counts = plan.recipe, plan.options, count_windows(plan)
    of_samples = options.only(lambda each: not each.is_from_moments)
    course = options if recipe.windows.time_course else of_samples
    resampled = of_samples if recipe.windows.pool else options
    n, length, replicates = options.size, plan.window_samples, int(recipe.significance.bootstrap)

    def of_windows(options: Options, count: float, more_seconds: float) -> Work:
        costs = {column.cost(options) for column in options.active}
        each = _fit_seconds(n, options.order * options.needs("model"), length) + more_seconds
        each += sum(cost.flops_per_sample for cost in costs) * length / _FLOPS
        return Work(options, count, count * each * bool(options.active))

    checks = 2e-3 + n * length * (_SECONDS_TO_CLEAN + _SECONDS_TO_CHECK)
    checks += _fit_seconds(n, options.max_order, length) + _fit_seconds(n, 10, length)
    simulated = sum(count_simulations(each, replicates) for each in counts.values())
    surrogates = recipe.significance.surrogates * (recipe.significance.null != "reversal")
    drawing = n * length * _SECONDS_TO_CLEAN
    filtered = of_samples.only(
        lambda each: each in of_samples.active and not each.why_no_control("spectrum")
    )
    n_read, n_matched = _count_matched_windows(plan) if filtered.active else (0, 0)
    matching = {
        "Measuring spectra": Work(filtered, 0, 2 * drawing * n_read),
        "Matching spectra": of_windows(filtered, n_read + n_matched, drawing),
    }
    return {
        "Measuring": of_windows(course, plan.n_windows, checks),
        "Bootstrapping": of_windows(resampled, 1.1 * replicates * len(counts), 0),
        "Measuring residual bias": of_windows(
            resampled, 3 * simulated * bool(replicates), 2 * drawing
        ),
        **(_pooling(plan) if len(of_samples.active) < len(options.active) else {}),
        **(matching if n_read else {}),
        "Surrogates": of_windows(options, surrogates * len(counts), drawing / 2),
    }


def _count_questions(plan: Plan) -> Counter[str]:
    """For each state, roughly the questions for which a pool of it is matched."""
    asked = plan.recipe.compare
    pairs = [*plan.contrasts, *(plan.contrasts if asked.by else ()), *asked.transitions]
    counts = Counter(state for pair in pairs for state in pair)
    return counts + Counter(dict.fromkeys(plan.cohort.states, bool(asked.by) + len(asked.trends)))


def _count_matched_windows(plan: Plan) -> tuple[int, int]:
    """Those that the spectrum control reads, and their versions: one for each question."""
    if "spectrum" not in plan.recipe.controls.include:
        return 0, 0
    n_questions = _count_questions(plan)
    most = MOST_MATCHED_WINDOWS * (MOST_BOUT_GROUPS if len(plan.cohort.subjects) == 1 else 1)
    counts = [
        (min(count, most), n_questions[state])
        for (_, state), count in count_windows(plan).items()
        if state in n_questions
    ]
    return sum(count for count, _ in counts), sum(count * times for count, times in counts)


def foresee_pooling(plan: Plan) -> Pooling:
    recipe, n, entries = plan.recipe, plan.options.size, plan.cohort.entries
    columns = [column for column in plan.options.active if column.is_from_moments]
    n_questions = _count_questions(plan)
    is_controlled = bool(n_questions.total() and recipe.controls.need_pooling)
    bouts = {(entry, span.state, span.bout) for entry in entries for span in entry.spans if columns}
    by_pool = Counter((entry, state) for entry, state, _ in bouts)
    is_lone = len(plan.cohort.subjects) == 1 and is_controlled and bool(plan.contrasts)
    n_whole = len(by_pool) * bool(
        recipe.windows.pool or wants_reversals(plan) or (is_controlled and not is_lone)
    )
    n_of_bouts = is_lone * sum(min(count, MOST_BOUT_GROUPS) for count in by_pool.values())
    n_binned = len(by_pool) * MOST_BINS * bool(is_controlled and plan.design.regressors)
    n_pools, n_samples = n_whole + n_of_bouts + n_binned, plan.n_windows * plan.window_samples
    excerpt = min(n_samples / max(n_of_bouts or n_whole, 1), MOST_IN_EXCERPT)
    deepest = int(max(min(_DEEPEST_ORDER, MOST_VARIABLES / n - 1, excerpt / (3 * n)), 1))
    # The pooled order is not known yet, but more data support more lags.
    order = min(max(2 * plan.options.order, 4), max(plan.options.order, 10), deepest)
    n_controlled = n_pools * is_controlled
    has_model = excerpt >= LEAST_SAMPLES_PER_PARAMETER * n
    has_noise = has_model and is_controlled and "noise" in recipe.controls.include
    return Pooling(
        n_pools,
        n_whole,
        n_controlled,
        n_controlled * n_questions.total() / max(len(n_questions), 1),
        n_samples * (bool(n_whole) + is_lone),
        excerpt,
        deepest,
        order,
        has_model,
        has_noise and any(not column.why_no_control("mixing") for column in plan.options.columns),
    )


def _pooling(plan: Plan) -> dict[str, Work]:
    pools, n = foresee_pooling(plan), plan.options.size
    # Measures of pairs may have more channels than any model, and then no cross-spectrum.
    spectrum = _FLOPS_PER_SPECTRUM * n**3 / _FLOPS if pools.has_model else 0
    survey = _fit_seconds(n, pools.deepest, pools.excerpt) + spectrum
    survey += 2 * n * pools.excerpt * _SECONDS_TO_CLEAN
    options = replace(plan.options.only(lambda each: each.is_from_moments), order=pools.order)
    reversals = plan.recipe.significance.surrogates * wants_reversals(plan)
    count = pools.n_pools * _FOR_INTERVAL + pools.n_whole * reversals
    count += int(pools.n_controlled * _FOR_CONTROLS + pools.n_matched * _FOR_EACH_QUESTION)
    summing = _fit_seconds(n, pools.order, pools.n_summed)
    summing += 2 * n * pools.n_summed * _SECONDS_TO_CLEAN
    other = summing + 2 * count * _fit_seconds(n, pools.order, 0)
    noise = {
        "Measuring noise": Work(options, 0, summing),
        "Matching noise": Work(options, 0, pools.n_matched * (5 * spectrum + 5e-3)),
    }
    return {
        "Choosing the pooled order": Work(options, 0, pools.n_pools * survey),
        **(noise if pools.has_noise else {}),
        "Pooling": Work(options, count, other + 23 * pools.n_controlled * spectrum),
    }


def _fit_seconds(n: int, order: int, n_samples: float) -> float:
    """Moments of the samples, and their factor."""
    size = n * (order + 1)
    return ((3 * n + 60) * size * n_samples + size**3 / 3 + 150 * size**2) / _FLOPS


def _costs(options: Options) -> dict[Cost, bool]:
    """Each piece of work once, however many measures share it, and whether it is exact."""
    return {column.cost(options): options.is_exact(column) for column in options.active}


def _sweep_seconds(options: Options) -> float:
    return sum(cost.exact_seconds for cost, exact in _costs(options).items() if exact)


def _seconds_without_sweeps(options: Options) -> float:
    shortcut = flops_without_sweep(options.size) / _FLOPS
    return _SECONDS_PER_MEASURE * len(options.active) + sum(
        cost.flops / _FLOPS if exact else cost.shortcut_seconds or shortcut
        for cost, exact in _costs(options).items()
    )
