"""The entry point: one command, and one line if it fails."""

import json
import logging
import os
import signal
import sys
import traceback
from argparse import Namespace
from collections.abc import Sequence
from typing import TYPE_CHECKING

from ..errors import NsiteError, causes
from ..runtime import log
from ..runtime.early import hold_signals, release_signals, take_signal
from ..runtime.launch import (
    launched_rank,
    launched_ranks,
    limit_threads,
    no_fabric_if_alone,
    require_unix,
    start_mpi,
    uses_petsc,
)
from . import streams

if TYPE_CHECKING:
    from ..runtime.pool import WorkerPool

_PETSC_OUT_OF_MEMORY = 55
_PETSC_ERROR_IN_PYTHON = (-1, 101)  # before PETSc 3.23, and since


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command.

    Args:
        argv: The words after the program's name; those of this process by default.

    Returns:
        The exit status, which is the same on every rank.
    """
    try:
        require_unix()
    except NsiteError as error:
        print(_one_line(str(error)), file=sys.stderr)
        return error.exit_status
    hold_signals()  # before anything slow is loaded
    try:
        with log.shown():
            return _run(sys.argv[1:] if argv is None else argv)
    finally:
        take_signal()  # too late to stop anything
        release_signals()


def _run(argv: Sequence[str]) -> int:
    limit_threads()  # before NumPy is loaded
    # Only the main thread calls MPI. A transport such as UCX may refuse a job that asks for more.
    os.environ.setdefault("MPI4PY_RC_THREAD_LEVEL", "funneled")
    streams.tolerate_any_text()
    from ..runtime.abort import abort_all
    from .arguments import MAIN_JOB, parse

    comm = pool = None
    try:
        arguments = parse(argv)
        if getattr(arguments, "verbose", False):
            log.show_from(logging.DEBUG)
        if arguments.command == MAIN_JOB:
            arguments.pool = pool = _announced_pool(arguments)
            if pool.workers is None:
                return pool.rest()
        else:  # only the main job has work to save
            release_signals()
        with log.waiting("the libraries to load"), no_fabric_if_alone():
            from . import commands

            engine = commands.start_engine(arguments, pool and pool.workers)
        if engine is not None:
            comm = engine.comm
            log.SCREEN.speaks = comm.is_root
            if arguments.json:  # not sooner, or petsc4py would follow Python's stdout
                streams.divert_libraries()
            commands.prepare_options(arguments, engine)
        elif launched_rank() > 0:
            return 0  # this command needs no MPI, so one copy of it is enough
        answer = commands.BY_NAME[arguments.command](arguments)
        unused = engine.unused_options() if engine else []

        def report() -> bool:
            notes = [f"warning: nothing used the option {name}; is it misspelt?" for name in unused]
            if (ran := answer.sign(engine)) and not answer.failure:
                notes.append(ran)
            as_json = json.dumps(answer.data, allow_nan=False) if arguments.json else None
            return streams.print_answer(as_json or answer.text, notes)

        was_read = report() if comm is None else comm.on_root(report)
        if answer.failure is not None:
            raise answer.failure
        status = answer.status if was_read else 1
    except NsiteError as error:
        if comm is None:
            abort_all(None, _one_line(str(error)), error.exit_status)
        if comm.is_root:
            print(_one_line(str(error)), file=sys.stderr, flush=True)
        comm.allgather(None)  # a launcher ends all ranks as soon as one has failed
        status = error.exit_status
    except BrokenPipeError:  # on stderr
        status = 1
    except (Exception, KeyboardInterrupt) as error:
        if any(isinstance(cause, KeyboardInterrupt) for cause in causes(error)):
            abort_all(comm, _one_line("interrupted"), 128 + signal.SIGINT)
        if os.environ.get("NSITE_PETSC_TRACEBACK"):
            traceback.print_exc()
        abort_all(comm, _one_line(_unexpected(error)), 1)
    if pool is not None:
        pool.end(status)
    return status


def _announced_pool(arguments: Namespace) -> "WorkerPool":
    """Before the large libraries are loaded, which takes long if many ranks share few cores."""
    from ..runtime.communicator import Communicator
    from ..runtime.pool import WorkerPool

    if not uses_petsc(arguments.engine):
        return WorkerPool(Communicator())
    if launched_ranks() > 1:
        log.show_from(logging.INFO)
    with log.waiting(f"all {launched_ranks()} ranks to start"), no_fabric_if_alone():
        world = Communicator(start_mpi().COMM_WORLD)
        pool = WorkerPool(world)
    if world.size > 1 and world.is_root:
        log.show_from(logging.INFO)
        log.LOG.info(pool.describe())
    return pool


def _unexpected(error: BaseException) -> str:
    chain = list(causes(error))
    codes = [getattr(cause, "ierr", None) for cause in chain]
    if _PETSC_OUT_OF_MEMORY in codes or any(isinstance(cause, MemoryError) for cause in chain):
        return "out of memory; use more nodes or a smaller n (see the command plan)"
    for wrapper, code, wrapped in zip(chain, codes, chain[1:], strict=False):
        if isinstance(wrapper, SystemError) or code in _PETSC_ERROR_IN_PYTHON:
            error = wrapped
    detail = str(error).strip().partition("\n")[0]
    return f"unexpected {type(error).__name__} ({detail}); set NSITE_PETSC_TRACEBACK=1 to see where"


def _one_line(message: str) -> str:
    return "nsite_petsc: " + " ".join(message.split())
