"""One self-contained HTML page, and its figures as vector files."""

import base64
import io
import json
import os
import re
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import jinja2
import xarray as xr
from matplotlib.figure import Figure

from dyncomplex.io.labels import WHOLE_RECORDING
from dyncomplex.report import tables, wording
from dyncomplex.report.contrasts import answer_for, exponent_sentence, map_table
from dyncomplex.report.designs import design_answers, tracking_blocks
from dyncomplex.report.digest import caveats, digest, grid
from dyncomplex.report.figures import (
    artefacts,
    controls,
    designs,
    diagnostics,
    effect_sizes,
    maps,
    networks,
    profiles,
    states,
    time,
    tracking,
    variations,
)
from dyncomplex.report.figures.canvas import styled
from dyncomplex.report.methods import methods_text
from dyncomplex.report.networks import network_blocks, network_table
from dyncomplex.report.quality import quality_table
from dyncomplex.report.references import cited_in
from dyncomplex.report.results_view import PROXY_MARK, NothingToDrawError, Run
from dyncomplex.report.robustness import decoding_table, robustness_blocks, robustness_table
from dyncomplex.report.tables import sessions_table
from dyncomplex.results.selection import up_to_date
from dyncomplex.results.variables import respelled
from dyncomplex.utils.output_folder import FileGroup, claim_folder, read_head
from dyncomplex.utils.printable import printable

PAGE_FILE = "report.html"
_MARKS = (b"<title>Dynamical complexity in ", b"<b>dyncomplex</b>")
_LARGEST_PAGE = 2**28

# What fits a printed page, and what keeps a run with hundreds of measures quick.
_PANELS_PER_FIGURE = 20
_MOST_PANELS = 60
_MOST_BANDS = _MOST_MAPS = 6
_MOST_SPECTROGRAMS = 24
_RASTER_DPI = 150
_PIXELS_PER_INCH = 96

Drawing = Callable[[xr.Dataset], Figure]


@dataclass(frozen=True)
class Plate:
    """A figure as SVG, or the reason why there is none."""

    name: str
    svg: bytes = b""
    size: tuple[int, ...] = ()
    reason: str = ""

    @property
    def address(self) -> str:
        return f"data:image/svg+xml;base64,{base64.b64encode(self.svg).decode()}"


def _recognise(folder: Path) -> Iterator[str]:
    """A page of ours holds a copy of each of its figures."""
    page = read_head(folder / PAGE_FILE, _LARGEST_PAGE)
    if not all(mark in page for mark in _MARKS):
        return
    yield PAGE_FILE
    copies = set(re.findall(rb"data:image/svg\+xml;base64,([\w+/=]+)", page))
    for name in sorted({name.decode() for name in re.findall(rb"figures/\w+\.svg", page)}):
        if base64.b64encode(read_head(folder / name, len(page))) in copies:
            yield name


REPORT = FileGroup("report", _recognise)


def write_report(results: xr.Dataset, folder: str | os.PathLike[str]) -> None:
    """Write report.html, which needs no other file, and its figures as SVG under figures/.

    Parameters
    ----------
    results : xarray.Dataset
        From `dyncomplex.analyze`, `dyncomplex.load_results` or `dyncomplex.select`.
    folder : path
        Made if it does not exist. An earlier report there is replaced, and no other file.

    Raises
    ------
    OutputError
        If the folder cannot be written, or holds a report.html that dyncomplex did not write.

    See Also
    --------
    dyncomplex.analyze : Writes the report too, if given ``out``.
    plot_states, plot_controls

    Examples
    --------
    >>> import numpy as np
    >>> import dyncomplex as dc
    >>> from pathlib import Path
    >>> from tempfile import TemporaryDirectory
    >>> noise = np.random.default_rng(0).standard_normal((3, 1000))
    >>> quick = {"sfreq": 100, "significance": {"bootstrap": 0, "surrogates": 0}}
    >>> results = dc.analyze(noise, measures=["cn"], **quick)
    >>> with TemporaryDirectory() as folder:
    ...     dc.report.write_report(results, folder)
    ...     "Neural complexity" in Path(folder, "report.html").read_text(encoding="utf-8")
    True
    """
    with claim_folder(Path(folder)) as claimed, claimed.replacing(REPORT) as (staging,):
        draw_report(results, staging)


def draw_report(results: xr.Dataset, folder: Path) -> None:
    """Write the files into an empty folder."""
    results = respelled(up_to_date(results, whole=True), printable)
    run = Run(results)
    plates = {name: _draw(name, drawing, results) for name, drawing in _drawings(run).items()}
    page = _template().render(_contents(run), plates=plates)
    (folder / "figures").mkdir()
    for plate in plates.values():
        if plate.svg:
            (folder / "figures" / f"{plate.name}.svg").write_bytes(plate.svg)
    (folder / PAGE_FILE).write_text(page, encoding="utf-8")


def _compared(run: Run) -> list[str]:
    """What the title names: the states or, if there is only one, any groups."""
    if len(run.measured_states) == 1 and run.knows("group_value"):
        return run.texts("group")
    if run.measured_states == [WHOLE_RECORDING]:
        return ["fMRI" if run.choices["kind"] == "fmri" else "EEG"]
    return run.measured_states


def _drawn_measures(run: Run) -> list[str]:
    return run.measures if len(run.measures) <= _MOST_PANELS else run.base_measures


def _drawn_bands(run: Run) -> list[str]:
    return run.texts("band")[:_MOST_BANDS] if "band_granger" in run else []


def _drawings(run: Run) -> dict[str, Drawing]:
    """By the stem of each file, which never holds a user's text."""
    drawings: dict[str, Drawing] = {
        "controls": controls.plot_controls,
        "frequencies": controls.plot_frequencies,
        "effect_sizes": effect_sizes.plot_effect_sizes,
        "marker_maps": maps.plot_marker_maps,
        "separation": effect_sizes.plot_separation,
        "groups": designs.plot_groups,
        "sessions": designs.plot_sessions,
        "time_course": time.plot_time_course,
        "granger": maps.plot_granger,
        "bands": profiles.plot_bands,
        "lags": profiles.plot_lags,
        "subset_sizes": profiles.plot_subset_sizes,
        "partitions": profiles.plot_partitions,
        "scalp": maps.plot_scalp,
        "nulls": states.plot_nulls,
        "artefacts": artefacts.plot_artefacts,
        "artefact_traces": artefacts.plot_artefact_traces,
        "spectra": diagnostics.plot_spectra,
        "stationarity": diagnostics.plot_stationarity,
        "order": diagnostics.plot_order,
        "validation": diagnostics.plot_validation,
    }
    if len(run.subjects) > 1:
        drawings["overview"] = time.plot_overview
    if run.recipe.get("vary"):
        drawings["variations"] = variations.plot_variations
    if "by_region_position" in run:
        drawings["regions"] = networks.plot_regions
    for at in range(min(len(run.questions), _MOST_MAPS) if "by_network_p" in run else 0):
        drawings[f"networks_{at + 1}"] = partial(networks.plot_networks, question=at)
    measures = _drawn_measures(run)
    for page, start in enumerate(range(0, len(measures), _PANELS_PER_FIGURE), start=1):
        some = measures[start : start + _PANELS_PER_FIGURE]
        drawings[f"states_{page}".removesuffix("_1")] = partial(states.plot_states, measures=some)
    for count, band in enumerate(_drawn_bands(run), start=1):
        drawings[f"granger_band_{count}"] = partial(maps.plot_granger, band=band)
    for count, trend in enumerate(run.texts("trend") if "trend" in run else (), start=1):
        drawings[f"trend_{count}"] = partial(designs.plot_trend, trend=trend)
        if "tracking_pk" in run:
            drawings[f"tracking_{count}"] = partial(tracking.plot_tracking, trend=trend)
    for count, who in enumerate(run.subjects[:_MOST_SPECTROGRAMS], start=1):
        if "window_spectrum" in run:
            drawings[f"spectrogram_{count}"] = partial(time.plot_spectrogram, subject=who)
    for at in range(run.results.sizes.get("transition", 0)):
        drawings[f"transition_{at + 1}"] = partial(designs.plot_transition, transition=at)
    return drawings


@styled
def _draw(name: str, drawing: Drawing, results: xr.Dataset) -> Plate:
    try:
        figure = drawing(results)
    except NothingToDrawError as error:
        return Plate(name, reason=str(error))
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        # The SVG holds text, not outlines, so the browser finds a font that has these letters.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(buffer, format="svg", dpi=_RASTER_DPI, metadata={"Date": None})
    size = tuple(round(inches * _PIXELS_PER_INCH) for inches in figure.get_size_inches())
    return Plate(name, buffer.getvalue(), size)


def _contents(run: Run) -> dict[str, Any]:
    methods = methods_text(run)
    return {
        "run": run,
        "compared": _compared(run),
        "digest": digest(run) + network_blocks(run) + tracking_blocks(run),
        "by_network": network_table(run),
        "grid": grid(run),
        "caveats": caveats(run),
        "further": robustness_blocks(run),
        "robustness": robustness_table(run),
        "decoding": decoding_table(run),
        "answers": [answer_for(run, contrast) for contrast in run.contrasts],
        "concerns": run.concerns,
        "means": (tables.group_means_table if run.knows("group_value") else tables.means_table)(
            run
        ),
        "glossary": tables.glossary_table(run),
        "effects": design_answers(run),
        "maps": [map_table(run, contrast) for contrast in run.contrasts],
        "on_exponent": exponent_sentence(run),
        "sessions": sessions_table(run),
        "omnibus": tables.omnibus_table(run),
        "data": tables.data_table(run),
        "quality": quality_table(run),
        "artefacts": tables.artefacts_table(run),
        "bad_channels": tables.bad_channels_table(run),
        "subjects": tables.subjects_table(run),
        "validation": tables.validation_table(run),
        "left_out": tables.left_out_tables(run),
        "methods": methods,
        "references": cited_in(" ".join(methods)),
        "recipe": recipe_as_toml(run.recipe),
        "choices": recipe_as_toml(run.choices),
        "versions": json.loads(run.results.attrs["versions"]),
        "drawn_measures": _drawn_measures(run),
        "drawn_bands": _drawn_bands(run),
        "most_contrasts": effect_sizes.MOST_CONTRASTS,
        "most_separated": effect_sizes.MOST_SEPARATED,
        "most_markers": maps.MOST_MARKERS,
        "most_marker_states": maps.MOST_MARKER_STATES,
        "most_maps": maps.MOST_MAPS,
        "proxy_mark": PROXY_MARK,
    }


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("dyncomplex.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        counted=wording.counted, percent=wording.percent, listed=wording.listed
    )
    return environment.get_template("report.html")


def recipe_as_toml(recipe: dict[str, Any]) -> str:
    lines, tables = [], []
    for name, value in recipe.items():
        if name == "vary":
            tables.append(("[vary]", {_toml(key): each for key, each in value.items()}))
        elif isinstance(value, dict):
            tables.append((f"[{name}]", value))
        elif name == "recordings":
            tables += [(f"[[{name}]]", each) for each in value]
        else:
            lines.append(f"{name} = {_toml(value)}")
    for heading, table in tables:
        lines += ["", heading, *(f"{name} = {_toml(value)}" for name, value in table.items())]
    return "\n".join(lines)


def _toml(value: Any) -> str:
    """Apart from its tables, JSON is valid TOML."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_toml(key)} = {_toml(each)}" for key, each in value.items()) + "}"
    return json.dumps(value, ensure_ascii=False)
