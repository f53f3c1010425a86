"""Calls the network's routines from the loop."""

from __future__ import annotations

from typing import NamedTuple

from gridtear_common.arrays import Floats, Integers
from gridtear_common.compiled import by_address, helper_bare
from simulator.network.arithmetic import interpreter
from simulator.network.routines import Routine, Routines
from simulator.runtime.native import call_for_status


@by_address
class Solver(NamedTuple):
    vector: Floats
    starts: Integers
    interpreter: int  # this and the rest are addresses
    instructions: int
    places: int
    values: int


def solver_of(routines: Routines, is_complex: bool) -> Solver:
    """It is good for as long as the routines live."""
    addresses = (array.ctypes.data for array in (routines.instructions, routines.places, routines.values))
    return Solver(routines.vector, routines.starts, interpreter(is_complex).address, *addresses)


@helper_bare
def run_routine(solver: Solver, routine: Routine) -> None:
    first = solver.starts[routine.value]
    end = solver.starts[routine.value + 1]
    arguments = solver.instructions + 48 * first, end - first, solver.vector.ctypes.data, solver.places, solver.values
    call_for_status(solver.interpreter, arguments)
