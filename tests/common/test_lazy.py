import subprocess
import sys
from importlib.metadata import version

import pytest

from gridtear_common.lazy import version_of

LATER = """
import sys
import numpy as np
from gridtear_common.lazy import extension
from simulator.grid.power_flow.matrices import factorise

factors = factorise(np.arange(2), np.arange(2), np.array([2.0, 4.0]), 2, "NATURAL")
assert extension("numba._helperlib").c_helpers and extension("numba.core.runtime._nrt_python").c_helpers
assert not {"numba", "scipy"} & set(sys.modules)

import numba
from scipy.sparse import csc_array, linalg

ones = numba.njit(lambda count: np.ones(count))(2)
print(factors.solve(ones), linalg.splu(csc_array(np.diag([2.0, 4.0]))).solve(ones), numba._helperlib.__name__)
"""


def test_a_library_whose_compiled_part_was_loaded_alone_can_still_be_imported():
    assert (
        subprocess.check_output([sys.executable, "-c", LATER], text=True)
        == "[0.5  0.25] [0.5  0.25] numba._helperlib\n"
    )


@pytest.mark.parametrize("package", ["numpy", "scipy", "numba", "llvmlite"])
def test_a_version_that_is_read_off_a_file_is_the_installed_one(package):
    assert version_of(package) == version(package)
