"""Running experiments, and writing their figures, numbers and verdicts."""

import csv
import importlib
import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

from dyncomplex.errors import check_choice, import_extra
from dyncomplex.papers.catalogue import EXPERIMENTS, paper_of, select
from dyncomplex.utils.output_folder import FileGroup, claim_folder, read_head, written_together

SUMMARY_FILE = "verdicts.csv"
_SUMMARY_HEADING = b"experiment,claim,holds,evidence,size,published_size,unit,seed"
_LARGEST_FIGURE = 2**26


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
    """A figure of ours has its experiment's name in its title. The summary was written last."""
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
    if any(EXPERIMENTS[name].needs_igraph for name in chosen):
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
