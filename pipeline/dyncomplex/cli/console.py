"""Printing lines and tables that hold users' text."""

from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

STYLES = {"heading": "bold", "serious": "bold red", "caution": "yellow", "note": "dim"}


def _console() -> Console:
    console = Console(highlight=False)
    if not console.is_terminal:
        console.width = 160
    return console


def _plain(words: object, style: str = "") -> Text:
    """Show text literally, so that names from files act as neither markup nor control codes."""
    return Text("".join(c if c.isprintable() or c == "\n" else "?" for c in str(words)), style)


def say(words: str = "", style: str = "") -> None:
    _console().print(_plain(words, style), soft_wrap=True)


def show_table(headings: Sequence[str], rows: Iterable[Sequence[object]], n_left: int = 1) -> None:
    """Print a table. The first ``n_left`` columns are aligned left as text, the rest as numbers."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for index, heading in enumerate(headings):
        table.add_column(
            _plain(heading), justify="left" if index < n_left else "right", overflow="fold"
        )
    for row in rows:
        table.add_row(*map(_plain, row))
    _console().print(table)


def show_concern(severity: str, title: str, words: str, remedy: str = "") -> None:
    rest = f"{words} What to do: {remedy}" if remedy else words
    _console().print(_plain(f"{title}. ", STYLES[severity]) + _plain(rest), soft_wrap=True)
