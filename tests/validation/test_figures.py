import pandas as pd

from dyncomplex.validation.figures import draw_figures
from helpers import ROOT


def test_the_figure_of_the_controls_has_the_one_for_artefacts():
    (axes,) = draw_figures(pd.read_csv(ROOT / "docs" / "evidence" / "validation.csv"))[
        "controls"
    ].axes
    labels = [each.get_text() for each in axes.get_yticklabels()]
    assert "movement and loudness, 6 sensors: cn survives artefacts" in labels
