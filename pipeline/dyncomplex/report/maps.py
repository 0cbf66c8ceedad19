"""Which links and channels differ between states, in sentences and a table."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from dyncomplex.report.results_view import Contrast, Run
from dyncomplex.report.tables import MOST_ROWS, Table
from dyncomplex.report.wording import MOST_NAMED, counted, listed, number, p_value

_FATES = {
    "survives": "leaves",
    "removed": "removes",
    "unresolved": "cannot decide on",
    "untestable": "could not be run on",
}
_MAP_WORDS = {"channel_cd": "Causal density", "net_flow": "Net flow"}


def map_sentence(run: Run, contrast: Contrast) -> str:
    """Empty if no map was tested."""
    return " ".join([*_links(run, contrast), *_marker_maps(run, contrast)])


def _differing_channels(run: Run, contrast: Contrast) -> dict[str, np.ndarray]:
    if "map_p" not in run:
        return {}
    differs = run["map_p_adjusted"][contrast.index] <= run.alpha
    return dict(zip(run.texts("map_measure"), differs, strict=True))


def _links(run: Run, contrast: Contrast) -> Iterator[str]:
    if "link_p" not in run or np.isnan(run["link_p_adjusted"][contrast.index]).all():
        return
    links = run["link_p_adjusted"][contrast.index] <= run.alpha
    total = links.size - len(links)
    words = f"Of {total:,} Granger links, {links.sum() or 'none'} differ"
    words += f"{'s' * int(links.sum() <= 1)} significantly"
    if links.any() and "link_mixing_verdict" in run:
        verdicts = Counter(run["link_mixing_verdict"][contrast.index][links].tolist())
        told = (f"{what} {verdicts[key]}" for key, what in _FATES.items() if verdicts[key])
        words += f"; the mixing control {listed(told)}"
    yield f"{words}."
    differs = _differing_channels(run, contrast)
    channels = np.any([differs[name] for name in _MAP_WORDS], axis=0)
    if names := listed(np.array(run.channels)[channels], MOST_NAMED):
        yield f"Causal density or net flow differs at {names}."


def _marker_maps(run: Run, contrast: Contrast) -> Iterator[str]:
    differs = _differing_channels(run, contrast)
    found = [each for name, each in differs.items() if name not in _MAP_WORDS and each.any()]
    if found:
        yield (
            f"Tested by channel, {counted(len(found), 'marker')} differ{'s' * (len(found) == 1)} "
            f"somewhere, in {np.any(found, axis=0).sum()} of the {len(run.channels)} channels."
        )


def map_table(run: Run, contrast: Contrast) -> Table:
    """The channels and links that differ, the surest first."""
    rows: list[list[str]] = []
    words = {name: run.with_unit(at) for at, name in enumerate(run.measures)}
    words |= {name: f"{each} (nats)" for name, each in _MAP_WORDS.items()}
    for prefix in (prefix for prefix in ("link", "map") if f"{prefix}_p" in run):
        difference, p = (
            run[f"{prefix}_{name}"][contrast.index] for name in ("difference", "p_adjusted")
        )
        places = [(int(row), int(column)) for row, column in np.argwhere(p <= run.alpha)]
        for at in sorted(places, key=lambda at: (p[at], -abs(difference[at])))[: MOST_ROWS // 2]:
            if prefix == "map":
                what = f"{words[run.texts('map_measure')[at[0]]]} at {run.channels[at[1]]}"
            else:
                what = f"{run.channels[at[0]]} \N{RIGHTWARDS ARROW} {run.channels[at[1]]} (nats)"
            is_controlled = prefix == "link" and "link_mixing_verdict" in run
            verdict = run["link_mixing_verdict"][contrast.index][at] if is_controlled else ""
            rows.append([what, str(verdict), number(difference[at]), p_value(p[at], run.alpha)])
    return Table(["Where", "Mixing control", "Difference", "Corrected p"], rows, 2)
