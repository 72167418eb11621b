import ast
import functools
import re
from pathlib import Path

import networkx as nx
import pytest

import ppdispatch as ppd
from ppdispatch.components.listing import COMPONENTS
from ppdispatch.versions import check_pandapower

SOURCE = Path(ppd.__file__).parent
COMMON = {"arguments", "arrays", "equations", "errors", "files", "schema", "sheets", "versions"}
# In order: each may import only from packages above it.
MAY_IMPORT = {
    "profiles": set(),
    "uncertainty": {"profiles"},
    "search": set(),
    "grid": set(),
    "points": {"grid"},
    "model": {"grid", "points"},
    "components": {"profiles", "uncertainty", "grid", "points", "model"},
    "elements": {"profiles", "uncertainty", "grid", "components"},
    "inputs": {"profiles", "uncertainty", "grid", "components", "elements"},
    "problems": {"uncertainty", "grid", "points", "model", "components"},
    "solve": {"model"},
    "power_flow": {"grid", "points", "model", "components", "inputs", "problems", "solve"},
    "results": {"uncertainty", "grid", "points", "components"},
    "studies": {"profiles", "uncertainty", "search", "grid", "points", "model", "components"}
    | {"inputs", "problems", "solve", "power_flow", "results"},
    "networks": {"profiles", "uncertainty", "elements"},
    "cli": {"profiles", "elements", "networks"},
}


@functools.cache
def modules():
    """Each module's syntax tree, by its name below ppdispatch. The package's own lazy list of names is left out."""
    paths = [path for path in SOURCE.rglob("*.py") if path != SOURCE / "__init__.py"]
    names = [".".join(path.relative_to(SOURCE).with_suffix("").parts).removesuffix(".__init__") for path in paths]
    return {name: ast.parse(path.read_text(encoding="utf-8")) for name, path in zip(names, paths, strict=True)}


def nodes(kind):
    return [(name, node) for name, tree in modules().items() for node in ast.walk(tree) if isinstance(node, kind)]


@functools.cache
def imports():
    """(module, dotted name) for every import, those inside functions too."""
    found = [(name, alias.name) for name, node in nodes(ast.Import) for alias in node.names]
    return found + [
        (name, f"{node.module}.{alias.name}") for name, node in nodes(ast.ImportFrom) for alias in node.names
    ]


def import_graph():
    graph = nx.DiGraph()
    for name, imported in imports():
        target = imported.removeprefix("ppdispatch.")
        target = target if target in modules() else target.rpartition(".")[0]
        if imported.startswith("ppdispatch.") and target in modules():
            graph.add_edge(name, target)
    return graph


def package(name):
    return name.partition(".")[0]


def files_that_name(word):
    """Apart from the functions that add to a net, and the nets that use them."""
    paths = [path for path in SOURCE.rglob("*.py") if path.parent.name not in ("elements", "networks")]
    return [path.relative_to(SOURCE).as_posix() for path in paths if word in path.read_text(encoding="utf-8")]


def test_the_layers_are_in_order_and_cover_the_package():
    layers = list(MAY_IMPORT)
    assert all(MAY_IMPORT[layer] <= set(layers[:place]) for place, layer in enumerate(layers))
    assert {package(name) for name in modules()} == COMMON | set(layers) | {"__main__"}


def test_imports_follow_the_layers():
    allowed = {layer: COMMON | {layer} | below for layer, below in MAY_IMPORT.items()} | {"__main__": {"cli"}}
    edges = import_graph().edges
    assert len(edges) > 500
    assert not [(name, target) for name, target in edges if package(target) not in allowed.get(package(name), COMMON)]


def test_no_imports_run_in_a_circle():
    assert not [group for group in nx.strongly_connected_components(import_graph()) if len(group) > 1]


def test_the_solvers_know_only_programs():
    of_programs = {
        f"model.{name}" for name in ("program", "cases", "rounding", "solution", "goals", "indicators", "pieces")
    }
    used = {target for name, target in import_graph().edges if package(name) == "solve" and package(target) == "model"}
    assert used <= of_programs
    texts = {path.name: path.read_text(encoding="utf-8") for path in (SOURCE / "solve").rglob("*.py")}
    assert not [name for name, text in texts.items() if re.search(r"batter|storage|\btaps?\b", text, re.IGNORECASE)]


def test_the_model_sees_no_net_and_only_the_solvers_see_symbols():
    without_nets = ("model", "components", "problems", "solve", "search")
    assert not [name for name, used in imports() if package(name) in without_nets and used.startswith("pandapower")]
    assert {package(name) for name, used in imports() if used.startswith("casadi")} == {"solve"}


def test_only_the_grid_uses_pandapowers_private_names():
    assert {package(name) for name, used in imports() if re.match(r"pandapower.*\._", used)} == {"grid"}


@pytest.mark.parametrize(
    ("column", "file"),
    [
        ("max_connection_mw", "components/connection.py"),
        ("ramp_up_mw_per_h", "components/ramp_rates.py"),
        ("ramp_down_mw_per_h", "components/ramp_rates.py"),
        ("charge_efficiency", "components/storage.py"),
        ("max_soc_percent", "components/storage.py"),
    ],
)
def test_a_feature_is_one_file(column, file):
    assert files_that_name(column) == [file]


def test_every_component_is_listed():
    classes = [node for name, node in nodes(ast.ClassDef) if "Component" in map(ast.unparse, node.bases)]
    assert sorted(node.name for node in classes) == sorted(component.__name__ for component in COMPONENTS)


def test_no_code_reaches_into_another_packages_private_fields():
    is_self = re.compile(r"self|cls").fullmatch
    attributes = [(name, node) for name, node in nodes(ast.Attribute) if re.match(r"_[a-z]", node.attr)]
    defined = {(package(name), node.attr) for name, node in attributes if is_self(ast.unparse(node.value))}
    defined |= {(package(name), node.name) for name, node in nodes(ast.FunctionDef)}
    defined |= {(package(name), node.id) for name, node in nodes(ast.Name) if isinstance(node.ctx, ast.Store)}
    of_python = {"_asdict", "_replace", "_fields", "_getframe"}
    assert not [
        (name, node.attr)
        for name, node in attributes
        if (package(name), node.attr) not in defined and node.attr not in of_python
    ]
    assert not [(name, used) for name, used in imports() if re.match(r"ppdispatch\..*\._[a-z]", used)]
    assert not [name for name, node in nodes(ast.Call) if ast.unparse(node.func) in ("locals", "vars")]


def test_every_module_and_class_says_what_it_is():
    assert not [name for name, tree in modules().items() if not ast.get_docstring(tree)]
    assert not [(name, node.name) for name, node in nodes(ast.ClassDef) if not ast.get_docstring(node)]


def test_type_checkers_see_the_same_public_names():
    stub = ast.parse((SOURCE / "__init__.py").read_text())
    (block,) = (node for node in stub.body if isinstance(node, ast.If))
    assert sorted(alias.name for node in block.body for alias in node.names) == ppd.__all__
    assert all(getattr(ppd, name).__doc__ for name in ppd.__all__)


def test_a_pandapower_outside_the_declared_range_gets_a_clear_message():
    (declared,) = re.findall(r'"(pandapower>=.*)"', (SOURCE.parent / "pyproject.toml").read_text())
    with pytest.raises(ImportError, match=f"2.14.11 is too old.*{declared}"):
        check_pandapower("2.14.11")
    with pytest.warns(ppd.DispatchWarning, match="4.0.0 is newer"):
        check_pandapower("4.0.0")
