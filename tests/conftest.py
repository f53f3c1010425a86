import pytest


@pytest.fixture(autouse=True)
def one_free_core(monkeypatch):
    """Or a run that is not told its ranks would choose them by this machine's times."""
    monkeypatch.setattr("coupling.timing.advice.free_cores", lambda: 1)
