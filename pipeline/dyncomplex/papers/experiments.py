"""The catalogue of experiments, and running them to write their figures, numbers and verdicts.

Each paper's code is imported only when it runs, so that listing the experiments is quick.
"""

import csv
import importlib
import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

from dyncomplex.errors import DataError, check_choice, did_you_mean, import_extra
from dyncomplex.utils.output_folder import FileGroup, claim_folder, read_head, written_together

SUMMARY_FILE = "verdicts.csv"
_SUMMARY_HEADING = b"experiment,claim,holds,evidence,size,published_size,unit,seed"
_LARGEST_FIGURE = 2**26


@dataclass(frozen=True)
class Experiment:
    """The summary and sample sizes of the function ``<paper>.<rest of the name>(size, rng)``.

    ``quick``, ``full`` and ``published`` count ``unit``; ``published`` is None where the paper
    has no such number.
    """

    summary: str
    unit: str
    quick: int
    full: int
    published: int | None = None


EXPERIMENTS = {
    "barnett2009-fig1": Experiment(
        "Error of the two C_N proxies against coupling", "matrices", 600, 10_000, 10_000
    ),
    "barnett2009-fig2": Experiment(
        "The two proxies against exact C_N", "matrices", 400, 10_000, 10_000
    ),
    "barnett2009-fig3": Experiment("A simulated OU network", "time steps", 4000, 4000, 4000),
    "barnett2009-fig4": Experiment(
        "Sample covariance against the Lyapunov solution", "runs per sample size", 3, 100, 100
    ),
    "barnett2009-fig5": Experiment(
        "First approximation to C_N on a ring lattice", "decays", 24, 99
    ),
    "barnett2009-fig6": Experiment(
        "Second approximation to C_N on a ring lattice", "decays", 24, 99
    ),
    "barnett2009-orders": Experiment(
        "Orders of the approximations, and the 1994 covariance", "networks", 10, 200
    ),
    "barnett2011-motifs": Experiment(
        "Motifs and complexity of random rings, unnormalised", "graphs per decay", 20, 400
    ),
    "barnett2011-fig3": Experiment(
        "Complexity of random rings under spectral normalisation",
        "graphs per point",
        100,
        2000,
        100_000,
    ),
    "seth2006-theorem1": Experiment(
        "Phi of a Hopfield network in two choices of variables", "nodes at most", 8, 12
    ),
    "seth2011-fig1": Experiment("CD, BCD and Phi of seven small networks", "nodes", 8, 8, 8),
    "seth2011-fig2": Experiment(
        "CD, BCD and Phi as a network fills with links", "trials", 20, 100, 100
    ),
    "seth2011-fig3": Experiment(
        "CD and Phi against density, at a fixed spectral radius",
        "networks per density",
        40,
        1000,
        20_000,
    ),
    "hadley2012-connectedness": Experiment(
        "Average Connectedness against System Difference", "graphs", 1000, 1000
    ),
    "hadley2012-fig2": Experiment(
        "System Difference against six graph metrics", "graphs", 1000, 24_000, 24_000
    ),
    "hadley2012-fig3": Experiment(
        "System Difference against density and cliques", "graphs", 60, 1000, 1000
    ),
    "hadley2012-fig4": Experiment(
        "System Difference against motifs of three nodes", "graphs", 40, 1000, 1000
    ),
    "hadley2012-fig5": Experiment(
        "System Difference, density and path length", "graphs", 300, 1000, 1000
    ),
    "hadley2012-fig6": Experiment(
        "Phi_E against System Difference and density", "graphs", 300, 5000, 5000
    ),
    "hadley2012-phi2003": Experiment(
        "Correlation of System Difference with the 2003 Phi",
        "graphs per network size",
        200,
        3000,
        24_000,
    ),
}


def paper_of(name: str) -> str:
    """The paper to which an experiment belongs."""
    return name.partition("-")[0]


def select(names: Sequence[str]) -> list[str]:
    """Expand names of experiments and papers, in the catalogue's order; none means all."""
    wanted = [names] if isinstance(names, str) else names
    papers = list(dict.fromkeys(map(paper_of, EXPERIMENTS)))
    for name in wanted:
        if name not in EXPERIMENTS and name not in papers:
            raise DataError(
                f"No experiment or paper is called {name!r}."
                f"{did_you_mean(name, [*papers, *EXPERIMENTS])} The papers are "
                f"{', '.join(papers)}; `dyncomplex reproduce --list` names the experiments."
            )
    return [name for name in EXPERIMENTS if not wanted or {name, paper_of(name)} & set(wanted)]


@dataclass(frozen=True)
class Verdict:
    """Whether a paper's ``claim`` ``holds`` in an ``experiment``, and the numbers that say so."""

    experiment: str
    claim: str
    holds: bool
    evidence: str


def _files_of(name: str) -> list[str]:
    return [f"{name}.{suffix}" for suffix in ("png", "svg", "csv")]


def _recognise(folder: Path) -> Iterator[str]:
    """Name our files in a folder with no record: by the figures' titles and the files' times."""
    for name in EXPERIMENTS:
        if f"<!-- {name}: ".encode() in read_head(folder / f"{name}.svg", _LARGEST_FIGURE):
            yield from written_together(folder, _files_of(name))
            if read_head(folder / SUMMARY_FILE).startswith(_SUMMARY_HEADING):
                yield from {SUMMARY_FILE}.intersection(
                    written_together(folder, [f"{name}.svg", SUMMARY_FILE])
                )


_PAPERS = FileGroup("papers", _recognise, accumulating=True)


def reproduce(
    names: Sequence[str],
    out: Path,
    level: str = "quick",
    seed: int = 0,
    progress: Callable[[str], None] | None = None,
) -> list[Verdict]:
    """Run experiments; write NAME.png, NAME.svg and NAME.csv for each, and verdicts.csv.

    Parameters
    ----------
    names : sequence of str
        Experiments or whole papers; all if empty.
    out : Path
        The folder to write to. Its files change only once every experiment has finished.
    level : {"quick", "full"}
        The sample sizes, which verdicts.csv lists beside the papers'.
    seed : int
        An experiment's result depends on this and not on which others run.
    progress : callable, optional
        Called with each experiment's name as it starts.
    """
    from dyncomplex.utils.arrays import as_count

    check_choice("level", level, ("quick", "full"))
    chosen, seed, out = select(names), as_count("seed", seed, minimum=0), Path(out)
    if "hadley2012" in map(paper_of, chosen):
        import_extra("igraph", "graphs", "Reproducing hadley2012")
    verdicts = []
    with claim_folder(out) as folder:
        files = [file for name in chosen for file in _files_of(name)]
        folder.check([_PAPERS], [*files, SUMMARY_FILE])
        with folder.replacing(_PAPERS) as (staging,):
            for name in chosen:
                if progress:
                    progress(name)
                verdicts += run_experiment(name, getattr(EXPERIMENTS[name], level), seed, staging)
            _write_summary(verdicts, level, seed, staging / SUMMARY_FILE)
    return verdicts


def run_experiment(name: str, size: int, seed: int, out: Path) -> list[Verdict]:
    """Run one experiment at any size, and write its files into a folder that lacks them."""
    import numpy as np
    from threadpoolctl import threadpool_limits

    module = importlib.import_module(f"dyncomplex.papers.{paper_of(name)}")
    rng = np.random.default_rng([seed, zlib.crc32(name.encode())])
    with threadpool_limits(1):  # The matrices are too small to share between threads.
        outcome = getattr(module, name.partition("-")[2])(size, rng)
    experiment = EXPERIMENTS[name]
    outcome.figure.suptitle(f"{name}: {experiment.summary}\n{size:,} {experiment.unit}", size=11)
    for suffix in ("png", "svg"):
        outcome.figure.savefig(out / f"{name}.{suffix}")
    outcome.table.to_csv(out / f"{name}.csv", index=False, float_format="%.8g")
    return [Verdict(name, text, bool(holds), evidence) for text, holds, evidence in outcome.claims]


def _write_summary(verdicts: list[Verdict], level: str, seed: int, target: Path) -> None:
    rows = []
    for verdict in verdicts:
        experiment = EXPERIMENTS[verdict.experiment]
        sizes = {"size": getattr(experiment, level), "published_size": experiment.published}
        rows.append({**asdict(verdict), **sizes, "unit": experiment.unit, "seed": seed})
    with target.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)
