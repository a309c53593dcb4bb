import ast
import graphlib
import subprocess
import sys
from pathlib import Path

import catformula as cf
from catformula.results.fit import FormulaFit
from tests.project import public_surface

PACKAGE = Path(cf.__file__).parent
# A layer may import those before it. Those that share a place may not import each other.
LAYERS = [
    *("errors", "core", "display", "formula", "files", "data", "linear", "inference", "results"),
    *("categorical numeric contingency datasets", "descriptive writeup", "cli"),
]
RANKS = {name: rank for rank, names in enumerate(LAYERS) for name in names.split()}
MODULES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
    if path.parent != PACKAGE or path.name == "errors.py"
}


def imports_of(module):
    """List our modules that one imports anywhere: in a function, or only for annotations."""
    names = set()
    for node in ast.walk(ast.parse(MODULES[module].read_text("utf-8"))):
        if isinstance(node, ast.Import):
            names.update(alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{module} has a relative import"
            for full in (f"{node.module}.{alias.name}" for alias in node.names):
                names.add(full if full.removeprefix("catformula.") in MODULES else node.module)
    assert "catformula" not in names, f"{module} imports the public names"
    return {name.removeprefix("catformula.") for name in names if name.startswith("catformula.")}


def test_imports_point_one_way():
    for module in MODULES:
        layer = module.split(".")[0]
        others = {name.split(".")[0] for name in imports_of(module)} - {layer}
        assert all(RANKS[other] < RANKS[layer] for other in others), module


def test_no_modules_import_each_other():
    sorter = graphlib.TopologicalSorter({module: imports_of(module) for module in MODULES})
    assert set(sorter.static_order()) == set(MODULES)


def test_no_two_classes_share_a_name():
    trees = (ast.parse(path.read_text("utf-8")) for path in MODULES.values())
    names = [node.name for tree in trees for node in tree.body if isinstance(node, ast.ClassDef)]
    assert [name for name in names if names.count(name) > 1] == []


def test_a_result_of_a_fit_is_one_class_over_the_shared_base():
    assert cf.CatanovaResults.__bases__ == cf.AovResults.__bases__ == (FormulaFit,)


def test_no_module_lies_loose():
    assert {path.name for path in PACKAGE.glob("*.py")} == {
        "__init__.py",
        "__main__.py",
        "errors.py",
    }


def test_the_public_surface_is_the_pinned_one():
    """So that it grows only on purpose. test_released.py holds what may never go."""
    assert (
        public_surface.surface()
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
        "heavy = ('matplotlib', 'catformula.data.sources.engines', 'openpyxl');"
        "print([name for name in heavy if name in sys.modules])"
    )
    assert (
        subprocess.check_output([sys.executable, "-W", "error", "-c", code], text=True).strip()
        == "[]"
    )
