"""Finds the command, and turns whatever goes wrong into one message and an exit status.

A command is a module of this package with `add_arguments(parser)` and `run(arguments)`. Only the one that is asked
for is imported, since start-up is most of a small run.
"""

from __future__ import annotations

import argparse
import atexit
import gc
import importlib
import os
import re
import sys
from collections.abc import Sequence
from contextlib import nullcontext
from typing import NamedTuple, NoReturn

from coupling.cli.streams import Forgiving, forgiving_streams, is_watched
from coupling.mpi.ranks import UnheardError, launcher_rank, mpi_started
from gridtear_common.errors import GridtearError, InputError, unknown
from gridtear_common.machine.progress import shown_on


class Command(NamedTuple):
    summary: str
    uses_ranks: bool = False  # under a launcher, other commands run on rank 0 alone
    only_prints: bool = False  # it writes no file, so it fails if its output cannot be written


COMMANDS = {
    "run": Command("simulate a grid, and write its traces and a report", uses_ranks=True),
    "check": Command("tell whether a case reads, solves and initialises", only_prints=True),
    "screen": Command("run a list of contingencies, and write one table", uses_ranks=True),
    "modes": Command("find the oscillations of a case: frequency, damping, participation and shape"),
    "compare": Command("set runs and reference CSV files side by side, with each signal's error"),
    "partition": Command("split a grid or a cost graph"),
    "study": Command("run one of the studies, which writes a table and a figure", uses_ranks=True),
    "calibrate": Command("measure this machine, for step-time splits and predictions", uses_ranks=True),
    "models": Command("list the dynamic models", only_prints=True),
    "report": Command("make the report of a run or a study again"),
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        if flag := re.match(r"unrecognized arguments: (--[\w-]+)", message):
            raise unknown("flag", flag[1], (name for name in self._option_string_actions if name.startswith("--")))
        raise InputError(f"{message} (see {self.prog} --help)")


def main(argv: Sequence[str] | None = None) -> int:
    # BLAS threads would fight the ranks for cores, and take time to start.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if argv is None:
        _collect_seldom()  # this process is ours
    with forgiving_streams() as output:
        return _status(list(sys.argv[1:] if argv is None else argv), output)


def _collect_seldom() -> None:
    """Most objects are modules', which the collector would search again and again as they load, and at the exit."""

    def settle(*_: object) -> None:
        gc.set_threshold(30_000)

    gc.set_threshold(400_000)  # more than a small run makes
    gc.callbacks.append(settle)
    atexit.register(gc.freeze)


def _status(words: list[str], output: Forgiving) -> int:
    try:
        _dispatch(words)
    except GridtearError as error:
        return _fail(str(error), error.exit_status, isinstance(error, UnheardError))
    except KeyboardInterrupt:
        return _fail("interrupted", 130)
    except MemoryError:
        return _fail("out of memory", 3)
    except Exception as error:
        if os.environ.get("GRIDTEAR_TRACEBACK"):
            raise
        if isinstance(error, OSError) and error.filename:
            return _fail(f"{error.filename}: {error.strerror}", 3)
        return _fail(f"unexpected {type(error).__name__}: {error} (GRIDTEAR_TRACEBACK=1 shows where)", 3)
    output.flush()
    if output.failure and not isinstance(output.failure, BrokenPipeError):  # which is `gridtear models | head`
        lost = f"cannot write to standard output: {output.failure.strerror}"
        if words[0] not in COMMANDS or COMMANDS[words[0]].only_prints or "--json" in words:
            return _fail(lost, 3)
        print(f"gridtear: warning: {lost}", file=sys.stderr)
    return 0


def _dispatch(words: list[str]) -> None:
    name = words[0] if words else ""
    wants_help = "-h" in words or "--help" in words
    if launcher_rank() and (wants_help or name not in COMMANDS or not COMMANDS[name].uses_ranks):
        return
    if name in ("-h", "--help", "help"):
        print(_overview())
    elif name == "--version":
        from coupling.versions import VERSION

        print(f"gridtear {VERSION}")
    elif not name:
        raise InputError(f"name a command: {', '.join(COMMANDS)} (see gridtear --help)")
    elif name not in COMMANDS:
        raise unknown("command", name, COMMANDS)
    else:
        command = importlib.import_module(f"coupling.cli.{name}")
        parser = _Parser(prog=f"gridtear {name}", description=COMMANDS[name].summary, allow_abbrev=False)
        command.add_arguments(parser)
        with shown_on(sys.stderr) if is_watched() and not launcher_rank() else nullcontext():
            command.run(parser.parse_args(words[1:], argparse.Namespace(typed=words)))


def _overview() -> str:
    commands = "\n".join(f"  {name:<11}{command.summary}" for name, command in COMMANDS.items())
    return (
        "usage: gridtear COMMAND ...\n\n"
        "Split a power grid by annealing a QUBO, and simulate its dynamics in parallel.\n\n"
        f"{commands}\n\n`gridtear COMMAND --help` lists a command's flags."
    )


def _fail(message: str, status: int, is_unheard: bool = False) -> int:
    if launcher_rank() and not is_unheard:
        # Rank 0 speaks. Before MPI starts nothing makes this rank wait for it, and a launcher that saw a failure
        # here might end rank 0 unheard.
        return status if mpi_started() else 0
    # One line in one write, which the process that launched this rank can pick out.
    print(f"gridtear: error: {'; '.join(message.splitlines())}\n", end="", file=sys.stderr, flush=True)
    return status


if __name__ == "__main__":
    sys.exit(main())
