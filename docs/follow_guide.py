"""Follow a page of the guide as a user would. Run as a script, it draws the pages' figures.

A page's recipes are the TOML blocks that follow "as `name.toml`:", and its commands are the lines
of its shell blocks. The tests compare what the page quotes with what those commands give.
"""

import os
import re
import shlex
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

from typer.testing import CliRunner

import dyncomplex as dc
from dyncomplex.cli.commands import app

DOCS = Path(__file__).resolve().parent
FIGURES = {
    "first_study": dc.report.plot_controls,
    "sleep": dc.report.plot_states,
    "anaesthesia": dc.report.plot_tracking,
    "patients": dc.report.plot_groups,
    "fmri": dc.report.plot_networks,
    "robustness": dc.report.plot_variations,
}


def command(*words: str) -> str:
    result = CliRunner().invoke(app, words, catch_exceptions=False)
    if result.exit_code:
        raise RuntimeError(f"dyncomplex {' '.join(words)} failed:\n{result.output}")
    return result.output


def follow(name: str, folder: Path) -> tuple[str, Path | None]:
    """Return all that was printed, and the output folder of the page's run, if it has one."""
    text = (DOCS / "guide" / f"{name}.md").read_text("utf-8")
    printed, out = "", None
    with chdir(folder):
        if "dyncomplex init" not in text:
            command("init", ".")
        steps = r"as `(\w+\.toml)`:\n\n```toml\n(.*?)^```|^```sh\n(.*?)^```"
        for file, recipe, lines in re.findall(steps, text, re.M | re.S):
            if file:
                Path(file).write_text(recipe, "utf-8")
            for program, *words in map(shlex.split, lines.splitlines()):
                if program == "cd":
                    os.chdir(words[0])
                    continue
                printed += command(*words)
                if words[0] == "run":
                    out = Path(words[words.index("--out") + 1]).resolve()
    return printed, out


if __name__ == "__main__":
    for page, plot in FIGURES.items():
        with TemporaryDirectory() as scratch:
            results = dc.load_results(follow(page, Path(scratch))[1])
            plot(results).savefig(DOCS / "images" / f"{page}.png", dpi=110)
