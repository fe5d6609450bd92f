"""A finished run, as it is stored."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from vra_lib.data.files import write_csv
from vra_lib.data.geography.kinds import PUMA, STATE
from vra_lib.data.groups import Group, find_group
from vra_lib.data.survey import Survey
from vra_lib.data.tabulation import Tabulation
from vra_lib.data.tabulation.storage import load_sample_sizes, load_tabulation, save_tabulation
from vra_lib.estimation.batch import in_order
from vra_lib.estimation.calibrated import CALIBRATED
from vra_lib.estimation.quantities import QUANTITIES
from vra_lib.estimation.user_model import area_frame
from vra_lib.law.definition import Law, Thresholds, section_203
from vra_lib.law.units import legal_units
from vra_lib.localities.allocation import Allocation
from vra_lib.models.results import STAGES
from vra_lib.runs import old_folders, stored_tables
from vra_lib.support.errors import InputError, listed
from vra_lib.support.output import finish_moves, read_json, write_json

FORMAT_VERSION = 1
#: The CSV tables that every run has.
_TABLES = ("estimates", "determinations", "models", "parameters")
#: What ``run.json`` has held in every release.
_INFO = (
    *("method", "seed", "thresholds", "parameters", "inputs", "records", "groups", "extras", "versions"),
    *("fictional", "public", "years", "puma_censuses", "notices"),
)
REPORT_LIST, VERDICT_LIST = "reports/reports.json", "reports/verdicts.json"
COMPARISON, WORKBOOK, UNSAMPLED = "comparison.csv", "results.xlsx", "unsampled.csv"
CHANGES, MEMO = "changes.csv", "changes.html"
UNFINISHED = ".vra-unfinished"
#: What one run's folder may have and the next one's lack.
OPTIONAL = (
    VERDICT_LIST,
    COMPARISON,
    CHANGES,
    MEMO,
    WORKBOOK,
    UNSAMPLED,
    *(f"tabulation/{name}.parquet" for name in ("truth", "counties", "shares", "outlines", "area_covariates")),
    "tabulation/converted.parquet",
    "place.html",
)
CONTENTS = (*(f"{name}.csv" for name in _TABLES), "draws.parquet", "tabulation", "index.html", "reports", *OPTIONAL)


def without_pumas(rows: pd.DataFrame) -> pd.DataFrame:
    """Leave out the rows of PUMAs, as a run does in its answers once counties have taken their place."""
    return rows[rows["geo_type"] != PUMA].reset_index(drop=True)


class Run:
    """The results in a run folder. Each table is read when it is first used.

    Attributes
    ----------
    folder
    info
        The contents of ``run.json``.
    """

    def __init__(self, folder: str | PathLike[str]) -> None:
        self.folder = Path(folder).absolute()
        self._whole: Run | None = None
        with suppress(OSError):
            finish_moves(self.folder)
        self.info: dict[str, Any] = read_json(self.folder / "run.json")
        if not isinstance(self.info.get("format_version"), int):
            raise InputError(f"{folder} is not a run folder: it has no readable run.json. Make one with 'vra run'.")
        if self.info["format_version"] > FORMAT_VERSION:
            raise InputError(f"{folder} was written by a later version of this package. Upgrade to open it.")
        if lost := [key for key in _INFO if key not in self.info]:
            raise InputError(f"{self.folder / 'run.json'} is damaged: it has lost {listed(lost)}. Make the run again.")
        for key in ("area_covariates", "warnings"):  # the first release did not write these
            self.info.setdefault(key, [])
        if "notice_codes" not in self.info:
            self.info["notice_codes"] = old_folders.notice_codes(self.info)

    @cached_property
    def estimates(self) -> pd.DataFrame:
        """One row for each sampled area and group."""
        further_columns = ["shared_puma"] if self.is_allocated else []
        if self.info["method"] == CALIBRATED or self.user_model or "converted" in self.info["extras"]:
            further_columns.append("p_covered")
            for name in QUANTITIES:
                further_columns += [f"{name}_low", f"{name}_high"]
        with self._table("estimates", further_columns) as rows:
            if self._has_tabulation:
                stored_tables.check_estimates(rows, self._pairs(self.allocation))
        return in_order(rows)

    @property
    def unsampled(self) -> pd.DataFrame | None:
        """For a calibrated run, the areas and groups that have no respondent but may be covered."""
        if not (self.folder / UNSAMPLED).exists():
            return None
        with self._table("unsampled") as rows:
            return rows[rows["lmg"].isin(self.info["groups"])]

    @cached_property
    def determinations(self) -> pd.DataFrame:
        """The determinations, in the Census Bureau's layout."""
        with self._table("determinations") as rows:
            if self._has_tabulation:
                pairs = self._pairs(self.allocation)
                stored_tables.check_determinations(rows, without_pumas(pairs) if self.is_allocated else pairs)
        return rows

    @cached_property
    def models(self) -> pd.DataFrame:
        """What was fitted for each geography, group and stage, and why."""
        with self._table("models") as models:
            if self._has_tabulation:
                stored_tables.check_fits(models, self._pairs())
        # The file may have been sorted, and readers count on the order of a fit's stages.
        fit_number = models.groupby(["geo_type", "lmg", "region"], sort=False).ngroup()
        stage_number = pd.Index(STAGES).get_indexer(models["stage"])
        models = models.iloc[np.lexsort([stage_number, fit_number])].reset_index(drop=True)
        if "as_asked" not in models:
            models["as_asked"] = old_folders.as_asked(models)
        return models

    @cached_property
    def parameters(self) -> pd.DataFrame:
        """The fitted parameters of those models. A user's model gives none."""
        with self._table("parameters") as rows:
            if self._has_tabulation and not self.user_model:
                stored_tables.check_fits(rows, self._pairs())
        return rows

    @cached_property
    def draws(self) -> pd.DataFrame:
        """The weighted posterior draws of the Bayesian models' parameters; empty if there are none."""
        with self._reading("draws.parquet") as path:
            return pd.read_parquet(path)

    @cached_property
    def truth(self) -> pd.DataFrame | None:
        """The true counts, for a run on the synthetic nation."""
        return self._stored("truth")

    @cached_property
    def outlines(self) -> pd.DataFrame | None:
        """The outlines that the user gave for maps."""
        return self._stored("outlines")

    @cached_property
    def allocation(self) -> Allocation | None:
        """The way from PUMAs to counties, for a run that had a crosswalk."""
        if not self.is_allocated:
            return None
        areas = old_folders.with_place_notes(self._stored("counties"))
        return Allocation(areas, self._stored("shares"), self._stored("converted"))

    @property
    def user_model(self) -> dict[str, str] | None:
        """The ``name``, ``source`` and ``sha256`` of the user's own model, if that gave the rates."""
        return self.info.get("model")

    @property
    def is_allocated(self) -> bool:
        """Whether the run had a crosswalk."""
        return "counties" in self.info["extras"]

    @property
    def reported(self) -> pd.DataFrame:
        """The estimates, less those of PUMAs if counties take their place."""
        return without_pumas(self.estimates) if self.is_allocated else self.estimates

    @property
    def reported_areas(self) -> pd.DataFrame:
        """The places that stand as jurisdictions."""
        areas = self.places.areas
        is_reported = legal_units(self.law, areas).is_jurisdiction
        if self.is_allocated:
            is_reported &= areas["geo_type"].to_numpy() != PUMA
        return areas[is_reported]

    @property
    def partial_states(self) -> list[str]:
        """The codes of the states that the records hold only in part."""
        if "partial_states" in self.info:
            return self.info["partial_states"]
        return old_folders.partial_states(self.estimates)

    @property
    def comparison(self) -> pd.DataFrame | None:
        """The latest comparison with a published list, of this run's groups if it is a view of one."""
        if not (self.folder / COMPARISON).exists():
            return None
        with self._table("comparison") as rows:
            return rows[rows["lmg"].isin(self.info["groups"])] if self._whole else rows

    @property
    def reports(self) -> dict[str, dict[str, str]]:
        """The notebooks executed for this run, by the stem of their files."""
        return read_json(self.folder / REPORT_LIST)

    @property
    def failed_reports(self) -> dict[str, str]:
        """Those that failed, with the cause."""
        entries = self.reports | {f"verdict-{lmg}": entry for lmg, entry in self.verdicts.items()}
        return {name: entry["error"] for name, entry in entries.items() if "error" in entry}

    @property
    def verdicts(self) -> dict[str, dict[str, Any]]:
        """For each group that has been scrutinised, its ``verdict`` and its count of ``model_dependent`` places."""
        return read_json(self.folder / VERDICT_LIST)

    @property
    def thresholds(self) -> Thresholds:
        """The thresholds that were applied."""
        return Thresholds(**self.info["thresholds"])

    @property
    def law(self) -> Law:
        """The law that was applied, with those thresholds."""
        return section_203().with_thresholds(self.thresholds)

    @cached_property
    def places(self) -> Tabulation:
        """The areas, their overlaps and their totals, without any group's."""
        with self._reading("tabulation") as folder:
            tabulation = load_tabulation(folder, [])
        return self.allocation.added_to(tabulation) if self.allocation else tabulation

    @cached_property
    def sample_sizes(self) -> pd.DataFrame:
        """The numbers of respondents in each count, by ``geo_type``, ``geo_id`` and ``lmg``."""
        with self._reading("tabulation") as folder:
            return load_sample_sizes(folder)

    def group(self, name: str) -> Group:
        """Look up a group that this run estimated."""
        group = find_group(name)
        if group.key not in self.info["groups"]:
            present = listed(self.info["groups"], 8)
            raise InputError(f"The run in {self.folder.name} has no estimates for {group.key}. It has: {present}.")
        return group

    def only(self, name: str) -> "Run":
        """Return a view of this run with just one group's estimates; with no name, the run itself."""
        if not name:
            return self
        key, view = self.group(name).key, copy(self)
        view.info = self.info | {"groups": [key]}
        view.estimates = self.estimates[self.estimates["lmg"] == key].reset_index(drop=True)
        view._whole = self  # which keeps a temporary folder alive
        return view

    @property
    def largest_group(self) -> str:
        """The key of the group with the most respondents."""
        of_states = self.estimates[self.estimates["geo_type"] == STATE]
        return of_states.groupby("lmg")["n"].sum().idxmax()

    def area_table(self, lmg: str, geography: str = "") -> pd.DataFrame:
        """Return what a model of your own is given for a group: a row for each sampled area.

        The areas are the jurisdictions, or PUMAs if the records name those. ``geography`` chooses ``aia`` or ``anrc``.
        """
        key = self.group(lmg).key
        tables = {table.geography: table for table in self.tabulation(key).group_tables(key)}
        del tables[STATE]
        if geography and geography not in tables:
            raise InputError(f"The run has no areas of {key} in '{geography}'. It has them in: {listed(tables)}.")
        return area_frame(tables[geography or next(iter(tables))])

    def tabulation(self, *groups: str) -> Tabulation:
        """Read the weighted totals and covariates: of every group, or of just these."""
        with self._reading("tabulation") as folder:
            return load_tabulation(folder, groups or None, supplied=bool(self.info["area_covariates"]))

    def _stored(self, name: str) -> pd.DataFrame | None:
        with self._reading(f"tabulation/{name}.parquet") as path:
            return pd.read_parquet(path) if name in self.info["extras"] else None

    @property
    def _has_tabulation(self) -> bool:
        """A folder may be shared without its weighted totals. Its tables still open, with fewer checks."""
        return (self.folder / "tabulation").exists()

    def _pairs(self, allocation: Allocation | None = None) -> pd.DataFrame:
        return stored_tables.estimated_pairs(self.sample_sizes, allocation, self.info["groups"])

    @contextmanager
    def _table(self, name: str, further_columns: Sequence[str] = ()) -> Iterator[pd.DataFrame]:
        """Yield a CSV table, and reword what any further check of it finds."""
        recorded = self.info.get("control_totals", {}).get(f"{name}.csv")  # folders before version 0.2 have none
        with self._reading(f"{name}.csv") as path:
            yield stored_tables.read_table(path, recorded, further_columns)

    @contextmanager
    def _reading(self, name: str) -> Iterator[Path]:
        """Yield the path of a stored file, and reword any failure to read it."""
        try:
            yield self.folder / name
        except InputError:
            raise
        except stored_tables.EditedError as error:
            raise InputError(
                f"{self.folder / name} is damaged: it {error}. Make the run again, and edit only a copy of its files."
            ) from None
        except (OSError, ValueError, pa.ArrowException):
            raise InputError(f"{self.folder / name} is missing or damaged. Make the run again.") from None


@dataclass(frozen=True)
class Contents:
    """A run that has been worked out, and not yet stored."""

    tables: dict[str, pd.DataFrame]
    survey: Survey
    allocation: Allocation | None
    outlines: pd.DataFrame | None
    info: dict[str, Any]

    def write(self, folder: Path) -> None:
        """Store it in an empty folder."""
        tables = {f"{name}.csv": self.tables[name] for name in _TABLES}
        # Only the calibrated method gives this table. It is written even if it has no row.
        if len(self.tables["unsampled"].columns):
            tables[UNSAMPLED] = self.tables["unsampled"]
        for name, table in tables.items():
            write_csv(table, folder / name)
        self.tables["draws"].to_parquet(folder / "draws.parquet", index=False, compression="zstd")
        save_tabulation(self.survey.tabulation, folder / "tabulation")
        extras = {"truth": self.survey.truth, "outlines": self.outlines}
        if self.allocation:
            extras |= {"counties": self.allocation.areas, "shares": self.allocation.shares}
            extras["converted"] = self.allocation.converted
        present = {name: frame for name, frame in extras.items() if frame is not None}
        for name, frame in present.items():
            frame.to_parquet(folder / "tabulation" / f"{name}.parquet", index=False)
        totals = {name: stored_tables.control_totals(table) for name, table in tables.items()}
        info = {"format_version": FORMAT_VERSION, **self.info, "extras": list(present), "control_totals": totals}
        write_json(info, folder / "run.json")
