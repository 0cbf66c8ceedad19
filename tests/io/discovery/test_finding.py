"""From the recipe's paths to sources."""

import os

import pytest
from pydantic import ValidationError

from dyncomplex.errors import RecipeError
from dyncomplex.io.discovery import patterns
from dyncomplex.io.recording import Bout
from dyncomplex.io.source import open_recording
from dyncomplex.recipe.inputs import ChannelSelection, RecordingSettings, StateSettings
from dyncomplex.recipe.sources import find_sources


def summary(sources):
    return [(source.name, source.subject, source.options.state) for source in sources]


def test_placeholders(find, touch):
    touch("d[1]/b_N3.EDF d[1]/a_W.edf d[1]/._a_W.edf d[1]/notes.txt")
    expected = [("d[1]/a_W.edf", "a", "W"), ("d[1]/b_N3.EDF", "b", "N3")]
    for pattern in (
        "d[1]/{subject}_{state}.edf",
        "**/{subject}_{state}.edf",
        "d???\\{subject}_{state}.edf",
    ):
        assert summary(find(pattern)) == expected


@pytest.mark.parametrize(
    ("path", "labels"),
    [
        ("SC4{subject}{night}E0-PSG.edf", "SC4{subject}{night}E?-Hypnogram.edf"),
        ("SC4{subject:2}{night:1}*.edf", "SC4{subject}{night}*-Hypnogram.edf"),
    ],
)
def test_sleep_edf(find, touch, path, labels):
    pairs = {
        "SC4001E0-PSG.edf": "SC4001EC-Hypnogram.edf",
        "SC4002E0-PSG.edf": "SC4002EH-Hypnogram.edf",
        "SC4011E0-PSG.edf": "SC4011EJ-Hypnogram.edf",
    }
    touch(" ".join([*pairs, *pairs.values()]))
    sources = find(path, labels=labels)
    assert {source.name: source.companions.labels.name for source in sources} == pairs
    assert [source.subject for source in sources] == ["00", "00", "01"]
    with pytest.raises(RecipeError, match="exactly one"):
        find(path, labels="SC4{subject}*-Hypnogram.edf")


def test_states_from_names_are_mapped_and_filtered(find, write_edf):
    for name in ("S001R01.edf", "S001R02.edf"):
        write_edf(name)
    states = {"map": {"R01": "open", "R02": "closed"}, "include": ["closed"], "margin": 3}
    (source,) = find("{subject}{state}.edf", states=states)
    assert (source.subject, open_recording(source).bouts) == ("S001", (Bout(0, 1000, "closed"),))
    with pytest.raises(RecipeError, match="'R01', 'R02'"):
        find("{subject:4}{state}.edf", states={"include": ["open"]})


def test_a_name_that_splits_two_ways_is_asked_about(find, touch):
    touch("S1_eyes_open.edf")
    with pytest.raises(RecipeError, match="several ways"):
        find("{subject}_{state}.edf")
    expected = [("S1_eyes_open.edf", "S1", "eyes_open")]
    assert summary(find("{subject:2}_{state}.edf")) == expected
    assert summary(find("{subject}_{state}.edf", states={"include": "eyes_open"})) == expected
    assert find("{subject}_*.edf")[0].subject == "S1"


def test_a_folder_yields_its_recordings_alone(find, touch):
    touch("d/a.vhdr d/a.eeg d/a.vmrk d/b.fif.gz d/c.fif d/a-Hypnogram.edf d/ages.csv")
    assert [source.subject for source in find("d")] == ["a", "b", "c"]
    assert [source.name for source in find("d/a.*")] == ["d/a.vhdr"]


def test_bids(find, write_edf, tmp_path):
    for subject in ("01", "02"):
        write_edf(
            f"b/sub-{subject}/ses-1/eeg/sub-{subject}_ses-1_task-rest_eeg.edf",
            ["C3", "C4", "O1", "O2"],
        )
    write_edf("b/derivatives/x/sub-01/eeg/sub-01_task-rest_eeg.edf")
    root = tmp_path / "b"
    (root / "dataset_description.json").write_text("{}")
    (root / "task-rest_events.tsv").write_text(
        "onset\tduration\ttrial_type\n2\t5\tN2\n8\tn/a\tbad\n"
    )
    (root / "sub-01/ses-1/eeg/sub-01_ses-1_task-rest_channels.tsv").write_text(
        "name\ttype\tstatus\nC3\tEEG\tgood\nC4\tEEG\tbad\nO1\tEOG\tgood\nO2\tEEG\tn/a\n"
    )
    first, second = map(open_recording, find("b"))
    assert (first.channels, len(second.channels)) == (("C3", "O2"), 4)
    assert (first.bouts, len(first.segments), len(first.files)) == ((Bout(200, 700, "N2"),), 2, 3)
    assert [row[1:] for row in summary(find("b", state="{task}"))] == [
        ("sub-01", "rest"),
        ("sub-02", "rest"),
    ]


def test_names_are_unique(touch, tmp_path):
    touch("x/a.edf y/a.edf")

    def names(*tables):
        recordings = [RecordingSettings(**table) for table in tables]
        sources = find_sources(recordings, ChannelSelection(), StateSettings(), tmp_path / "x")
        return [source.name for source in sources]

    assert names({"path": "../*/a.edf"}) == ["x/a.edf", "y/a.edf"]
    assert names({"path": "a.edf", "state": "a"}, {"path": "a.edf", "state": "b"}) == [
        "a.edf",
        "a.edf (2)",
    ]
    with pytest.raises(RecipeError, match="twice"):
        names({"path": "a.edf"}, {"path": "*.edf"})


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"path": "d/*.bdf"}, r"No file matches.*holds 'a\.edf'"),
        ({"path": "x" * 5000}, "No file matches"),
        ({"path": "d/a.edf", "labels": "{stem}.txt"}, r"'a\.txt' matches no file"),
        ({"path": "d/a.edf", "labels": "{night}.txt"}, "does not define"),
    ],
)
def test_refusals(find, touch, keys, message):
    touch("d/a.edf")
    with pytest.raises(RecipeError, match=message):
        find(**keys)


@pytest.mark.parametrize(
    "keys",
    [{"sfreq": 1, "tr": 1}, {"sfreq": True}, {"censor": "a"}, {"orientation": "rows"},
     {"encoding": "klingon"}, {"intervals": [["soon", 3, "a"]]}, {"state": "W", "labels": "a"}],
)  # fmt: skip
def test_impossible_settings(keys):
    with pytest.raises(ValidationError):
        RecordingSettings(path="a", **keys)


@pytest.mark.parametrize("exclude", [["S1", "S1_W.edf"], ["S1", "S2_N2.edf"], ["S1", "S3"]])
def test_exclude_may_name_what_is_left_out_already(find, touch, exclude):
    touch("S1_W.edf S2_W.edf S2_N2.edf S3_N2.edf")
    found = find("{subject}_{state}.edf", states={"include": ["W"]}, exclude=exclude)
    assert [source.name for source in found] == ["S2_W.edf"]


@pytest.mark.parametrize("labels", ["h/*/*_{subject}_*.txt", "**/hyp_{subject}_?.txt"])
def test_the_search_for_labels_grows_in_step_with_the_cohort(find, touch, monkeypatch, labels):
    steps, listdir, match = [], os.listdir, patterns._match
    monkeypatch.setattr(os, "listdir", lambda path: steps.extend(names := listdir(path)) or names)
    monkeypatch.setattr(patterns, "_match", lambda *given: steps.append(given) or match(*given))
    counts = []
    for size in (30, 120):
        touch(" ".join(f"s{at:03}.edf h/{at}/hyp_s{at:03}_a.TXT" for at in range(size)))
        steps.clear()
        sources = find("{subject}.edf", labels=labels)
        assert [source.companions.labels.parent.name for source in sources] == [
            *map(str, range(size))
        ]
        counts.append(len(steps))
    assert counts[1] <= 4 * counts[0]
