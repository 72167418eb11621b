import ast
import re
from pathlib import Path

import pytest

import ppdispatch as ppd
from ppdispatch.versions import check_pandapower

SOURCE = Path(ppd.__file__).parent
COMMON = {"arguments", "arrays", "equations", "errors", "versions"}
MAY_IMPORT = {
    "elements": {"uncertainty"},
    "networks": {"elements", "uncertainty"},
    "profiles": {"elements"},
    "uncertainty": {"elements", "profiles"},
    "grid": {"elements", "profiles"},
    "model": {"grid"},
    "solve": {"grid", "model"},
    "search": set(),
    "results": {"elements", "grid", "uncertainty"},
}


def imports(folder):
    for path in (SOURCE / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom):
                yield from (f"{node.module}.{alias.name}" for alias in node.names)
            elif isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)


def test_imports_follow_the_data():
    used = {layer: {n.split(".")[1] for n in imports(layer) if n.startswith("ppdispatch.")} for layer in MAY_IMPORT}
    stray = {layer: names - COMMON - MAY_IMPORT[layer] - {layer, "__version__"} for layer, names in used.items()}
    assert not {layer: names for layer, names in stray.items() if names}


def test_the_model_sees_no_net_and_the_grid_no_symbols():
    assert not [name for layer in ("model", "solve", "search") for name in imports(layer) if name.startswith("pandap")]
    assert not [name for name in imports("grid") if name.startswith("casadi")]


def test_only_the_grid_uses_pandapowers_private_names():
    others = [folder.name for folder in SOURCE.iterdir() if folder.is_dir() and folder.name != "grid"]
    assert not [name for folder in others for name in imports(folder) if re.match(r"pandapower.*\._", name)]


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
