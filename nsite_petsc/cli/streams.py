"""The standard streams: in any locale, and with nothing but our JSON on stdout."""

import io
import os
import sys

from ..errors import StorageError


def tolerate_any_text() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def divert_libraries() -> None:
    """Send what PETSc and MPI print to stderr. Python's own stdout stays where it was."""
    if sys.stdout is sys.__stdout__ and sys.stdout is not None:
        sys.stdout.flush()
        sys.stdout = os.fdopen(os.dup(1), "w", errors="backslashreplace")
        os.dup2(2, 1)


def print_answer(text: str) -> bool:
    """False if the reader, such as `head`, has had enough."""
    try:
        print(text, flush=True)
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python tries again
        if isinstance(error, BrokenPipeError):
            return False
        raise StorageError(
            f"cannot write to stdout: {error.strerror}; make room, or send it elsewhere"
        ) from None
    return True
