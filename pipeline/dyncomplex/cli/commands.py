"""The commands and their options."""

from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from dyncomplex._version import __version__
from dyncomplex.utils.printable import printable

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


class Level(StrEnum):
    quick = "quick"
    full = "full"


Input = Annotated[
    Path,
    typer.Argument(
        metavar="RECIPE_OR_RECORDING",
        help="A .toml recipe; or a recording, folder or pattern, to run with the defaults.",
    ),
]
Out = Annotated[Path, typer.Option("--out", "-o", metavar="DIR", help="The folder to write to.")]
Jobs = Annotated[
    int | None,
    typer.Option("--jobs", "-j", min=1, help="Processes to use; by default, one a core."),
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
]
Sfreq = Annotated[float | None, typer.Option(help="The rate in Hz, for files that carry none.")]
Tr = Annotated[float | None, typer.Option(help="The repetition time of fMRI, in seconds.")]
Size = Annotated[Level, typer.Option(help="quick takes about a minute.")]
Seed = Annotated[int, typer.Option(min=0, help="Seeds every simulation.")]


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"dyncomplex {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show it.")
    ] = False,
) -> None:
    """Compare brain states by neural complexity, causal density and integrated information."""


@contextmanager
def _resumable() -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        typer.echo("\nStopped. Run the same command again to resume.", err=True)
        raise typer.Exit(130) from None


def _echo(words: str) -> None:
    typer.echo(printable(words))


def _given(**options: float | None) -> dict[str, float]:
    return {key: value for key, value in options.items() if value is not None}


@app.command()
def run(
    source: Input,
    out: Out,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    sfreq: Sfreq = None,
    tr: Tr = None,
) -> None:
    """Analyse recordings and compare their states."""
    with _resumable():
        from dyncomplex.cli.summary import show_results
        from dyncomplex.runner.request import resolve
        from dyncomplex.runner.run import run_recipe
        from dyncomplex.runner.variations import list_variations

        recipe, sources = resolve(source, settings := _given(sfreq=sfreq, tr=tr))
        if not sources:
            return validate(out, Level(recipe.validation.level), jobs, scheduler, recipe.seed)
        variations = list_variations(source, settings, recipe)
        results = run_recipe(recipe, sources, out, jobs, scheduler, True, variations)
    show_results(results, out)
    raise typer.Exit(1 if results.sizes["lost"] else 0)


@app.command()
def inspect(source: Input, jobs: Jobs = None, sfreq: Sfreq = None, tr: Tr = None) -> None:
    """Show what was read, and what a run would do and cost."""
    from dyncomplex.cli.inspection import inspect_run

    raise typer.Exit(0 if inspect_run(source, _given(sfreq=sfreq, tr=tr), jobs) else 1)


@app.command()
def init(folder: Annotated[Path, typer.Argument(metavar="DIR")] = Path()) -> None:
    """Write the example recipes and the sample data."""
    from dyncomplex.cli.examples import write_examples

    write_examples(folder)
    _echo(f"Wrote recipes and sample data to {folder}. Try:")
    _echo(f"  dyncomplex run {folder / 'recipes' / 'demo.toml'} --out {folder / 'results'}")


@app.command()
def report(folder: Annotated[Path, typer.Argument(metavar="DIR")]) -> None:
    """Redraw a run's report from its results.nc."""
    from dyncomplex.runner.output import redraw_report

    _echo(f"Wrote {redraw_report(folder)}")


@app.command()
def validate(
    out: Out,
    level: Size = Level.quick,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    seed: Seed = 0,
) -> None:
    """Check the estimators against simulated truth."""
    from dyncomplex.cli.summary import show_checks
    from dyncomplex.runner.validate import run_validation

    checks = run_validation(out, level.value, seed, jobs, scheduler)
    show_checks(checks, out)
    raise typer.Exit(1 if (checks.verdict == "fail").any() else 0)


@app.command()
def reproduce(
    names: Annotated[
        list[str] | None, typer.Argument(metavar="[NAME]...", help="Experiments or papers.")
    ] = None,
    out: Annotated[Path | None, typer.Option("--out", "-o", metavar="DIR")] = None,
    level: Size = Level.quick,
    seed: Seed = 0,
    show_list: Annotated[bool, typer.Option("--list", help="Name the experiments.")] = False,
) -> None:
    """Recompute and draw the papers' results."""
    from dyncomplex import papers

    if show_list:
        for name, experiment in papers.EXPERIMENTS.items():
            typer.echo(f"{name:26} {experiment.summary}")
        return
    if out is None:
        raise typer.BadParameter("name the folder to write to.", param_hint="--out")
    verdicts = papers.reproduce(
        names or [], out, level.value, seed, lambda name: typer.echo(name, err=True)
    )
    for verdict in verdicts:
        word = "holds" if verdict.holds else "DIFFERS"
        typer.echo(f"{word:8}{verdict.experiment}: {verdict.claim} {verdict.evidence}")
    _echo(f"Figures and tables are in {out}")
