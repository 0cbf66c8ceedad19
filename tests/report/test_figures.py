"""The figures show the numbers in the results, the right way round."""

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import dyncomplex as dc
from dyncomplex import report
from dyncomplex.errors import DataError
from helpers import NO_RESAMPLING, ROOT

PLOTS = [name for name in report.__all__ if name.startswith("plot_")]


def names(axis):
    return [label.get_text() for label in axis.get_ticklabels()]


def dots(panel):
    return [line for line in panel.lines if line.get_marker() == "o"]


def titled(figure, title):
    return next(panel for panel in figure.axes if panel.get_title() == title)


def image(panel):
    return np.ma.filled(panel.images[0].get_array(), np.nan)


@pytest.fixture(scope="module")
def bare(analyse):
    return analyse(
        {("only", "W"): 0.5}, n_samples=30, windows={"length": "whole"}, measures=["c_x"]
    )


@pytest.fixture(scope="module")
def raw_markers():
    data = np.random.default_rng(0).standard_normal((3, 5000))
    data[1, 1200:1250] += 50
    keys = {"sfreq": 100, "channel_names": ["Fz", "C3", "O2"], "significance": NO_RESAMPLING}
    return dc.analyze(data, measures=["lz"], **keys)


@pytest.mark.parametrize("name", PLOTS)
def test_a_figure_leaves_no_global_state(study, designed, raw_markers, name):
    mpl.get_backend()  # Importing nilearn asks for it, which settles the automatic choice.
    before = dict(mpl.rcParams.copy())
    needs_design = name in ("plot_groups", "plot_sessions", "plot_transition", "plot_trend")
    needs_design |= name in ("plot_spectrogram", "plot_tracking")
    is_raw = name in ("plot_artefacts", "plot_artefact_traces", "plot_marker_maps")
    results = designed if needs_design else raw_markers if is_raw else study
    if name in ("plot_variations", "plot_networks", "plot_regions"):
        results = dc.load_results(ROOT / "tests" / "results" / "formats" / "version3.nc")
    figure = getattr(report, name)(results)
    assert isinstance(figure, Figure)
    assert figure.canvas.manager is None  # pyplot would have given it one.
    assert dict(mpl.rcParams.copy()) == before


@pytest.mark.parametrize(
    ("name", "remedy"),
    [
        ("plot_bands", "measures.bands"),
        ("plot_controls", "controls"),
        ("plot_frequencies", "mixing control"),
        ("plot_granger", "such as `cd`"),
        ("plot_groups", "compare.by"),
        ("plot_separation", "needs a contrast"),
        ("plot_sessions", "several sessions"),
        ("plot_transition", "compare.transitions"),
        ("plot_trend", "compare.trends"),
        ("plot_tracking", "compare.trends"),
        ("plot_variations", "vary"),
        ("plot_lags", "measures.lags"),
        ("plot_networks", "channels.by"),
        ("plot_regions", "channels.table"),
        ("plot_nulls", "significance.surrogates"),
        ("plot_order", "no measure needs a model"),
        ("plot_overview", "windows.length"),
        ("plot_partitions", "such as `phi_ar`"),
        ("plot_scalp", "known position"),
        ("plot_stationarity", "too short"),
        ("plot_subset_sizes", "`cn` or `bcd`"),
        ("plot_time_course", "windows.length"),
        ("plot_validation", "enabled = true"),
    ],
)
def test_what_a_run_lacks_is_named(bare, name, remedy):
    with pytest.raises(DataError, match=remedy):
        getattr(report, name)(bare)


def test_bad_arguments_are_explained(study):
    with pytest.raises(DataError, match="Did you mean 'phi_ar'"):
        report.plot_states(study, "phi_arr")
    with pytest.raises(DataError, match="at least one measure"):
        report.plot_states(study, [])
    with pytest.raises(DataError, match="band must be one of 'alpha'"):
        report.plot_granger(study, band="beta")
    with pytest.raises(DataError, match="whole Dataset"):
        report.plot_states(study.value)


def test_states_show_the_values_that_were_compared(study):
    (panel,) = report.plot_states(study, "cd").axes
    assert names(panel.xaxis) == ["W", "N3"]
    assert panel.get_ylabel() == "nats"
    for state, line in zip(["W", "N3"], dots(panel), strict=True):
        assert_allclose(line.get_ydata(), study.value_corrected.sel(state=state, measure="cd"))
    assert [text.get_text() for text in panel.texts] == ["p = 0.016"]  # 2 of 128 sign flips


def test_granger_rows_are_sources(study):
    figure = report.plot_granger(study)
    for title in ("W", "W \N{MINUS SIGN} N3"):
        panel = titled(figure, title)
        row, column = np.unravel_index(np.nanargmax(image(panel)), (4, 4))
        assert (panel.get_ylabel(), names(panel.yaxis)[row]) == ("Source", "F3")
        assert (panel.get_xlabel(), names(panel.xaxis)[column]) == ("Target", "F4")
        assert image(panel)[row, column] == pytest.approx(np.log(1 + 0.9**2), abs=0.08)


def test_a_difference_is_the_tested_one_or_else_taken_within_subjects(study):
    shown = image(titled(report.plot_granger(study), "W \N{MINUS SIGN} N3"))
    assert_allclose(shown, study.link_difference[0])
    lacking = study.drop_vars("link_difference").copy(deep=True)
    lacking.granger[0, 0], lacking.granger[0, 1] = 100, np.nan
    expected = (study.granger[1:, 0] - study.granger[1:, 1]).values.mean(axis=0)
    assert_allclose(image(titled(report.plot_granger(lacking), "W \N{MINUS SIGN} N3")), expected)


def test_the_sender_lies_front_left_on_the_scalp(study):
    flow = [panel for panel in report.plot_scalp(study).axes if panel.get_title() == "W"][-1]
    picture = image(flow)
    top, left = np.array(np.unravel_index(picture.argmax(), picture.shape)) < len(picture) / 2
    assert top and left and flow.images[0].origin == "upper"


@pytest.mark.parametrize("n_contrasts", [0, 1])
def test_a_few_heads_share_two_rows(study, n_contrasts):
    figure = report.plot_scalp(study.isel(contrast=slice(n_contrasts)))
    heads = [panel.get_position() for panel in figure.axes if panel.images]
    assert len(heads) == 4 + 2 * n_contrasts and len({round(each.y0, 6) for each in heads}) == 2
    assert all(0 <= each.x0 < each.x1 <= 1 for each in heads)


def test_partitions_count_the_windows_used(study):
    changed = study.copy(deep=True)
    changed.partition[:] = [0, 0, 1, 0]
    changed.partition[0], changed.used[0] = -1, False
    panel = report.plot_partitions(changed).axes[0]
    assert_allclose(image(panel), [[0, 0, 100, 0]] * 2)


def test_recordings_are_laid_end_to_end(study):
    _, panel = report.plot_time_course(study, "s3", "cd").axes
    own = study.cd[study.window_subject == "s3"]
    times, values = np.hstack([line.get_data() for line in dots(panel)])
    assert_allclose(np.sort(times), [1.5, 4.5, 7.5, 10.5])
    assert_allclose(values[np.argsort(times)], own)
    assert_allclose(
        image(report.plot_overview(study, "cd").axes[1])[list(study.subject).index("s3")], own
    )


def test_nulls_count_those_who_reject(study):
    changed = study.copy(deep=True)
    changed.p_null.loc[{"measure": "cd"}] = [[0.05, 0.051]] * 6 + [[np.nan, 0.01]]
    (panel,) = report.plot_nulls(changed, "cd").axes
    assert [text.get_text() for text in panel.texts] == ["6/6", "1/7"]


def test_validation_shows_bias_as_a_share_of_the_truth(study):
    plain, corrected = dots(report.plot_validation(study).axes[0])[:2]
    assert_allclose(plain.get_xdata(), 50)
    assert_allclose(corrected.get_xdata(), 10)


def test_a_proxy_outside_its_range_is_marked(study):
    for flag, marked in (("", False), ("proxies_invalid", True)):
        changed = study.assign(flags=("window", [flag] * study.sizes["window"]))
        assert ("†" in report.plot_states(changed, "cn_proxy1").axes[0].get_title()) == marked


def test_the_link_that_differs_is_marked_at_its_source_and_target(designed):
    panel = next(each for each in report.plot_granger(designed).axes[::-1] if each.images)
    sources, targets = names(panel.yaxis), names(panel.xaxis)
    surviving = dots(panel)[1].get_xydata().astype(int)
    assert [(sources[y], targets[x]) for x, y in surviving] == [("F3", "F4")]


def test_a_trend_shows_each_subject_s_slope_and_a_transition_its_mean_change(designed):
    (panel,) = report.plot_trend(designed, "bis", "cd").axes
    assert_allclose(dots(panel)[0].get_ydata(), designed.trend_slope.sel(trend="bis", measure="cd"))
    (panel,) = report.plot_transition(designed, 0, "cd").axes
    assert_allclose(panel.lines[-1].get_ydata(), designed.transition_change.sel(measure="cd")[0])


@pytest.mark.parametrize("by", ["include", "dose"])
def test_states_are_drawn_in_the_order_of_the_recipe_or_the_dose(analyse, tmp_path, by):
    doses = {"awake": 0, "light": 1, "moderate": 2, "deep": 3}
    cells = {(who, state): 0.3 * dose for who in "ab" for state, dose in doses.items()}
    table = tmp_path / "doses.csv"
    table.write_text("subject,state,dose\n" + "\n".join(f"{a},{b},{doses[b]}" for a, b in cells))
    settings = {
        "include": {"states": {"include": [*doses]}},
        "dose": {"design": {"table": table}, "compare": {"trends": ["dose"]}},
    }
    results = analyse(cells, measures=["cd"], controls=[], **settings[by])
    assert results.state.values.tolist() == ["awake", "light", "deep", "moderate"]
    panel = report.plot_states(results).axes[0]
    assert names(panel.xaxis) == [*doses]
    drawn = [line.get_ydata() for line in dots(panel)]
    assert_allclose(drawn, results.value.sel(state=[*doses], measure="cd").T)


def test_the_time_course_crosses_the_windows_with_artefacts(study):
    results = study.copy(deep=True)
    results.artefacts[1] = "pop"
    panel = dc.report.plot_time_course(results, results.window_subject.values[1], "cn").axes[1]
    (crosses,) = (line for line in panel.lines if line.get_marker() == "x")
    assert crosses.get_ydata().tolist() == [results.cn.values[1]]
