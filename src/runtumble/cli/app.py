"""The `runtumble` program: how it starts and how it ends."""

import atexit
import gc
import io
import os
import sys

from runtumble.cli.interrupts import clean_interrupts
from runtumble.errors import InputError


def main() -> None:
    # Greek letters must not crash a console that has a legacy code page.
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    # The libraries' objects live to the end, and searching them for garbage would take a second.
    gc.set_threshold(*gc.get_threshold()[:2], 1000)
    atexit.register(gc.freeze)
    try:
        with clean_interrupts():
            _run()
    except BrokenPipeError:
        # The reader has gone, as `head` does. Python's last flush must not complain of it.
        for stream in (sys.stdout, sys.stderr):
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        sys.exit(1)


def _run() -> None:
    from runtumble.cli.commands import app  # only now, so that Ctrl-C is clean while Typer loads

    try:
        app(prog_name="runtumble")
    except InputError as error:
        sys.stderr.write(f"Error: {error}\n")
        sys.exit(2)
    finally:
        sys.stdout.flush()
