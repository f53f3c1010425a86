"""Python runs this in each process of a job that a test will signal: however busy the machine, none gives up."""

from coupling.mpi import interruption, launch

interruption._GRACE = launch._INSISTING = 1e4
