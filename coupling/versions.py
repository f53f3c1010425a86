"""The versions that a result was made with."""

from __future__ import annotations

import platform
import sys

from gridtear_common.lazy import version_of

VERSION = "0.1.0"
_ALWAYS = ("numpy", "scipy", "numba")  # a run may use their compiled code without importing them
_PACKAGES = ("mpi4py", "pandapower", "dimod")


def versions() -> dict[str, str]:
    """Of gridtear, Python and each package that played a part. Importing the others would only cost time."""
    found = {
        "gridtear": VERSION,
        "python": platform.python_version(),
        "platform": f"{sys.platform} {platform.machine()}",
    }
    found |= {name: version_of(name) for name in _ALWAYS}
    found |= {name: str(sys.modules[name].__version__) for name in _PACKAGES if name in sys.modules}
    if mpi := sys.modules.get("mpi4py.MPI"):
        vendor, numbers = mpi.get_vendor()
        found["mpi"] = f"{vendor} {'.'.join(map(str, numbers))}"
    return found
