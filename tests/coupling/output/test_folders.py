"""A folder has one writer at a time, and results stand for one run."""

import os
from pathlib import Path

import numpy as np
import pytest

import gridtear as library
from coupling.output import lock
from coupling.run import results
from coupling.screening.sharing import Trials
from coupling.studies import k_way
from tests.coupling.running import gridtear, rows_of, summary_of

SCREEN = "screen ring.toml --until 1 --every-bus-above 0 --ranks 1 --out out"
STUDY = "study k-way ring.toml --parts 3 --repeats 1 --out out"


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.setattr(lock, "_PATIENCE", 0.0)


@pytest.mark.parametrize(("line", "owner", "step"), [(SCREEN, Trials, "work"), (STUDY, k_way, "_point")])
def test_a_screen_or_a_study_keeps_all_others_out_until_it_ends(case, monkeypatch, capsys, line, owner, step):
    work = getattr(owner, step)
    refused = []

    def meanwhile(*given):
        monkeypatch.setattr(owner, step, work)
        refused.extend(gridtear(f"{other} --force") for other in (SCREEN, STUDY, f"run {case} --ranks 1 --out out"))
        return work(*given)

    monkeypatch.setattr(owner, step, meanwhile)
    assert gridtear(line) == 0
    assert refused == [2, 2, 2] and capsys.readouterr().err.count("is writing to this folder") == 3
    assert gridtear(f"{SCREEN} --force") == 0


@pytest.mark.parametrize("in_a_cycle", [False, True])
def test_a_dropped_simulation_frees_its_folder_and_can_be_resumed(case, in_a_cycle):
    simulation = library.Simulation(case, "out", checkpoint_every=0.5)
    simulation.advance(0.7)
    assert gridtear(f"run {case} --out out --force --ranks 1") == 2
    if in_a_cycle:
        simulation.itself = simulation
    del simulation
    assert gridtear(f"run {case} --out out --resume --ranks 1") == 0
    assert summary_of("out")["resumed_at"] == 0.5


@pytest.mark.parametrize("again", [{"force": True}, {"resume": True}])
def test_results_give_their_own_runs_data_or_none(case, again):
    unread = library.run(case, "out", until=1.0, checkpoint_every=0.5, ranks=1)
    read = library.Results("out")
    traces = read.traces
    library.run(case, "out", ranks=1, **again)
    for use in (lambda: unread.summary, lambda: unread.traces, lambda: unread.signal("vm:2"), read.plot):
        with pytest.raises(library.InputError, match="has since been replaced"):
            use()
    assert traces.time[-1] == read.signal("vm:2").time[-1] == 1.0
    assert library.Results("out").signal("vm:2").time[-1] == 2.0


def test_large_traces_are_read_as_they_are_used_and_never_from_a_later_run(case, monkeypatch):
    monkeypatch.setattr(results, "_READ_WHOLE_BYTES", 0)
    first = library.run(case, "out", ranks=1)
    rows = rows_of("out")
    np.testing.assert_array_equal(first.traces.vm.sel(vm_bus=[8, 2])[5::3], rows[5::3, [8, 2]])
    assert first.traces.vm.units == "pu"
    kept = first.signal("vm:3")
    library.run(case, "out", ranks=1, force=True, events=[])
    np.testing.assert_array_equal(kept, rows[:, 3])
    with pytest.raises(library.InputError, match="has since been replaced"):
        first.traces.speed.max()


def test_results_follow_a_run_under_way_to_its_end_but_not_into_the_next(case):
    before = library.Results("out")
    with library.Simulation(case, "out") as simulation:
        simulation.advance(1.0)
        during = library.Results("out")
        unread = library.Results("out")
    assert before.summary["time"] == during.summary["time"] == 1.0
    os.utime("out/map.json", ns=(0, 0))  # as a later run's start does
    Path("out/run.json").unlink()
    with pytest.raises(library.InputError, match="has since been replaced"):
        unread.signal("vm:1")
