"""Ctrl-C while the command is still importing, before any code of it could catch the exception.

The package imports this first. In any program but the command it does nothing.
"""

import os
import signal
import sys
from contextlib import suppress
from pathlib import PurePath

INTERRUPTED = 130


def _quit(*_: object) -> None:
    os.write(2, b"Interrupted.\n")
    os._exit(INTERRUPTED)  # an exception would be wrapped by whichever library is being imported


def end_startup() -> None:
    """From here on Ctrl-C raises `KeyboardInterrupt`, so that files are closed."""
    if signal.getsignal(signal.SIGINT) is _quit:
        signal.signal(signal.SIGINT, signal.default_int_handler)


def _is_the_command() -> bool:
    if sys.argv[:1] == ["-m"]:  # Python is still looking for the module
        return sys.orig_argv[-len(sys.argv)] == "crtool"
    return bool(sys.argv) and PurePath(sys.argv[0]).name in ("crtool", "crtool.exe")


if _is_the_command() and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
    with suppress(ValueError):  # only the main thread may
        signal.signal(signal.SIGINT, _quit)
