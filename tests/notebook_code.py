"""Reach the functions that a notebook defines without running its analysis, or run it all in this process."""

import ast
from functools import cache
from types import SimpleNamespace

from vra_lib.support.resources import bundled


@cache
def defined_in(notebook):
    """Return a notebook's imports, functions, classes and UPPER_CASE constants, by name."""
    path = bundled("notebooks") / f"{notebook}.py"
    kept = [node for node in ast.parse(path.read_text("utf-8")).body if _is_definition(node)]
    names = {}
    exec(compile(ast.Module(kept, []), path, "exec"), names)
    return SimpleNamespace(**names)


def run_as_script(notebook, **parameters):
    """Run a notebook's source with these parameters, and return its variables. What it shows is printed."""
    defaults, body = (bundled("notebooks") / f"{notebook}.py").read_text("utf-8").split("\n# %%\n", 1)
    variables = {}
    exec(defaults, variables)
    variables |= parameters
    exec(body, variables)
    return variables


def _is_definition(node):
    if isinstance(node, ast.Assign):
        return all(name.id.isupper() for name in ast.walk(node.targets[0]) if isinstance(name, ast.Name))
    return isinstance(node, ast.Import | ast.ImportFrom | ast.FunctionDef | ast.ClassDef)
