"""The tables that atlases come with."""

import pytest

from dyncomplex.errors import InputError
from dyncomplex.io.channels.table import read_channel_table
from dyncomplex.io.options import ReadOptions

UNNAMED, NAMED, ATLAS = ["ch1", "ch2", "ch3"], ["LPCC", "RPCC", "LAng"], ["2", "5", "1001"]


@pytest.fixture
def read(tmp_path):
    def read(text, channels, is_complete=True, by="network"):
        (tmp_path / "regions.csv").write_bytes(text.encode())
        return read_channel_table(
            tmp_path / "regions.csv", by, channels, is_complete, ReadOptions()
        )

    return read


@pytest.mark.parametrize(
    ("text", "channels"),
    [
        ("Node,Network\r3,b\r1,a\r2,a", UNNAMED),
        ("index\tnetwork\n2\tb\n0\ta\n1\ta\n", UNNAMED),
        ("index,name,network\n0,Background,n/a\n1,p,a\n2,q,a\n3,r,b\n", UNNAMED),
        ("network\na\na\nb\n", UNNAMED),
        ("name,network\np,a\nq,a\nr,b\n", UNNAMED),
        (",ROI,network\n0,3,b\n1,1,a\n2,2,a\n", UNNAMED),
        ("name;size;network\nlang;1;b\nLPCC;2;a\nRPCC;3;A\n", NAMED),
        ("number,network\n3,b\n2,a\n1,a\n", NAMED),
        ("index,network\n7,b\n1,a\n4,a\n", UNNAMED),
        ("index,network\n0,a\n1,a\n2,b\n", ["ch0", "ch1", "ch2"]),
        (",name,network\n0,p,a\n1,q,a\n2,r,b\n", ["1", "2", "3"]),
        ("name,network,voxels\np,a,90\nq,a,3\nr,b,40\n", UNNAMED),
        ("index,network_id,network\n1,1,a\n2,1,a\n3,2,b\n", UNNAMED),
        (",id,network\n0,1001,b\n1,2,a\n2,5.0,a\n3,9,c\n", ATLAS),
        ("electrode,network\nT3,b\nEEG FP1,a\nfz,a\nO2,c\n", ["Fp1", "Fz", "T7"]),
        (
            "ROI Label,ROI Name\n1,7Networks_LH_a_1\n2,7Networks_RH_a_PFC_1\n3,7Networks_RH_b_1\n",
            UNNAMED,
        ),
    ],
)
def test_rows_are_matched_by_name_number_or_order(read, text, channels):
    assert read(text, channels).networks == dict(zip(channels, "aab", strict=True))


def test_a_number_keeps_its_channel_when_others_are_not_read(read):
    table = read("Node,network\n1,a\n2,b\n3,c\n", ["ch3", "ch1"], is_complete=False)
    assert table.networks == {"ch1": "a", "ch3": "c"}
    assert "belongs to 1 of its rows" in " ".join(table.notes)


def test_names_that_fit_most_channels_outrank_numbers_that_fit_all(read):
    table = read("number,name,network\n1,LAng,b\n2,RPCC,a\n3,LPCX,a\n", NAMED)
    assert table.networks == {"LAng": "b", "RPCC": "a"}


def test_a_channel_without_a_row_or_a_network_has_none(read):
    table = read("name,network\nLPCC,\nRPCC,1.0\n", NAMED)
    assert table.networks == {"RPCC": "1"}
    assert "no row for 'LAng'" in " ".join(table.notes)


@pytest.mark.parametrize(
    "text",
    [
        "\ufeffNodeNo,MNI_X,MNI_Y,MNI_Z\n1,1.5,-2,3\n",
        "ROI Label,R,A,S\n1,1.5,-2,3\n",
        "roi;z (mm);y (mm);x (mm)\n1;3;-2;1,5\n",
        "roi,x.tal,y.tal,z.tal,x.mni,y.mni,z.mni\n1,9,9,9,1.5,-2,3\n",
    ],
)
def test_coordinates_have_their_usual_headings(read, text):
    assert read(text, ["ch1"], by=None).coordinates["ch1"].tolist() == [1.5, -2, 3]


@pytest.mark.parametrize(
    ("text", "channels", "is_complete", "message"),
    [
        ("name,network\np,a\nq,a\nr,b\n", NAMED, True, "none of its columns"),
        ("network\na\nb\n", UNNAMED, True, "none of its columns"),
        ("number,network\n1,a\n2,a\n3,b\n", NAMED, False, "none of its columns"),
        ("index,network\n0,a\n1,a\n2,b\n3,b\n", UNNAMED, False, "none of its columns"),
        ("index,network\n0,a\n1,a\n2,b\n", ["1", "2", "3"], True, "must fit them all"),
        ("index,network\n1,a\n2,a\n3,b\n", ["0", "1", "2"], True, "must fit them all"),
        ("index,network\n1,a\n2,a\n3,b\n4,b\n5,b\n", UNNAMED, True, "must fit them all"),
        ("index,network\n1,a\n2,a\n", UNNAMED, True, "must fit them all"),
        ("number,name,network\n1,LAng,b\n2,p,a\n3,q,a\n", NAMED, True, "could both be"),
        ("name,network\nLPCC,a\nlpcc,b\n", NAMED, True, "several rows for 'LPCC'"),
        ("index,label,network\n1,3,a\n2,2,a\n3,1,b\n", UNNAMED, True, "could both be"),
        ("index,network\n1,a\n2,#REF!\n3,b\n", UNNAMED, True, "Mend that cell"),
        ("index,x,y,z\n1,1,2,3\n2,left,2,3\n3,1,2,3\n", UNNAMED, True, "'left' on line 3"),
    ],
)
def test_a_table_that_may_not_fit_is_refused(read, text, channels, is_complete, message):
    with pytest.raises(InputError, match=message):
        read(text, channels, is_complete)
