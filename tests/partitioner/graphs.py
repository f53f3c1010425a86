"""Small graphs, and answers for them that owe nothing to the partitioner."""

import itertools
import json

import networkx
import numpy as np

from partitioner import CostGraph
from tests.support import shared

SHARED_GRAPHS = ("case14", "case30", "case57", "case89pegase", "case118", "case145", "case_illinois200", "case300")


def shared_graph(name):
    path = shared("cost-graphs", f"{name}.json")
    return CostGraph.load(path), json.loads(path.read_text())["optimum"]


def random_graph(seed, buses=8, extra=4, connected=True):
    """A random tree with more branches, some of them parallel, and components of mixed cost."""
    random = np.random.default_rng(seed)
    edges = [(int(random.integers(max(0, bus - 6), bus)), bus) for bus in range(1, buses) if connected]
    edges += [tuple(random.choice(buses, 2, replace=False).tolist()) for _ in range(extra)]
    edges += edges[:1]
    at = random.integers(buses, size=buses)
    return CostGraph(range(buses), at, random.choice([10, 35, 200], buses), edges, random.integers(0, 30, len(edges)))


def lattice(rows, columns):
    return CostGraph.from_networkx(networkx.grid_2d_graph(rows, columns))


def as_networkx(graph):
    result = networkx.MultiGraph()
    result.add_nodes_from(range(len(graph)))
    result.add_edges_from(graph.edges.tolist())
    return result


def assignments(buses, parts=2):
    return np.array(list(itertools.product(range(parts), repeat=buses)))


def paper_energy(graph, assignment, parts=2):
    """Q_part, term by term from the paper's equations 20 to 23."""
    buses = len(graph)
    largest = max([*graph.component_cost, *graph.edge_cost], default=0) or 1
    carried = [0.0] * parts
    counts = [0] * parts
    cut = 0.0
    for bus in range(buses):
        counts[assignment[bus]] += 1
    for bus, cost in zip(graph.component_bus, graph.component_cost, strict=True):
        carried[assignment[bus]] += cost
    for (first, second), cost in zip(graph.edges, graph.edge_cost, strict=True):
        carried[assignment[first]] += cost
        carried[assignment[second]] += cost
        cut += (cost + 4 * (buses - 1)) * (assignment[first] != assignment[second])
    network = (2 * buses - 1) * (max(counts) - min(counts))
    return ((max(carried) - min(carried)) ** 2 + network**2) / largest**2 + cut / largest


def parts_are_connected(graph, assignment):
    whole = as_networkx(graph)
    return all(networkx.is_connected(whole.subgraph(np.flatnonzero(assignment == part))) for part in set(assignment))


def least_paper_energy(graph, parts=2, connected=False):
    filled = [each for each in assignments(len(graph), parts) if each[0] == 0 and len(set(each)) == parts]
    filled.sort(key=lambda each: paper_energy(graph, each, parts))
    return paper_energy(
        graph, next(each for each in filled if not connected or parts_are_connected(graph, each)), parts
    )
