import shutil
from pathlib import Path

import pytest


@pytest.fixture
def enter(tmp_path, monkeypatch):
    """Makes a copy of a stored folder the current one."""

    def enter(name):
        shutil.copytree(Path(__file__).with_name(name), tmp_path, dirs_exist_ok=True)
        monkeypatch.chdir(tmp_path)

    return enter
