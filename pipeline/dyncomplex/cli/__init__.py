"""The command line. Heavy libraries are imported inside the commands, so that help is instant."""

import io
import os
import sys

from dyncomplex.utils.process import ONE_THREAD, tune_process


def main() -> None:
    """Run a command; a problem that the user can mend ends in a message, not a traceback."""
    # Before numpy loads, since Apple's Accelerate cannot be limited afterwards.
    os.environ.update(ONE_THREAD)
    if isinstance(sys.stdout, io.TextIOWrapper):  # Its encoding may lack the letters of a name.
        sys.stdout.reconfigure(errors="backslashreplace")
    tune_process()
    from dyncomplex.cli.commands import app
    from dyncomplex.errors import DyncomplexError
    from dyncomplex.utils.printable import printable

    try:
        # Given no arguments, Typer would expand their wildcards on Windows, even within quotes.
        app(list(map(os.path.expanduser, sys.argv[1:])), prog_name="dyncomplex")
    except DyncomplexError as error:
        sys.exit(printable(f"Error: {error}"))
    except MemoryError:
        sys.exit("Error: out of memory. Use fewer --jobs, fewer channels or shorter windows.")
