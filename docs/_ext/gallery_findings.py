"""Warn if an example of the gallery no longer prints what its conclusion rests on."""

import re

from sphinx.application import Sphinx
from sphinx.util import logging

LOW_P = r"(?:0\.0[0-4]\d*|0\.0\b|[\d.]+e-\d+)"
HIGH_P = r"(?:1|0\.[1-9]|0\.0[6-9])[\d.]*"
# An estimate and the ends of its interval.
POSITIVE, NEGATIVE = r"\d\S* \S+ \S+", r"-\S+ \S+ \S+"
# Patterns over an example's page, in which all white space is one space.
FINDINGS = {
    "plot_1_sleep": [
        rf"cn {NEGATIVE} {LOW_P} (?!coupling)\w+ cd {POSITIVE} {LOW_P} noise ",
        rf"spectral_exponent {NEGATIVE} {LOW_P} spectrum ",
    ],
    "plot_1_unscored": [r"The same values: True", "Comparing by these stages is circular"],
    "plot_2_spectrum": [
        rf"slower bcd {HIGH_P} \S+ \w+ inconclusive ",
        rf"slower phi_ar {LOW_P} \S+ \w+ spectrum ",
        rf"uncoupled bcd {LOW_P} \S+ survives coupling ",
        rf"uncoupled phi_ar {LOW_P} \S+ removed ",
    ],
    "plot_3_anaesthesia": [
        rf"contrast bcd {POSITIVE} {LOW_P} coupling contrast phi_ar \S+ \S+ \S+ {HIGH_P} ",
        rf"trend bcd {NEGATIVE} {LOW_P} coupling trend phi_ar \S+ \S+ \S+ {HIGH_P} ",
        rf"trend spectral_exponent {POSITIVE} {LOW_P} ",
    ],
    "plot_3_monitor": [
        r"spectral_edge 0\.[6-9]",
        r"suppression_ratio 0\.[0-3]",
        "'Burst suppression'",
    ],
    "plot_4_patients": [
        rf"group W bcd {POSITIVE} {LOW_P} quality ",
        rf"interaction W bcd {POSITIVE} {LOW_P} quality ",
        rf"interaction W spectral_exponent \S+ \S+ \S+ {LOW_P} ",
    ],
    "plot_5_fmri": [
        rf"correlation A A \S+ {HIGH_P} inconclusive correlation A B \d\S* {LOW_P} unsettled ",
        rf"redundancy A B \d\S* {LOW_P} mixing ",
    ],
    "plot_6_mne": [rf" {name} \d\S* {LOW_P} survives survives coupling" for name in ("cd", "bcd")],
    "plot_7_own_measure": [
        rf"louder correlation {LOW_P} survives untestable unsettled louder asymmetry {HIGH_P} ",
        rf"coupled asymmetry {LOW_P} survives survives coupling",
    ],
    "plot_8_truth": [
        rf"{name}: [^;]+; bias \+[1-9]\d% uncorrected and [+-]\d% corrected; (?:5[3-9]|60) of 60"
        for name in ("cn", "cd")
    ],
    "plot_9_features": [r"cn: [3-6]\d% correct irreversibility: (?:[89]\d|100)% correct"],
    "plot_9_choices": [
        rf"bcd \S+ \S+ \S+ {HIGH_P} irreversibility \S+ \S+ 0\.\d+ {LOW_P} lz \S+ \S+ \S+ {HIGH_P} "
    ],
}


def check(app: Sphinx, page: str, source: list[str]) -> None:
    text = " ".join(source[0].split())
    for finding in FINDINGS.get(page.removeprefix("gallery/"), ()):
        if not re.search(finding, text):
            logging.getLogger(__name__).warning(
                "Nothing printed matches %r. Check the conclusion.", finding, location=page
            )


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("source-read", check)
    return {"parallel_read_safe": True}
