"""One calibration for a whole study, whatever happens meanwhile to the one that the machine has stored."""

from __future__ import annotations

from coupling.mpi.ranks import join_ranks
from coupling.studies.common.study import Study
from coupling.timing.calibration import Calibration
from coupling.timing.prediction import Predictor
from simulator.case.settings import Settings


def calibration_of(study: Study, settings: Settings) -> Calibration:
    return Calibration(settings)


def predictor_of(study: Study, settings: Settings) -> Predictor:
    return Predictor(calibration_of(study, settings), join_ranks()[0], afresh=True)
