"""The main job, in order: records, area tables, models, estimates, determinations, a run folder."""

import hashlib
import json
import platform
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from vra_lib.coverage.determinations import decide
from vra_lib.coverage.layout import bureau_table
from vra_lib.data.files import Source
from vra_lib.data.geography.boundaries import read_boundaries
from vra_lib.data.geography.crosswalk import Crosswalk, match_crosswalks, with_puma_names
from vra_lib.data.geography.kinds import PUMA, STATE, is_split_puma
from vra_lib.data.geography.tracts import read_crosswalks
from vra_lib.data.groups import all_groups
from vra_lib.data.survey import DEMO_INPUT, Survey, describe_input, read_survey
from vra_lib.data.synthetic import SCALES, make_nation
from vra_lib.data.tabulation import Tabulation
from vra_lib.data.tabulation.area_covariates import AreaCovariates, gap_notices, match_areas
from vra_lib.estimation.checkpoints import Checkpoints, code_checksum, package_versions
from vra_lib.estimation.user_model import UserModel
from vra_lib.law.definition import Law
from vra_lib.localities.allocation import Allocation, allocate
from vra_lib.localities.from_tables import allocate_with_tables
from vra_lib.localities.populations import CountyPopulations, read_county_populations
from vra_lib.localities.table_notices import table_years
from vra_lib.localities.tables import PublishedTables, read_published_tables
from vra_lib.runs import run_notices
from vra_lib.runs.methods import estimate
from vra_lib.runs.parameters import Parameters
from vra_lib.runs.run_folder import Contents, without_pumas
from vra_lib.support.errors import InputError
from vra_lib.support.notices import Notice, Standing, sort_out


@dataclass(frozen=True)
class Request:
    """What a run is asked to do. No ``sources`` means the synthetic nation, and no ``wanted`` all groups."""

    sources: Sequence[Source]
    wanted: Sequence[str]
    method: str
    parameters: Parameters
    seed: int
    crosswalks: Sequence[Source] = ()
    county_populations: Sequence[Source] = ()
    boundaries: Path | None = None
    area_covariates: AreaCovariates | None = None
    tables: Sequence[Source] = ()
    notices: Sequence[Notice] = ()
    strict: bool = False
    model: UserModel | None = None


@dataclass(frozen=True)
class _Inputs:
    """A request's files, read and checked against each other: all that the estimates are made from."""

    survey: Survey
    groups: list[str]
    law: Law
    allocation: Allocation | None
    published: PublishedTables | None
    outlines: pd.DataFrame | None
    notices: list[Notice]

    @property
    def places(self) -> Tabulation:
        """The survey's areas, and any counties or towns that its PUMAs lead to."""
        return self.allocation.added_to(self.survey.tabulation) if self.allocation else self.survey.tabulation


def make_run(request: Request, jobs: int, unfinished: Path) -> Contents:
    """Do a run's work. Finished groups are kept in the folder ``unfinished``, and any found there are used."""
    inputs = _read_inputs(request)
    survey, allocation = inputs.survey, inputs.allocation
    _, warnings = sort_out(inputs.notices)
    if request.strict and warnings:
        raise InputError(f"--strict refuses input that draws a warning. {' '.join(warnings)}")

    settings: dict[str, Any] = {
        "method": request.method,
        "seed": request.seed,
        "thresholds": inputs.law.thresholds.model_dump(),
        "parameters": request.parameters.model_dump(mode="json", exclude_none=True),
    }
    checkpoints = Checkpoints(unfinished, json.dumps(settings))
    estimates = estimate(
        survey.tabulation,
        inputs.groups,
        request.method,
        request.parameters,
        inputs.law,
        jobs=jobs,
        seed=request.seed,
        allocation=allocation,
        checkpoints=checkpoints,
        model=request.model,
    )
    decided = decide(estimates.areas, inputs.places, inputs.law)
    reported = without_pumas(decided) if allocation else decided
    tables = {
        "estimates": _estimates_table(estimates.areas, decided, survey.partial),
        "determinations": bureau_table(reported, survey.tabulation, allocation),
        "models": estimates.models,
        "parameters": estimates.parameters,
        "draws": estimates.draws,
        "unsampled": estimates.unsampled,
    }

    notices = list(inputs.notices)
    if request.model:
        # What it read or drew is unknown, so its results are part of what identifies the run.
        settings["model"] = request.model.description | {"results_sha256": describe_input(estimates.areas)["sha256"]}
        notices += run_notices.user_model_notices(request.model, request.method, estimates)
    else:
        notices += run_notices.covariate_notices(request.parameters, request.method, estimates.models)
    notices += run_notices.model_notices(estimates.models)
    notices += run_notices.coverage_notices(reported)
    if resumed := len(checkpoints.resumed):
        sentence = f"Resumed an unfinished run: {resumed} of {len(inputs.groups)} group(s) were already estimated."
        notices.append(Notice("resumed", sentence))
    return Contents(tables, survey, allocation, inputs.outlines, _describe(request, inputs, settings, notices))


def _read_inputs(request: Request) -> _Inputs:
    # The small files come first, so that a mistake in one is refused before the long read.
    crosswalks = read_crosswalks(request.crosswalks)
    counties = {code for crosswalk in crosswalks for code in crosswalk.links["county"].unique()}
    published = read_published_tables(request.tables, counties) if request.tables else None
    populations = [read_county_populations(source, counties) for source in request.county_populations]
    outlines = read_boundaries(request.boundaries) if request.boundaries else None
    if request.sources:
        older_pumas = any(crosswalk.census == 2010 for crosswalk in crosswalks)
        survey = read_survey(request.sources, older_pumas=older_pumas, count_cells=published is not None)
    else:
        survey = make_nation(SCALES["demo"], request.seed).survey(request.seed)

    groups, group_notices = choose_groups(survey, request.wanted)
    survey = _with_area_covariates(survey, request.area_covariates, groups)
    law, law_notice = _choose_law(survey, request.parameters)
    survey, allocation, allocation_notices = _choose_allocation(survey, crosswalks, populations, groups, published)
    notices = [*request.notices, *survey.notices, *allocation_notices, *group_notices, law_notice]
    inputs = _Inputs(survey, groups, law, allocation, published, None, notices)
    if outlines is None:
        return inputs
    outlines = outlines[outlines["geo_id"].isin(inputs.places.areas["geo_id"])]
    if outlines.empty:
        raise InputError(f"{request.boundaries} has none of this run's places. Check its kind of area and its states.")
    return replace(inputs, outlines=outlines)


def _estimates_table(estimates: pd.DataFrame, decided: pd.DataFrame, partial: Mapping[str, str]) -> pd.DataFrame:
    """Return ``estimates.csv``: ``covered`` is added, and the reason for it joins the ``note``.

    ``partial`` says, for each state that the records hold only in part, what there is of it.
    """
    decided = decided.iloc[: len(estimates)]  # the rows after these have no estimates
    of_state = estimates["geo_id"].map(partial).where(estimates["geo_type"] == STATE)
    remarks = [f"partial: only {part}" if isinstance(part, str) else "" for part in of_state]
    notes = [
        "; ".join(filter(None, parts)) for parts in zip(decided["reason"], estimates["note"], remarks, strict=True)
    ]
    table = estimates.assign(note=notes)
    table.insert(table.columns.get_loc("note"), "covered", decided["covered"])
    is_split = is_split_puma(table["geo_id"])
    table.loc[is_split, "note"] = "only some of the sample's years; see the counties"
    if "p_covered" in table:
        table.loc[is_split, "p_covered"] = np.nan
    return table


def _describe(request: Request, inputs: _Inputs, settings: dict[str, Any], notices: list[Notice]) -> dict[str, Any]:
    """Return the contents of ``run.json``."""
    survey = inputs.survey
    given = {"inputs": _describe_files(request), "groups": inputs.groups}
    plain_notices, warnings = sort_out(notices)
    info = given | {
        "area_covariates": list(request.parameters.area_covariates),
        "records": survey.records,
        "fictional": survey.fictional,
        "public": survey.period is not None,
        "years": list(survey.years),
        "puma_censuses": list(survey.period.censuses) if survey.period else [],
        "partial_states": sorted(survey.partial),
        "notices": plain_notices,
        "warnings": warnings,
        "standing_notices": [notice for notice in dict.fromkeys(notices) if isinstance(notice, Standing)],
        "notice_codes": sorted({notice.code for notice in notices}),
        "versions": {"python": platform.python_version()} | package_versions(),
        "fingerprint": hashlib.sha256(json.dumps([given, settings, code_checksum()]).encode()).hexdigest(),
        **settings,
    }
    if inputs.published:
        info["table_years"] = list(table_years(inputs.published))
    return info


def _describe_files(request: Request) -> list[Mapping[str, object]]:
    files = [*request.sources, *request.crosswalks, *request.county_populations]
    if request.boundaries:
        files.append(request.boundaries)
    files += request.tables
    if request.area_covariates:
        files.append(request.area_covariates.source)
    described: list[Mapping[str, object]] = [describe_input(source) for source in files]
    return described if request.sources else [DEMO_INPUT, *described]


def _with_area_covariates(survey: Survey, given: AreaCovariates | None, groups: list[str]) -> Survey:
    if given is None:
        return survey
    supplied, notices = match_areas(given, survey.tabulation.areas)
    tabulation = replace(survey.tabulation, supplied=supplied)
    return replace(survey, tabulation=tabulation, notices=survey.notices + notices + gap_notices(tabulation, groups))


def _choose_allocation(
    survey: Survey,
    crosswalks: list[Crosswalk],
    populations: list[CountyPopulations],
    groups: list[str],
    published: PublishedTables | None,
) -> tuple[Survey, Allocation | None, list[Notice]]:
    """Return the survey with any names that the crosswalks give its PUMAs, their way to counties, and notices."""
    if survey.period is None:
        if crosswalks:
            raise InputError("A crosswalk is for public microdata, and these records already have jurisdictions.")
        if published:
            raise InputError("Published tables are for public microdata, and these records already have jurisdictions.")
        return survey, None, []
    if not crosswalks and not published:
        censuses = survey.period.censuses
        if len(censuses) > 1:
            raise InputError(
                f"The records use the PUMAs of {censuses[0]} for some years and of {censuses[1]} for others, and the "
                "same code can mean another place. Give --crosswalk twice, with a Geocorr file for each."
            )
        sentence = "The thresholds are applied to PUMAs as stand-ins. A crosswalk (--crosswalk) gives counties."
        return survey, None, [Standing("pumas-stand-in", sentence)]

    tabulation = survey.tabulation
    pumas = set(tabulation.areas.loc[tabulation.areas["geo_type"] == PUMA, "geo_id"])
    links, crosswalk_notices = match_crosswalks(crosswalks, pumas, survey.period) if crosswalks else (None, [])
    if published:
        assert survey.respondents is not None  # they are counted whenever there are tables
        allocation, notices = allocate_with_tables(
            published, survey.respondents, links, populations, tabulation, groups, survey.years, survey.partial
        )
    else:
        allocation, notices = allocate(links, populations, tabulation, groups)
    if links is not None:
        tabulation = replace(tabulation, areas=with_puma_names(tabulation.areas, links))
    return replace(survey, tabulation=tabulation), allocation, crosswalk_notices + notices


def choose_groups(survey: Survey, wanted: Sequence[str]) -> tuple[list[str], list[Notice]]:
    """Return the groups that have a respondent, of those ``wanted`` or else of all that the input can identify."""
    candidates = [key for key in all_groups() if key in (wanted or survey.identified)]
    if hidden := [key for key in candidates if key not in survey.identified]:
        raise InputError(f"The input cannot identify {', '.join(hidden)}: its race codes do not name that group.")
    domains = survey.tabulation.domains
    sampled = set(domains.loc[domains["n"] > 0, "lmg"])
    groups = [key for key in candidates if key in sampled]
    absent = "; ".join(all_groups()[key].name for key in candidates if key not in sampled)
    if not groups:
        raise InputError(f"The input has no voting-age respondent in {absent if wanted else 'any language group'}.")
    if not absent:
        return groups, []
    # Nearly every run of all groups lacks some. It is news only if the user named the group.
    kind = Notice if wanted else Standing
    sentence = f"These groups have no voting-age respondent, and so no estimates: {absent}."
    return groups, [kind("groups-without-respondents", sentence)]


def _choose_law(survey: Survey, parameters: Parameters) -> tuple[Law, Notice]:
    """Return the law with the national illiteracy rate that this run uses, and say where that rate is from."""
    thresholds = parameters.thresholds
    if not parameters.national_illiteracy_from_input:
        origin = "as set in the parameters"
    elif survey.national_illiteracy is None:
        origin = "taken from the parameters, because the input does not have every state"
    else:
        thresholds = thresholds.model_copy(update={"national_illiteracy": round(survey.national_illiteracy, 2)})
        origin = "computed from the input, which has every state"
    sentence = f"The national illiteracy rate is {thresholds.national_illiteracy:g}%, {origin}."
    return parameters.law.with_thresholds(thresholds), Standing("national-illiteracy-rate", sentence)
