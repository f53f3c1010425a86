import sys
from pathlib import Path

import pytest

from tests.coupling.running import MPIRUN, finished

# In new processes, which have loaded nothing yet.
SCRIPT = """
import os, sys
import gridtear
from gridtear_common import compiled
from simulator.runtime.rank import Rank

fetched = []
fetch = compiled.fetch
compiled.fetch = lambda *arguments: fetched.append(arguments) or fetch(*arguments)
restart = Rank.restart_timers

def restart_timers(self):
    fetched.clear()
    restart(self)

def seconds(self, read=Rank.seconds):
    open(f"fetched-{os.getpid()}", "w").write(str(len(fetched)))
    return read(self)

restart_timers.__qualname__, seconds.__qualname__ = "Rank.restart_timers", "Rank.seconds"
restart_timers.__module__ = seconds.__module__ = Rank.__module__
Rank.restart_timers, Rank.seconds = restart_timers, seconds
gridtear.run("ring.toml", "out", until=0.7, parts=2, domain=sys.argv[1], cut=sys.argv[2], repartition="always")
"""


@pytest.mark.parametrize(("ranks", "domain", "cut"), [(1, "rms", "central"), (2, "emt", "distributed")])
def test_no_rank_compiles_or_loads_code_while_its_timers_run(case, ranks, domain, cut):
    job = finished([*MPIRUN, "-n", str(ranks), sys.executable, "-c", SCRIPT, domain, cut])
    assert job.returncode == 0, job.stderr
    assert [path.read_text() for path in Path().glob("fetched-*")] == ["0"] * ranks
