"""Describe what a user's program can rely on. Each release's `make.py` stores its description as `surface.json`."""

import ast
import inspect
from dataclasses import fields, is_dataclass
from functools import cached_property, reduce
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory

import jupytext
import typer
from vra_lib.resources import bundled

import vra_lib
from tests.helpers import crosswalk_frame, pums_frame, random_table
from tests.localities import world
from vra_lib import cli, models


def arguments(function):
    """Return each argument's name, kind and plain default, in order."""
    return [
        [name, each.kind.name, "required" if each.default is each.empty else _plain(each.default)]
        for name, each in inspect.signature(function).parameters.items()
    ]


def commands():
    group = typer.main.get_command(cli.app)
    return {
        name: {flag: each.required for each in command.params for flag in each.opts}
        for name, command in group.commands.items()
    }


def notebook_parameters():
    cells = {
        path.stem: next(cell for cell in jupytext.read(path).cells if "parameters" in cell.metadata.get("tags", []))
        for path in sorted(bundled("notebooks").glob("*.py"))
    }
    return {name: [node.targets[0].id for node in ast.parse(cell.source).body] for name, cell in cells.items()}


def lessons():
    return [path.stem for path in sorted(bundled("notebooks").glob("course/[0-9]*.py"))]


def names_in_notebooks():
    """Return what the notebooks and lessons import from the package, or reach through a module that they import."""
    names = set()
    for path in bundled("notebooks").rglob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
        imported = {"vra_lib": "vra_lib"} | {
            alias.asname or alias.name: f"{node.module}.{alias.name}"
            for node in nodes
            if isinstance(node, ast.ImportFrom) and node.module.startswith("vra_lib")
            for alias in node.names
        }
        names |= set(imported.values())
        for node in nodes:
            if isinstance(node, ast.Attribute) and (owner := imported.get(getattr(node.value, "id", ""))):
                names |= {f"{owner}.{node.attr}"} if inspect.ismodule(resolve(owner)) else set()
    return sorted(names)


def members(name):
    """Return the arguments of a named thing, and of a class's public members; None for what takes none."""
    thing = resolve(name)
    found = {name: arguments(thing) if inspect.isfunction(thing) or is_dataclass(thing) else None}
    if inspect.isclass(thing):
        found |= {f"{name}.{field.name}": None for field in (fields(thing) if is_dataclass(thing) else ())}
        for member, value in vars(thing).items():
            if not member.startswith("_") and isinstance(value, property | cached_property):
                found[f"{name}.{member}"] = None
            elif not member.startswith("_") and inspect.isroutine(value):
                found[f"{name}.{member}"] = arguments(getattr(thing, member))
    return found


def resolve(name):
    def step(owner, part):
        return getattr(owner, part) if hasattr(owner, part) else import_module(f"{owner.__name__}.{part}")

    return reduce(step, name.split(".")[1:], vra_lib)


def columns():
    """Return the columns of every output, and the keys of every record."""
    found = {}
    for method in ("official", "calibrated"):
        run = vra_lib.run(pums_frame(), lmg="hispanic", method=method, crosswalk=crosswalk_frame())
        for name in ("estimates", "determinations", "models", "parameters"):
            found[f"{method} {name}.csv"] = list(getattr(run, name))
        found[f"{method} run.json"] = sorted(run.info)
        found |= _columns_with_tables(method)
    found["comparison.csv"] = list(vra_lib.compare(run, run.determinations))
    recomputed = vra_lib.determine(run.determinations)
    found |= {"determine table": list(recomputed.table), "determine remarks": list(recomputed.remarks)}
    with TemporaryDirectory() as folder:
        fit = vra_lib.fit(random_table(1, most_areas=40)[0], out=folder, model="mln-f", lep="x")
        found["fit files"] = sorted(path.name for path in Path(folder).iterdir())
    single = vra_lib.fit(random_table(1, most_areas=40)[0], successes="lep", trials="cit", covariates="x")
    return found | {
        "single-stage parameters.csv": list(single.parameters),
        "single-stage predictions.csv": list(single.predictions),
        "single-stage fit.json": sorted(single.summary),
        "fit parameters.csv": list(fit.parameters),
        "fit predictions.csv": list(fit.predictions),
        "fit.json": sorted(fit.summary),
    }


def _columns_with_tables(method):
    tables = [world.table("C16001"), world.cvap()]
    run = vra_lib.run(world.records(), lmg="hispanic", method=method, tables=tables, crosswalk=world.tracts())
    found = {
        f"{method} estimates.csv, with tables": list(run.estimates),
        f"{method} run.json, with tables": sorted(run.info),
    }
    if run.unsampled is not None:
        found["unsampled.csv"] = list(run.unsampled)
    return found


def describe():
    names = [f"{module.__name__}.{name}" for module in (vra_lib, models) for name in module.__all__]
    names += ["vra_lib.run_folder.Run", *names_in_notebooks()]
    return {
        "names": {name: members(name) for name in dict.fromkeys(names)},
        "commands": commands(),
        "notebooks": notebook_parameters(),
        "lessons": lessons(),
        "columns": columns(),
    }


def _plain(default):
    return repr(default) if isinstance(default, str | int | float | tuple | None) else "optional"
