"""Compiles what a first run will need on two cores, and before the calibration, which wants the machine to itself.

The loop takes about as long as all the rest. Each side gets at its code by setting up a small made-up grid.
"""

from __future__ import annotations

import functools
import os
from contextlib import ExitStack, suppress
from dataclasses import replace
from importlib import import_module

import numpy as np

from coupling.mpi.interruption import unless_stopped
from coupling.mpi.ranks import mpi_started, usable_cores
from coupling.timing.lattice import lattice_case, tiles
from coupling.timing.trials import TINY
from gridtear_common.files import cache_folder
from gridtear_common.machine.aside import aside, can_fork
from gridtear_common.machine.progress import compiling
from partitioner.solver import warm_up
from simulator.case.case import Case
from simulator.case.settings import Settings
from simulator.costs.stopwatch import load_stopwatches
from simulator.domains.traits import traits_of
from simulator.engine.engine import Engine
from simulator.engine.placement import Placement
from simulator.grid.islands import Graph
from simulator.runtime.rank_group import RankGroup
from simulator.runtime.recording.gathering import load_assembly

_LOOP = "the time loop"
# Each side ends with these, from its own end of the list, so that whichever is ahead does more of them.
_SMALL_PIECES = (load_stopwatches, load_assembly, lambda: Graph(1, *np.zeros((2, 0), dtype=int)).tree(0))


def compile_ahead(case: Case, group: RankGroup, is_split: bool) -> None:
    """It only saves time: whatever it leaves out is compiled when it is first called."""
    if not _is_cache_writable():
        return
    plain = Settings(
        traits_of(case.settings.domain).default_step, network=case.settings.network, domain=case.settings.domain
    )
    if group.size > 1:
        finished = group.delegate(unless_stopped, _compile_loop, plain)
        _compile_rest(case, plain)
        with compiling(_LOOP):
            finished()
    elif can_fork() and not mpi_started() and len(usable_cores()) > 1:
        with ExitStack() as others:
            others.enter_context(aside(_LOOP, functools.partial(_compile_loop, plain)))
            if is_split:
                others.enter_context(aside("the search for a split", warm_up))
            _compile_rest(case, plain)


def _is_cache_writable() -> bool:
    folder = cache_folder() / "kernels"
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    return os.access(folder, os.W_OK)


def _compile_loop(settings: Settings) -> None:
    """It is the same for every grid, and a dense network needs no other code first."""
    import_module("scipy.linalg")  # for that, while the other side compiles the kernels that both need
    lattice = lattice_case(TINY, replace(settings, network="dense"))
    Engine(lattice, tiles(lattice, 1))
    for load in reversed(_SMALL_PIECES):
        load()


def _compile_rest(case: Case, settings: Settings) -> None:
    lattice = lattice_case(TINY, settings)
    placement = Placement(lattice, RankGroup())
    placement.tear(tiles(lattice, 1), placement.domain.start_solution())
    placement.load_code()
    Placement(case, RankGroup()).load_every_kernel()
    for load in _SMALL_PIECES:
        load()
