"""What the tests of the studies share."""

import csv
from pathlib import Path
from unittest.mock import patch

import pytest

from tests.coupling.running import gridtear
from tests.coupling.timing.prices import stop_the_clock


@pytest.fixture
def priced_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    stop_the_clock(monkeypatch.setattr)


def table(name, folder="out"):
    with Path(folder, f"{name}.csv").open(newline="") as file:
        return list(csv.DictReader(file))


def undrawn(line):
    """Run a command, and leave its figures' files empty. Rendering takes most of a small study's time."""
    with patch("matplotlib.figure.Figure.savefig", lambda _, path, **__: Path(path).touch()):
        return gridtear(line)
