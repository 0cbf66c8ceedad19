from . import errors as errors
from . import networks as networks
from . import report as report
from . import simulate as simulate
from .errors import DyncomplexError as DyncomplexError
from .inference.compare import compare as compare
from .measures.causality.bipartition import (
    band_bipartition_causal_density as band_bipartition_causal_density,
)
from .measures.causality.bipartition import bipartition_causal_density as bipartition_causal_density
from .measures.causality.density import channel_causal_density as channel_causal_density
from .measures.causality.density import group_causal_density as group_causal_density
from .measures.causality.density import net_flow as net_flow
from .measures.causality.dynamical_complexity import dynamical_complexity as dynamical_complexity
from .measures.causality.granger import causal_density as causal_density
from .measures.causality.granger import granger as granger
from .measures.causality.granger import group_granger as group_granger
from .measures.causality.granger import group_partial_granger as group_partial_granger
from .measures.causality.granger import partial_granger as partial_granger
from .measures.causality.granger import transfer_entropy as transfer_entropy
from .measures.causality.irreversibility import irreversibility as irreversibility
from .measures.causality.spectral import band_causal_density as band_causal_density
from .measures.causality.spectral import band_granger as band_granger
from .measures.causality.spectral import spectral_granger as spectral_granger
from .measures.complexity import complexity_proxies as complexity_proxies
from .measures.complexity import dual_total_correlation as dual_total_correlation
from .measures.complexity import integration as integration
from .measures.complexity import neural_complexity as neural_complexity
from .measures.definition import Measure as Measure
from .measures.definition import measure as measure
from .measures.markers.lempel_ziv import lempel_ziv as lempel_ziv
from .measures.markers.ordinal_patterns import permutation_entropy as permutation_entropy
from .measures.markers.ordinal_patterns import (
    weighted_symbolic_information as weighted_symbolic_information,
)
from .measures.markers.spectral import spectral_exponent as spectral_exponent
from .measures.markers.synergy import information_decomposition as information_decomposition
from .measures.markers.synergy import o_information as o_information
from .measures.phi.empirical import empirical_phi as empirical_phi
from .measures.phi.gaussian import integrated_information as integrated_information
from .measures.phi.gaussian import integrated_information_by_lag as integrated_information_by_lag
from .report.terminal import summary as summary
from .results.netcdf import load_results as load_results
from .results.selection import select as select
from .results.tables import table as table
from .runner.features import features as features
from .runner.run import analyze as analyze
from .runner.transformer import Features as Features
from .stats.links import granger_test as granger_test
from .stats.stationarity import check_stationarity as check_stationarity
from .var.covariance import covariance as covariance
from .var.covariance import lagged_covariance as lagged_covariance
from .var.fit import fit_var as fit_var
from .var.model import VAR as VAR
from .var.order import check_whiteness as check_whiteness
from .var.order import select_order as select_order

__version__: str
