"""Data flows one way, so each package may import only those beneath it."""

import ast
import functools
from collections import Counter

import networkx
import pytest

from tests.support import ROOT

OURS = {"gridtear", "gridtear_common", "partitioner", "simulator", "coupling", "benchmarks", "tests"}
PEERS = {"andes", "dpsim", "dpsimpy", "tops", "matpower", "comtrade"}
ALLOWED = {
    "gridtear_common": set(),
    "partitioner": {"gridtear_common"},
    "simulator": {"gridtear_common"},
    "coupling": {"gridtear_common", "partitioner", "simulator"},
    "gridtear": {"gridtear_common", "partitioner", "simulator", "coupling"},
}


# Each folder, or module, imports only from those before it.
LAYERS = {
    "partitioner": "graph metrics objectives split account search samplers "
    "forecast baselines solver nearby samples api varied",
    "simulator": "grid kernels models case events network domains runtime lanes engine analysis costs",
    "coupling": "versions mpi scenario cases output timing repartition report "
    "comparing run screening studies modal cli",
}
MOST_MODULES = 12
LISTS_OF_PEERS = ("simulator/models/*", "coupling/studies", "coupling/cli")


def name_of(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


class WithoutAnnotations(ast.NodeTransformer):
    def visit_If(self, node):
        return ast.Pass() if ast.unparse(node.test) == "TYPE_CHECKING" else self.generic_visit(node)


@functools.cache
def modules_of(package, annotations=True):
    """What each module imports, also inside functions."""
    paths = {name_of(path): path for path in (ROOT / package).rglob("*.py")}
    imports = {name: set() for name in paths}
    for name, path in paths.items():
        tree = ast.parse(path.read_text())
        for node in ast.walk(tree if annotations else WithoutAnnotations().visit(tree)):
            if isinstance(node, ast.Import):
                imports[name] |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                members = (f"{node.module}.{alias.name}" for alias in node.names)
                imports[name] |= {member if member in paths else node.module for member in members}
    return imports


def imported_by(package):
    return {name.partition(".")[0] for names in modules_of(package).values() for name in names}


@pytest.mark.parametrize("package", ALLOWED)
def test_a_package_imports_only_those_beneath_it_and_no_peer(package):
    assert imported_by(package) & (OURS | PEERS) - {package} <= ALLOWED[package]


def test_the_partitioner_knows_nothing_of_mpi():
    assert "mpi4py" not in imported_by("partitioner")
    assert "mpi4py" in imported_by("simulator")


@pytest.mark.parametrize("package", LAYERS)
def test_no_import_points_back_between_the_folders_of_a_package(package):
    order = LAYERS[package].split()
    modules = {name: imports for name, imports in modules_of(package).items() if name != package}
    layer = {name: order.index(name.split(".")[1]) for name in modules}
    assert [(name, other) for name in modules for other in modules[name] if layer.get(other, 0) > layer[name]] == []


@pytest.mark.parametrize("package", ALLOWED)
def test_no_modules_load_each_other_in_a_ring(package):
    rings = networkx.strongly_connected_components(networkx.DiGraph(modules_of(package, annotations=False)))
    assert [sorted(ring) for ring in rings if len(ring) > 1] == []


def test_no_folder_is_crowded():
    modules = (path for package in ALLOWED for path in (ROOT / package).rglob("*.py") if path.stem != "__init__")
    counts = Counter(path.parent.relative_to(ROOT) for path in modules)
    crowded = [folder for folder, count in counts.items() if count > MOST_MODULES]
    assert [folder for folder in crowded if not any(map(folder.match, LISTS_OF_PEERS))] == []


def test_only_the_domains_know_which_domain_a_run_has():
    def names_a_domain(node):
        return any(isinstance(each, ast.Constant) and each.value in ("rms", "emt") for each in ast.walk(node))

    asking = []
    for package in ("simulator", "coupling", "gridtear"):
        for path in (ROOT / package).rglob("*.py"):
            if name_of(path).startswith(("simulator.domains", "simulator.engine.hybrid")):  # where the two meet
                continue
            tests = (node for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, ast.Compare | ast.Dict))
            inside = ("simulator.domains.rms", "simulator.domains.emt")
            if any(map(names_a_domain, tests)) or any(
                name.startswith(inside) for name in modules_of(package)[name_of(path)]
            ):
                asking.append(name_of(path))
    assert asking == []
