"""The report of a run and its figures, drawn from the results Dataset alone.

Each ``plot_`` function returns a matplotlib Figure, and raises a DataError if the run did not
compute what it shows.
"""

from dyncomplex.report.figures.artefacts import plot_artefact_traces, plot_artefacts
from dyncomplex.report.figures.controls import plot_controls, plot_frequencies
from dyncomplex.report.figures.designs import (
    plot_groups,
    plot_sessions,
    plot_transition,
    plot_trend,
)
from dyncomplex.report.figures.diagnostics import (
    plot_order,
    plot_spectra,
    plot_stationarity,
    plot_validation,
)
from dyncomplex.report.figures.effect_sizes import plot_effect_sizes, plot_separation
from dyncomplex.report.figures.maps import plot_granger, plot_marker_maps, plot_scalp
from dyncomplex.report.figures.networks import plot_networks, plot_regions
from dyncomplex.report.figures.profiles import (
    plot_bands,
    plot_lags,
    plot_partitions,
    plot_subset_sizes,
)
from dyncomplex.report.figures.states import plot_nulls, plot_states
from dyncomplex.report.figures.time import plot_overview, plot_spectrogram, plot_time_course
from dyncomplex.report.figures.tracking import plot_tracking
from dyncomplex.report.figures.variations import plot_variations
from dyncomplex.report.page import write_report

__all__ = [
    "plot_artefact_traces",
    "plot_artefacts",
    "plot_bands",
    "plot_controls",
    "plot_effect_sizes",
    "plot_frequencies",
    "plot_granger",
    "plot_groups",
    "plot_lags",
    "plot_marker_maps",
    "plot_networks",
    "plot_nulls",
    "plot_order",
    "plot_overview",
    "plot_partitions",
    "plot_regions",
    "plot_scalp",
    "plot_separation",
    "plot_sessions",
    "plot_spectra",
    "plot_spectrogram",
    "plot_states",
    "plot_stationarity",
    "plot_subset_sizes",
    "plot_time_course",
    "plot_tracking",
    "plot_transition",
    "plot_trend",
    "plot_validation",
    "plot_variations",
    "write_report",
]
