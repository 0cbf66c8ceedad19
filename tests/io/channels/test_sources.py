"""The Laplacian, spatial filters and source estimates. All data are simulated."""

import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import dyncomplex as dc
from dyncomplex.errors import InputError
from helpers import NO_RESAMPLING

CAP = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2".split()  # noqa: SIM905
DATA = np.random.default_rng(0).standard_normal((19, 2000)) * 1e-5
LAPLACIAN = {"reference": "laplacian"}
STANDARD = next(
    n for n in ("colin27_1005", "standard_1005") if n in mne.channels.get_builtin_montages()
)


def raw_of(names=CAP, montage=None):
    raw = mne.io.RawArray(DATA[: len(names)], mne.create_info(names, 100, "eeg"), verbose="error")
    return raw.set_montage(montage)


def samples(recording):
    return recording.read(0, recording.n_samples)


def placed(data, positions, names=None):
    names = names or [f"E{at}" for at in range(1, len(data) + 1)]
    raw = mne.io.RawArray(data, mne.create_info(names, 100, "eeg"), verbose="error")
    for channel, position in zip(raw.info["chs"], positions, strict=True):
        channel["loc"][:3] = position
    return raw


def spiral(n, lowest=-0.3):
    """Unit vectors that cover a cap evenly, from the vertex down to a height."""
    z, angle = np.linspace(0.99, lowest, n), np.arange(n) * np.pi * (3 - np.sqrt(5))
    return np.column_stack(
        [np.sqrt(1 - z**2) * np.cos(angle), np.sqrt(1 - z**2) * np.sin(angle), z]
    )


HARMONICS = {1: lambda x, y, z: z + x / 2, 2: lambda x, y, z: x * y + (3 * z**2 - 1) / 4}


@pytest.mark.parametrize("degree", HARMONICS)
@pytest.mark.parametrize("centre", [(0, 0, 0), (0, 0.015, 0.043), (-0.1, 0.2, 0.05)])
def test_a_spherical_harmonic_is_scaled_by_its_eigenvalue_about_any_centre(wrap, centre, degree):
    directions, radius = spiral(128), 0.09
    potential = np.outer(HARMONICS[degree](*directions.T), DATA[0])
    recording = wrap(placed(potential + DATA[1], centre + radius * directions), LAPLACIAN)
    # The spline cannot follow the curvature at the cap's rim.
    inner = directions[:, 2] > 0.2
    expected = degree * (degree + 1) / radius**2 * potential[inner]
    assert np.linalg.norm(samples(recording)[inner] - expected) < 0.02 * np.linalg.norm(expected)


def test_the_spline_is_that_of_mne_when_mne_is_told_the_sphere(wrap):
    raw = placed(DATA, (0, 0.015, 0.043) + 0.09 * spiral(19))
    csd = mne.preprocessing.compute_current_source_density(raw, (0, 0.015, 0.043, 0.09))
    some = ["E18", "E2", "E7"]
    recording = wrap(raw, LAPLACIAN | {"include": some})
    assert_allclose(samples(recording), csd.get_data(some), atol=1e-7 * csd.get_data().std())


def test_a_few_measured_positions_do_not_mix_with_the_standard_ones(wrap):
    raw = raw_of()
    raw.info["chs"][CAP.index("Cz")]["loc"][:3] = 0, 0, 0.095
    expected = samples(wrap(raw_of(montage=STANDARD), LAPLACIAN))
    assert_allclose(samples(wrap(raw, LAPLACIAN)), expected, atol=1e-7 * expected.std(), rtol=0)


def test_an_electrode_without_a_position_is_placed_among_the_measured_ones(wrap):
    positions = np.array([each["loc"][:3] for each in raw_of(montage=STANDARD).info["chs"]])
    positions = 0.9 * positions[:, [1, 0, 2]] + (0.01, 0, -0.04)
    expected = samples(wrap(placed(DATA, positions, CAP), LAPLACIAN))
    positions[CAP.index("Cz")] = np.nan
    recording = wrap(placed(DATA, positions, CAP), LAPLACIAN)
    assert_allclose(samples(recording), expected, atol=1e-5 * expected.std(), rtol=0)
    assert "no position for 'Cz'" in " ".join(recording.notes)


def test_electrodes_in_one_plane_show_no_centre(wrap):
    with pytest.raises(InputError, match="nearly in one plane"):
        wrap(placed(DATA, 0.09 * spiral(19) * (1, 1, 0)), LAPLACIAN)
    ring = ["Fp1", "Fp2", "F7", "F8", "T7", "T8", "P7", "P8", "O1", "O2"]
    assert "standard head's sphere" in " ".join(wrap(raw_of(ring), LAPLACIAN).notes)


def test_bad_excluded_and_unplaced_channels_stay_out_of_it(wrap):
    raw = raw_of([*CAP[:17], "EEG X", "EOG"])
    raw.info["bads"] = ["F3"]
    recording = wrap(raw, LAPLACIAN | {"exclude": ["Pz"]})
    assert list(recording.channels) == [name for name in CAP[:17] if name not in ("F3", "Pz")]
    louder = raw.copy().apply_function(lambda row: 5 * row, picks=["F3", "Pz", "EEG X", "EOG"])
    assert_allclose(samples(wrap(louder, LAPLACIAN | {"exclude": ["Pz"]})), samples(recording))


def test_a_noisy_electrode_stays_out_of_it_unasked():
    def cn(data, **channels):
        keys = {"sfreq": 100, "channel_names": CAP, "significance": NO_RESAMPLING}
        channels = LAPLACIAN | {"include": ["F3", "C3", "P3"]} | channels
        return dc.analyze(data, measures=["cn"], channels=channels, **keys).cn

    assert_allclose(cn(DATA * np.where(np.arange(19) == 9, 30, 1)[:, None]), cn(DATA, exclude="Cz"))


def test_a_refusal_names_the_electrode_that_left_too_few():
    data = DATA[:8] * np.where(np.arange(8) == 3, 30, 1)[:, None]
    with pytest.raises(InputError, match=r"7 good scalp EEG electrodes \(F3 is noisy\)"):
        dc.analyze(data, sfreq=100, channel_names=CAP[:8], channels=LAPLACIAN)


@pytest.mark.parametrize(
    ("names", "include", "why"),
    [
        (CAP[:6], None, "has 6 good scalp EEG electrodes, and a Laplacian needs at least 8"),
        ([f"ch{at}" for at in range(19)], None, "0 of its 19 electrodes have a position"),
        ([*CAP[:18], "EEG X"], ["Cz", "X"], "no scalp electrode with a position"),
    ],
)
def test_refusals_of_the_laplacian_and_their_remedy(wrap, names, include, why):
    with pytest.raises(InputError, match=f'{why}.*"average"'):
        wrap(raw_of(names), LAPLACIAN | {"include": include})
    data = DATA[: len(names)]
    recording = wrap(raw_of(names), {"reference": "average", "include": names[:2]})
    assert_allclose(samples(recording), (data - data.mean(axis=0))[:2], atol=1e-18)


WEIGHTS = pd.DataFrame(
    [[0.5, -1.25, 0], [0, 2.5, 1e-3], [1, 0, 1]], ["left", "deep", "right"], ["O2", "T3", "fz"]
)
ROWS = [CAP.index(name) for name in ("O2", "T7", "Fz")]


@pytest.mark.parametrize(
    "text",
    [
        WEIGHTS.to_csv(),
        WEIGHTS.to_csv(index_label="region", sep=";", decimal=","),
        WEIGHTS.to_csv(index_label=False, sep="\t"),
        "Inverse operator\n" + WEIGHTS.to_csv(index_label="ROI"),
        WEIGHTS.assign(region=WEIGHTS.index).to_csv(index=False),
        WEIGHTS.reset_index(names="Region").to_csv(),
        WEIGHTS.assign(remarks=["checked", "", "n/a"]).to_csv(),
        "".join(f",{line},\n" for line in WEIGHTS.to_csv().splitlines()),
        WEIGHTS.to_csv() + "Total,1.5,1.25,1.001\n",
    ],
)
def test_a_spatial_filter_is_applied_by_name(wrap, tmp_path, text):
    (tmp_path / "w.csv").write_text(text)
    recording = wrap(raw_of(), spatial_filter=tmp_path / "w.csv")
    assert recording.channels == ("left", "deep", "right")
    assert_allclose(samples(recording), WEIGHTS.values @ DATA[ROWS], atol=1e-18)


def test_a_workbook_may_hold_it_anywhere_and_a_region_may_be_called_total(wrap, tmp_path):
    WEIGHTS.rename(index={"right": "total"}).to_excel(tmp_path / "w.xlsx", startrow=2, startcol=2)
    recording = wrap(raw_of(), spatial_filter=tmp_path / "w.xlsx")
    assert recording.channels == ("left", "deep", "total")
    assert_allclose(samples(recording), WEIGHTS.values @ DATA[ROWS], atol=1e-18)


def test_it_follows_the_reference_and_regions_can_be_chosen(wrap, tmp_path):
    WEIGHTS.to_csv(tmp_path / "w.csv")
    channels = {"reference": "average", "include": ["right", "left"], "exclude": ["Fp1"]}
    recording = wrap(raw_of(), channels, spatial_filter=tmp_path / "w.csv")
    expected = WEIGHTS.values[[2, 0]] @ (DATA[ROWS] - DATA[1:].mean(axis=0))
    assert_allclose(samples(recording), expected, atol=1e-18)


@pytest.mark.parametrize(
    ("text", "why"),
    [
        (WEIGHTS.T.to_csv(), "transposed"),
        (WEIGHTS.to_csv(header=False), "no headings"),
        (WEIGHTS.to_csv(index=False), "a row for each region that begins with its name"),
        (WEIGHTS.replace(2.5, np.nan).to_csv(), "line 3, the weight of 'T3' is ''"),
        (WEIGHTS.assign(T3="#REF!").to_csv(), "line 2, the weight of 'T3' is '#REF!'"),
        (WEIGHTS.rename(columns={"O2": "Oz"}).to_csv(), "no channel 'Oz'.*`spatial_filter`"),
        (WEIGHTS.rename(index={"deep": "left"}).to_csv(), "'left' stands twice"),
        (WEIGHTS.mul([1, 0, 1], axis=0).to_csv(), "every weight of 'deep' is 0"),
        (WEIGHTS.rename(columns={"O2": "Cz"}).to_csv(), "weighs 'Cz'.*marked bad"),
    ],
)
def test_a_faulty_filter_is_refused(wrap, tmp_path, text, why):
    (tmp_path / "w.csv").write_text(text)
    raw = raw_of()
    raw.info["bads"] = ["Cz"]
    with pytest.raises(InputError, match=why):
        wrap(raw, spatial_filter=tmp_path / "w.csv")


def test_each_subject_has_its_own_filter_and_a_changed_one_is_noticed(tmp_path):
    filters = {"a": WEIGHTS, "b": WEIGHTS + 1}
    keys = {"measures": ["cn"], "significance": NO_RESAMPLING}
    for name in filters:
        raw_of().save(tmp_path / f"{name}_raw.fif", fmt="double", verbose="error")
    for shift in (0, 2):
        for name, weights in filters.items():
            (weights + shift).to_csv(tmp_path / f"{name}.csv")
        pattern = str(tmp_path / "{subject}.csv")
        results = dc.analyze(
            tmp_path / "{subject}_raw.fif", spatial_filter=pattern, out=tmp_path / "out", **keys
        )
        for name, weights in filters.items():
            expected = dc.analyze((weights + shift).values @ DATA[ROWS], sfreq=100, **keys).value
            assert results.value.sel(subject=name).item() == pytest.approx(expected.item())


def test_source_estimates_are_read_as_regions(wrap):
    def estimate(data):
        return mne.SourceEstimate(data, [np.array([3, 7]), np.array([1])], 0, 0.01)

    recording = wrap(estimate(DATA[:3]))
    assert (recording.channels, recording.sfreq) == (("lh_3", "lh_7", "rh_1"), 100)
    assert_allclose(samples(recording), DATA[:3])
    trials = wrap([estimate(DATA[:3]), estimate(DATA[3:6])], channel_names=["eye", "leg", "ear"])
    assert (trials.channels, len(trials.segments)) == (("eye", "leg", "ear"), 2)
    assert "magnitudes" in " ".join(wrap(estimate(np.abs(DATA[:3]))).notes)


def test_whole_source_spaces_and_vectors_are_refused(wrap):
    with pytest.raises(InputError, match="extract_label_time_course"):
        wrap(mne.VolSourceEstimate(np.ones((2000, 10)), [np.arange(2000)], 0, 0.01))
    vectors = mne.VolVectorSourceEstimate(DATA[:6].reshape(2, 3, -1), [np.arange(2)], 0, 0.01)
    with pytest.raises(InputError, match=r"stc\.project"):
        wrap(vectors)
    projected, _ = vectors.project(np.array([[0.0, 0, 1]] * 2))
    assert_allclose(samples(wrap(projected)), DATA[[2, 5]])


def test_too_many_regions_are_refused_unless_some_are_chosen(wrap, tmp_path):
    weights = pd.DataFrame(1, index=[f"v{at}" for at in range(10_001)], columns=["Fp1", "Fp2"])
    weights.to_csv(tmp_path / "w.csv")
    with pytest.raises(InputError, match=r"10,001 regions.*limit is 10,000.*`channels.include`"):
        wrap(raw_of(), spatial_filter=tmp_path / "w.csv")
    chosen = wrap(raw_of(), {"include": ["v7", "v9000"]}, spatial_filter=tmp_path / "w.csv")
    assert chosen.channels == ("v7", "v9000")
