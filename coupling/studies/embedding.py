"""How many qubits and couplers the QUBO needs on a QPU's graph, with fitted power laws beside the paper's."""

from __future__ import annotations

import argparse
import time
from functools import partial
from typing import Any

import networkx
import numpy as np

from coupling.studies.common.choices import add_choices, label_as_emulated, sampler_of
from coupling.studies.common.grids import PAPER_GRIDS, problems_of
from coupling.studies.common.reads import whole_qubo
from coupling.studies.common.study import Row, Study, positive
from coupling.studies.measuring.intervals import bars_of, columns, interval_in, of_line, of_mean, told
from partitioner import Objective, make_sampler
from partitioner.metrics import Interval
from partitioner.objectives.qubo import MOST_VARIABLES
from partitioner.samplers import TooManyVariables
from partitioner.samplers.embedding import METHODS, Embedder

TITLE = "Qubits and couplers against buses"
PAPER_LAWS = {"qubits": (0.11, 2.04), "couplers": (0.56, 2.09)}  # factor and exponent of the count of buses
_MOST_FOR_REPEATS = 60


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_choices(parser, "emulated-qpu, for its Pegasus graph")
    meaning = (
        f"searches by minorminer on each grid of up to {_MOST_FOR_REPEATS} buses; larger ones get one (default: 3)"
    )
    parser.add_argument("--embeddings", type=positive(int), default=3, metavar="N", help=meaning)
    meaning = "the most buses that minorminer is tried on (default: 100)"
    parser.add_argument("--largest", type=positive(int), default=100, metavar="N", help=meaning)
    parser.add_argument("--time-limit", type=positive(float), default=120.0, metavar="S", help="of one search (120)")


def run(study: Study) -> None:
    name, sampler = sampler_of(study, "emulated-qpu")
    if not hasattr(make_sampler(sampler).child, "embedder"):
        study.warn(f"the sampler {name} needs no embedding, so the emulated QPU's Pegasus graph is used")
        sampler = make_sampler("emulated-qpu")
        label_as_emulated(study)
    chip = sampler.properties["chip_id"]
    given = study.arguments
    rows = []
    for problem in problems_of(study, PAPER_GRIDS):
        grid, graph = problem.name, problem.graph
        embed = partial(_embed, study, sampler.child.embedder, problem.objective())
        searches = 0 if len(graph) > given.largest else given.embeddings if len(graph) <= _MOST_FOR_REPEATS else 1
        for method, repeat in [("clique", 0), *(("minorminer", repeat) for repeat in range(searches))]:
            key = {"grid": grid, "chip": chip, "method": method, "repeat": repeat}
            seed = study.seed(grid, repeat)
            rows += study.point(key, partial(embed, method, seed, given.time_limit))
    fitted = [row for row in rows if row["found"]]
    means = _means(fitted)
    if means:
        study.table("means", means, "Over the searches that found an embedding. One search gives no interval.")
    laws = [law for method in METHODS for law in _fit([row for row in fitted if row["method"] == method])]
    if laws:
        study.table("power-laws", laws, "Least squares on logarithms: count = factor * buses ** exponent.")
    for law in laws:
        factor, exponent = (told(interval_in(law, column), ".2f") for column in ("factor", "exponent"))
        study.findings.append(
            f"{law['method']}: {law['count']} = a N^b, with a {factor} and b {exponent}; "
            f"the paper has {law['paper_factor']} N^{law['paper_exponent']}."
        )
    if refused := sorted({row["grid"] for row in rows} - {row["grid"] for row in fitted}):
        study.findings.append(f"No embedding on {chip} was found for {', '.join(refused)}.")
    with study.figure("embedding", f"The paper's figure 3, on {chip}. Bars are 95% intervals.", 1, 2) as panels:
        target = sampler.child.embedder.target
        for panel, count, limit in zip(panels, PAPER_LAWS, (len(target), target.number_of_edges()), strict=True):
            _plot(panel, count, rows, means, laws, limit)


def _embed(study: Study, embedder: Embedder, objective: Objective, method: str, seed: int, seconds: float) -> Row:
    graph = objective.graph
    row: Row = {"buses": len(graph), "logical_couplers": len(graph) * (len(graph) - 1) // 2, "found": False}
    if len(graph) > MOST_VARIABLES:
        return row
    model = whole_qubo(study, objective)
    place = {name: index for index, name in enumerate(graph.buses)}
    logical = networkx.empty_graph(len(graph))
    logical.add_edges_from((place[first], place[second]) for first, second in model.quadratic)
    row["logical_couplers"] = logical.number_of_edges()
    began = time.perf_counter()
    try:
        chains = embedder.search(logical, method, seed, seconds)
    except TooManyVariables:
        return row | {"seconds": time.perf_counter() - began}
    row |= {"found": True, "seconds": time.perf_counter() - began}
    owner = {qubit: node for node, chain in chains.items() for qubit in chain}
    joined = [(owner[first], owner[second]) for first, second in embedder.edges_among(chains)]
    couplers = sum(first == second or logical.has_edge(first, second) for first, second in joined)
    return row | {"qubits": len(owner), "couplers": couplers, "longest_chain": max(map(len, chains.values()))}


def _means(rows: list[Row]) -> list[Row]:
    searches: dict[tuple[str, str], list[Row]] = {}
    for row in rows:
        searches.setdefault((row["grid"], row["method"]), []).append(row)
    means = []
    for (grid, method), own in searches.items():
        means.append({"grid": grid, "method": method, "buses": own[0]["buses"], "searches": len(own)})
        for column in (*PAPER_LAWS, "longest_chain", "seconds"):
            means[-1] |= columns(column, of_mean([row[column] for row in own]), "_")
    return means


def _fit(rows: list[Row]) -> list[Row]:
    if len({row["buses"] for row in rows}) < 2:
        return []
    laws = []
    for count, (paper_factor, paper_exponent) in PAPER_LAWS.items():
        buses, counts = np.log([(row["buses"], row[count]) for row in rows]).T
        exponent, intercept = of_line(buses, counts, [row["grid"] for row in rows])
        factor = Interval(*np.exp(intercept).tolist())
        law = {"method": rows[0]["method"], "count": count, **columns("factor", factor, "_")}
        law |= columns("exponent", exponent, "_")
        laws.append(law | {"paper_factor": paper_factor, "paper_exponent": paper_exponent})
    return laws


def _plot(panel: Any, count: str, rows: list[Row], means: list[Row], laws: list[Row], limit: int) -> None:
    buses = np.array([row["buses"] for row in rows])
    span = np.array([buses.min(), buses.max()])
    logical = buses if count == "qubits" else [row["logical_couplers"] for row in rows]
    panel.loglog(buses, logical, "s", color="grey", fillstyle="none", label="logical")
    for method, colour in zip(METHODS, ("C0", "C1"), strict=True):
        found = [row for row in means if row["method"] == method]
        panel.errorbar([row["buses"] for row in found], *bars_of(found, count), fmt="o", color=colour, label=method)
        for law in laws:
            if (law["method"], law["count"]) == (method, count):
                label = f"{law['factor']:.2f} N^{law['exponent']:.2f}"
                panel.loglog(span, law["factor"] * span ** law["exponent"], "--", color=colour, label=label)
    factor, exponent = PAPER_LAWS[count]
    panel.loglog(span, factor * span**exponent, ":", color="black", label=f"paper: {factor} N^{exponent}")
    panel.axhline(limit, color="C3", linewidth=0.8, label="on the chip")
    panel.set(xlabel="buses N", ylabel=count)
    panel.set_xticks(buses, map(str, buses))
    panel.set_xticks([], minor=True)
    panel.legend(fontsize=8)
