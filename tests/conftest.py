import os
from pathlib import Path

import pytest

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # tests run side by side, and its idle threads spin
os.environ["GRIDTEAR_KEEP_CALIBRATION"] = "1"  # or a slow moment in one test could change the splits of another
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # or each of many new processes parses all the source again


@pytest.hookimpl(tryfirst=True)  # before `-m` chooses
def pytest_collection_modifyitems(items):
    folder = Path(__file__).parent
    listed = {line.partition("#")[0].strip() for line in (folder / "slow.txt").read_text().splitlines()}
    for item in items:
        file = item.path.relative_to(folder).as_posix()
        if listed & {file, f"{file}::{item.name.partition('[')[0]}"}:
            item.add_marker(pytest.mark.slow)


@pytest.fixture(autouse=True)
def one_free_core(monkeypatch):
    """Or a run that is not told its ranks would choose them by this machine's times."""
    monkeypatch.setattr("coupling.run.advice.free_cores", lambda: 1)
