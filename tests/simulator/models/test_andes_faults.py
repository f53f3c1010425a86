"""Whole grids through a short circuit, against the traces that ANDES computed."""

import pytest

from benchmarks.peers.andes_variants import LIKE_ANDES
from tests.simulator.models.references import load_reference


@pytest.mark.parametrize("parts", [1, 4])
@pytest.mark.parametrize(
    ("name", "models", "speed", "voltage"),
    [
        pytest.param("wecc179-classical", None, 0.02, 0.02, id="wecc179-classical"),
        pytest.param("kundur", None, 0.10, 0.03, id="kundur"),
        pytest.param("npcc", None, 0.10, 0.03, id="npcc"),
        pytest.param("kundur", LIKE_ANDES, 0.01, 0.003, id="kundur-like-andes"),
        pytest.param("npcc", LIKE_ANDES, 0.015, 0.003, id="npcc-like-andes"),
        pytest.param("wecc179", LIKE_ANDES, 0.01, 0.003, id="wecc179-like-andes"),
    ],
)
def test_matches_andes(name, models, speed, voltage, parts):
    reference = load_reference("faults", name, models=models)
    found = reference.errors_by_kind(reference.run(parts=parts))
    assert found["speed"] < speed
    assert found["vm"] < voltage
