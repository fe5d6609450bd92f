import ast
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import yaml

import vra_lib
from vra_lib.moved import MOVED

ROOT = Path(__file__).parents[1]
#: A package may import only those before it.
FLOW = ["support", "models", "data", "law", "variance", "estimation", "localities", "coverage", "runs", "studies"]
FLOW += ["reporting", "workbench", "api", "cli"]


def test_environment_yml_lists_the_same_dependencies():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    conda = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    *from_conda, from_pip = conda
    listed = {entry.replace("_", "-") for entry in [*from_conda, *from_pip["pip"]]}
    expected = set(project["dependencies"]).union(*project["optional-dependencies"].values())
    assert listed == expected | {"pip", "--editable .", f"python{project['requires-python']}"}


def imported_layers(source):
    """Return the parts of the package that a module imports, in any form and by any path, old or new."""
    names = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "imports are absolute"
            names += [f"{node.module}.{alias.name}" for alias in node.names]
        elif isinstance(node, ast.Call) and getattr(node.func, "id", "") == "import_module":
            names += [arg.value for arg in node.args if isinstance(arg, ast.Constant)]
    layers = set()
    for name in names:
        package, *path = name.split(".")
        if package != "vra_lib" or not path:
            continue
        module = MOVED.get(".".join(path[:2])) or MOVED.get(path[0]) or path[0]
        is_verb = module in vra_lib.__all__ and module != "InputError"
        layers.add("api" if is_verb else module.split(".")[0])
    return layers & set(FLOW)


@pytest.mark.parametrize(
    ("source", "layer"),
    [
        ("from vra_lib import reporting", "reporting"),
        ("import vra_lib.studies.gaps as gaps", "studies"),
        ("from vra_lib.methods import estimate", "runs"),
        ("from vra_lib import run_folder", "runs"),
        ("from vra_lib.coverage.methods import estimate", "runs"),
        ("def later():\n    from vra_lib import load", "api"),
        ("import_module('vra_lib.reporting.site')", "reporting"),
    ],
)
def test_every_form_of_import_is_seen(source, layer):
    assert imported_layers(source) == {layer}


def test_every_module_is_in_a_layer():
    loose = {path.stem for path in (ROOT / "vra_lib").iterdir() if path.suffix == ".py" or any(path.glob("*.py"))}
    assert loose == {*FLOW, "__init__", "__main__", "moved"}


def test_imports_point_only_back_along_the_flow_of_data():
    for position, layer in enumerate(FLOW):
        for path in [*(ROOT / "vra_lib" / layer).rglob("*.py"), *(ROOT / "vra_lib").glob(f"{layer}.py")]:
            assert imported_layers(path.read_text("utf-8")) <= set(FLOW[: position + 1]), path


def test_the_law_knows_of_no_model():
    for path in (ROOT / "vra_lib" / "law").glob("*.py"):
        assert "models" not in imported_layers(path.read_text("utf-8")), path


def test_a_run_without_notebooks_loads_no_study():
    script = (
        "import sys, vra_lib; from tests.helpers import pums_frame\n"
        "vra_lib.place(vra_lib.run(pums_frame(), lmg='hispanic'), 'New Mexico')\n"
        "print([name for name in sys.modules if name.startswith('vra_lib.studies')])"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True, cwd=ROOT).strip() == "[]"


def test_help_loads_nothing_heavy():
    script = "import sys, vra_lib.cli; print({'numpy', 'pandas', 'numba', 'matplotlib', 'pymc'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"
