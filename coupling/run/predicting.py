"""Calibration and prediction only advise a run, so their failure never ends one."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from coupling.mpi.interruption import StoppedError
from coupling.timing.calibration import Calibration
from coupling.timing.model import SWINGING, StepTime
from coupling.timing.store import Entry
from simulator.costs.inventory import Inventory

if TYPE_CHECKING:
    from coupling.timing.trials import Trials


class PredictionError(Exception):
    def warning(self, instead: str) -> str:
        return f"the time of a step could not be predicted ({self}), so {instead}"


@contextmanager
def predicting() -> Iterator[None]:
    """Whatever goes wrong within becomes a PredictionError."""
    try:
        yield
    except (StoppedError, PredictionError):
        raise
    except Exception as error:
        raise PredictionError(f"{type(error).__name__}: {' '.join(str(error).split())}") from error


class RunCalibration(Calibration):
    """Within a search for a split, its failures can be told from a sampler's or a policy's, which do end the run."""

    def _entry(self, name: str, measure: Callable[[Trials], Entry]) -> Entry:
        with predicting():
            return super()._entry(name, measure)

    def step_time(self, inventory: Inventory, messages: Entry | None = None, rounds: float = SWINGING) -> StepTime:
        with predicting():
            return super().step_time(inventory, messages, rounds)
