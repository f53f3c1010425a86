"""The examples in the docs and in docstrings run, and say what is true."""

import doctest
import importlib
import json
import re

import pytest

from partitioner import CostGraph, partition
from tests.support import ROOT


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / "partitioning.md").read_text(), re.DOTALL)


@pytest.mark.parametrize("name", ["api", "graph", "metrics", "objectives.qubo", "samplers"])
def test_a_docstring_runs(name):
    outcome = doctest.testmod(importlib.import_module(f"partitioner.{name}"))
    assert outcome.attempted and not outcome.failed


def test_the_manuals_split_is_that_of_its_graph():
    graph, shown = map(json.loads, blocks("json"))
    split = partition(CostGraph.from_json(graph))
    assert split.assignment.tolist() == list(shown["assignment"].values())
    assert split.energy == pytest.approx(shown["energy"], abs=1e-4)


def test_the_manuals_program_runs():
    names = {}
    exec(*blocks("python"), names)
    assert names["split"].parts == 2 and len(names["samples"]) == 10
