"""From a network's weights or graph to its complexity. Matrices are ``[source, target]``."""

from dyncomplex.networks.approximation import (
    Motifs,
    complexity_approximation,
    expected_complexity,
    motif_counts,
)
from dyncomplex.networks.connectivity import detrace, normalise_connectivity
from dyncomplex.networks.covariance import (
    covariance_series,
    erroneous_covariance_1994,
    network_covariance,
)
from dyncomplex.networks.difference import (
    node_system_difference,
    system_difference,
    system_difference_by_sets,
)
from dyncomplex.networks.graphs import average_connectedness, graph_metrics, random_graphs
from dyncomplex.networks.hopfield import HopfieldResponse, hopfield_phi, hopfield_response
from dyncomplex.networks.phi2003 import (
    Complex,
    complexes_2003,
    effective_information_2003,
    phi_2003,
)
from dyncomplex.networks.rings import (
    Extremum,
    random_ring_lattice,
    ring_ensemble_extremum,
    ring_ensemble_motifs,
    ring_lattice,
    ring_lattice_complexity,
    ring_lattice_eigenvalues,
)

__all__ = [
    "Complex",
    "Extremum",
    "HopfieldResponse",
    "Motifs",
    "average_connectedness",
    "complexes_2003",
    "complexity_approximation",
    "covariance_series",
    "detrace",
    "effective_information_2003",
    "erroneous_covariance_1994",
    "expected_complexity",
    "graph_metrics",
    "hopfield_phi",
    "hopfield_response",
    "motif_counts",
    "network_covariance",
    "node_system_difference",
    "normalise_connectivity",
    "phi_2003",
    "random_graphs",
    "random_ring_lattice",
    "ring_ensemble_extremum",
    "ring_ensemble_motifs",
    "ring_lattice",
    "ring_lattice_complexity",
    "ring_lattice_eigenvalues",
    "system_difference",
    "system_difference_by_sets",
]
