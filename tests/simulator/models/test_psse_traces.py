"""Machines, exciters, governors and stabilisers against the traces that PSS/E computed."""

import numpy as np
import pytest

from tests.simulator.models.references import load_reference

# The largest error that each set may have, as a share of a signal's swing.
TOLERANCES = {
    "gencls": 0.02,
    **dict.fromkeys(["genrou", "genrou_no_sat", "genroe", "genroe_high_sat", "gensal"], 0.003),
    **dict.fromkeys(["sexs", "esac1a", "gast", "tgov1", "hygov", "ieeest", "stab1", "load_power"], 0.005),
    **dict.fromkeys(["exst1", "exac1"], 0.015),
}


@pytest.mark.parametrize("name", TOLERANCES)
def test_matches_psse_untorn_and_torn(name):
    reference = load_reference("psse", name)
    assert reference.case.largest_derivative < 1e-9
    untorn = reference.run()
    torn = reference.run(parts=reference.case.own_buses)
    for traces in (untorn, torn):
        assert max(reference.errors(traces).values()) < TOLERANCES[name], reference.errors(traces)
    np.testing.assert_allclose(torn.values, untorn.values, rtol=0, atol=1e-6)
