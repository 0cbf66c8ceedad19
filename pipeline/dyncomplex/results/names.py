"""The names that the results use for themselves, which a measure's column therefore cannot."""

from dyncomplex.errors import MeasureError
from dyncomplex.measures.options import Options
from dyncomplex.results.findings import FINDING_NAMES
from dyncomplex.results.values import STORED_NAMES

_PREFIXES = (
    "artefact_", "bad_", "concern_", "control_", "difference_", "error_left_", "input_",
    "left_out_", "link_", "lost_", "map_", "measure_", "null_", "omnibus_", "pooled_", "session_",
    "term_", "trace_", "transition_", "trust_", "variant_", "window_",
)  # fmt: skip
_NAMES = """
    adf axis band band_granger band_high band_low bcd_by_size bias_left bias_margin block_samples
    channel channel_cd ci_high ci_low cn_by_size concern contrast criterion difference effect_size
    failed_replicates flags frequency granger granger_significant input kpss lags least_p left_out
    lost measure member n_pairs n_samples n_subjects n_windows net_flow note note_recording notes
    onset_s order order_aic order_bic order_curve order_hqc p p_adjusted p_null partition
    partition_stability phi position projection proxy_radius proxy_valid raw_frequency raw_spectrum
    reason recording seconds_analysed seconds_labelled size source spectral_change spectrum state
    state_a state_b stationary subject subset subset_channels target test test_exact used value
    value_corrected variance_ratio whiteness_p whiteness_ratio window control variant auc
    auc_between group group_value session term test_adjusted transition trend trend_slope
    artefact artefacts bad trace exponent_correlation trend_level question
"""


def is_reserved(name: str) -> bool:
    is_own = name in {*_NAMES.split(), *STORED_NAMES, *FINDING_NAMES}
    return is_own or name.startswith(_PREFIXES) or name.endswith("_stderr")


def check_names(options: Options) -> None:
    """A marker's maps and matrices take their names only in the runs that have them."""
    profiles = {each.name for column in options.columns for each in column.profiles}
    for name in options.names:
        if is_reserved(name) or name in profiles or options.names.count(name) > 1:
            raise MeasureError(
                f"The results use the name {name!r} for something else. Give your measure or band "
                "another."
            )
