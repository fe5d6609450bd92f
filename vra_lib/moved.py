"""Modules that have moved since a release. Each old import path still gives the same module."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

#: Modules that went into another package under the same name: the old package, the new one, and their names.
_REHOUSED = [
    ("", "support.", "arguments arrays compiling errors notices output progress resources workers"),
    ("", "runs.", "fit_verb input_folders methods parameters pipeline run_folder stored_tables"),
    ("data.", "data.records.", "coding download ipums memberships microdata period person_table persons pums"),
    ("data.", "data.records.", "race_codes replicates weights"),
    ("data.", "data.geography.", "boundaries crosswalk places"),
    ("data.", "data.tabulation.", "area_table cells covariates storage tally"),
    ("coverage.", "localities.", "allocation counties"),
    ("coverage.", "law.", "statute"),
    ("coverage.", "runs.", "methods"),
]
#: Modules that were renamed, or merged into another.
_RENAMED = {
    "data.county_populations": "localities.populations",
}
#: Each old name with its new one, within the package.
MOVED = {old + name: new + name for old, new, names in _REHOUSED for name in names.split()} | _RENAMED


class OldPaths:
    """An import hook. Python asks it last, so it sees only the names that no file has."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        """Claim a name that has moved."""
        package, _dot, within = name.partition(".")
        return ModuleSpec(name, self) if package == "vra_lib" and within in MOVED else None  # type: ignore[arg-type]

    def create_module(self, _: ModuleSpec) -> None:
        """Let Python make a blank module, which :meth:`exec_module` replaces."""

    def exec_module(self, blank: ModuleType) -> None:
        """Put the module at the new path in the blank's place."""
        sys.modules[blank.__name__] = import_module("vra_lib." + MOVED[blank.__name__.removeprefix("vra_lib.")])
