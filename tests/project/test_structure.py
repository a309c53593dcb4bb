import ast
import subprocess
import sys
from pathlib import Path

import pytest

import catformula as cf
from tests.project import api_reference

PACKAGE = Path(cf.__file__).parent
# A layer may import those before it. Modules with an underscore, and errors, serve all layers.
LAYERS = ["display", "formula", "data", "linear", "categorical numeric contingency datasets", "cli"]
RANKS = {name: rank for rank, names in enumerate(LAYERS) for name in names.split()}


def runtime_imports(node):
    if isinstance(node, ast.If) and "TYPE_CHECKING" in ast.unparse(node.test):
        return
    if isinstance(node, ast.ImportFrom) and node.module.startswith("catformula"):
        yield from (f"{node.module}.{alias.name}".split(".")[1] for alias in node.names)
    for child in ast.iter_child_nodes(node):
        yield from runtime_imports(child)


@pytest.mark.parametrize("layer", RANKS)
def test_imports_point_one_way(layer):
    for path in (PACKAGE / layer).rglob("*.py"):
        imported = set(runtime_imports(ast.parse(path.read_text("utf-8")))) & set(RANKS) - {layer}
        assert all(RANKS[other] < RANKS[layer] for other in imported), path
        assert "display" not in imported or RANKS[layer] >= RANKS["linear"], path


def test_the_public_surface_is_the_pinned_one():
    """Released lines may gain optional arguments, but may never go or change otherwise."""
    assert (
        api_reference.surface()
        == (Path(__file__).parent / "public_api.txt").read_text().splitlines()
    )


def test_every_error_is_a_catformula_error_and_a_value_error():
    errors = [getattr(cf, name) for name in cf.__all__ if name.endswith("Error")]
    assert all(
        issubclass(error, cf.CatformulaError) and issubclass(error, ValueError) for error in errors
    )


def test_a_fit_imports_no_plotting_or_engine_library():
    code = (
        "import sys, catformula as cf;"
        "str(cf.catanova('Move ~ Race', cf.datasets.load('move'), freq='count'));"
        "print([name for name in ('matplotlib', 'narwhals', 'openpyxl') if name in sys.modules])"
    )
    assert (
        subprocess.check_output([sys.executable, "-W", "error", "-c", code], text=True).strip()
        == "[]"
    )
