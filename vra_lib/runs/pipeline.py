"""The main job, in order: records, area tables, models, estimates, determinations, a run folder."""

import hashlib
import json
import platform
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from vra_lib.coverage.chances import with_p_covered
from vra_lib.coverage.determinations import decide, with_coverage
from vra_lib.coverage.layout import bureau_table
from vra_lib.data.files import Source
from vra_lib.data.geography.boundaries import read_boundaries
from vra_lib.data.geography.crosswalk import Crosswalk, match_crosswalks, with_puma_names
from vra_lib.data.geography.tracts import read_crosswalks
from vra_lib.data.groups import all_groups
from vra_lib.data.survey import DEMO_INPUT, Survey, describe_input, read_survey
from vra_lib.data.synthetic import SCALES, make_nation
from vra_lib.data.tabulation import size_covariates
from vra_lib.data.tabulation.area_covariates import AreaCovariates, gap_notices, match_areas
from vra_lib.estimation.checkpoints import Checkpoints, code_checksum, package_versions
from vra_lib.law.statute import Thresholds
from vra_lib.localities.allocation import Allocation, allocate
from vra_lib.localities.counties import county_chances, with_intervals
from vra_lib.localities.from_tables import allocate_with_tables
from vra_lib.localities.populations import CountyPopulations, read_county_populations
from vra_lib.localities.table_notices import table_years
from vra_lib.localities.tables import PublishedTables, read_published_tables
from vra_lib.runs.methods import estimate
from vra_lib.runs.parameters import Parameters
from vra_lib.runs.run_folder import Contents
from vra_lib.support.errors import InputError, listed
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
    notices: Sequence[str] = ()
    strict: bool = False


def make_run(request: Request, jobs: int, unfinished: Path) -> Contents:
    """Do a run's work. Finished groups are kept in the folder ``unfinished``, and any found there are used."""
    # The small files come first, so that a mistake in one is refused before the long read.
    crosswalks = read_crosswalks(request.crosswalks)
    counties = {code for walk in crosswalks for code in walk.links["county"].unique()}
    published = read_published_tables(request.tables, counties) if request.tables else None
    populations = [read_county_populations(source, counties) for source in request.county_populations]
    outlines = read_boundaries(request.boundaries) if request.boundaries else None
    seed, parameters = request.seed, request.parameters
    if request.sources:
        older_pumas = any(walk.census == 2010 for walk in crosswalks)
        survey = read_survey(request.sources, older_pumas=older_pumas, count_cells=published is not None)
    else:
        survey = make_nation(SCALES["demo"], seed).survey(seed)
    groups, group_notices = _choose_groups(survey, request.wanted)
    survey = _with_area_covariates(survey, request.area_covariates, groups)
    thresholds, threshold_notice = _choose_thresholds(survey, parameters)
    survey, allocation, allocation_notices = _choose_allocation(survey, crosswalks, populations, groups, published)
    places = allocation.added_to(survey.tabulation) if allocation else survey.tabulation
    if outlines is not None and not (outlines := outlines[outlines["geo_id"].isin(places.areas["geo_id"])]).size:
        raise InputError(f"{request.boundaries} has none of this run's places. Check its kind of area and its states.")
    notices = [*request.notices, *survey.notices, *allocation_notices, *group_notices, threshold_notice]
    if request.strict and (warnings := sort_out(notices)[1]):
        raise InputError(f"--strict refuses input that draws a warning. {' '.join(warnings)}")

    settings = {
        "method": request.method,
        "seed": seed,
        "thresholds": thresholds.model_dump(),
        "parameters": parameters.model_dump(mode="json", exclude_none=True),
    }
    checkpoints = Checkpoints(unfinished, json.dumps(settings))
    estimates = estimate(
        survey.tabulation,
        groups,
        request.method,
        parameters,
        thresholds,
        jobs=jobs,
        seed=seed,
        allocation=allocation,
        checkpoints=checkpoints,
    )
    if published and request.method == "official":  # what comes from the tables has intervals under either method
        rows = with_intervals(estimates.areas)
        estimates = replace(estimates, areas=with_p_covered(rows.join(county_chances(rows, thresholds)), places))
    decided = decide(estimates.areas, places, thresholds)
    reported = decided[decided["geo_type"] != "puma"].reset_index(drop=True) if allocation else decided
    tables = {
        "estimates": _with_partial_states(with_coverage(estimates.areas, decided), survey),
        "determinations": bureau_table(reported, survey.tabulation, allocation),
        "models": estimates.models,
        "parameters": estimates.parameters,
        "draws": estimates.draws,
        "unsampled": estimates.unsampled,
    }
    notices += _covariate_notices(parameters, request.method, estimates.models)
    notices += [*_model_notices(estimates.models), *_coverage_notices(reported)]
    if resumed := len(checkpoints.resumed):
        notices.append(f"Resumed an unfinished run: {resumed} of {len(groups)} group(s) were already estimated.")
    info = _describe(request, survey, groups, settings, notices)
    info |= {"table_years": list(table_years(published))} if published else {}
    return Contents(tables, survey, allocation, outlines, info)


def _describe(
    request: Request, survey: Survey, groups: list[str], settings: dict[str, Any], notices: list[str]
) -> dict[str, Any]:
    files = [*request.sources, *request.crosswalks, *request.county_populations, *filter(None, [request.boundaries])]
    files += request.tables
    files += [request.area_covariates.source] if request.area_covariates else []
    inputs = [describe_input(source) for source in files]
    given = {
        "inputs": [DEMO_INPUT] * (not request.sources) + inputs,
        "groups": groups,
    }
    return given | {
        "area_covariates": list(request.parameters.area_covariates),
        "records": survey.records,
        "fictional": survey.fictional,
        "public": survey.period is not None,
        "years": list(survey.years),
        "puma_censuses": list(survey.period.censuses) if survey.period else [],
        **dict(zip(("notices", "warnings"), sort_out(notices), strict=True)),
        "standing_notices": [notice for notice in dict.fromkeys(notices) if isinstance(notice, Standing)],
        "notice_codes": sorted({notice.code for notice in notices if isinstance(notice, Notice)}),
        "versions": {"python": platform.python_version()} | package_versions(),
        "fingerprint": hashlib.sha256(json.dumps([given, settings, code_checksum()]).encode()).hexdigest(),
        **settings,
    }


def _with_partial_states(estimates: pd.DataFrame, survey: Survey) -> pd.DataFrame:
    remarks = estimates["geo_id"].map(survey.partial).where(estimates["geo_type"] == "state").dropna()
    notes = {
        row: f"{estimates.at[row, 'note']}; partial: only {remark}".lstrip("; ") for row, remark in remarks.items()
    }
    estimates.loc[list(notes), "note"] = list(notes.values())
    return estimates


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
) -> tuple[Survey, Allocation | None, list[str]]:
    """Return the survey with any names that the crosswalks give its PUMAs, their way to counties, and notices."""
    if survey.period is None:
        if crosswalks:
            raise InputError("A crosswalk is for public microdata, and these records already have jurisdictions.")
        if published:
            raise InputError("Published tables are for public microdata, and these records already have jurisdictions.")
        return survey, None, []
    if not crosswalks and not published:
        if len(censuses := survey.period.censuses) > 1:
            raise InputError(
                f"The records use the PUMAs of {censuses[0]} for some years and of {censuses[1]} for others, and the "
                "same code can mean another place. Give --crosswalk twice, with a Geocorr file for each."
            )
        notice = "The thresholds are applied to PUMAs as stand-ins. A crosswalk (--crosswalk) gives counties."
        return survey, None, [Standing(notice)]
    tabulation = survey.tabulation
    pumas = set(tabulation.areas.query("geo_type == 'puma'")["geo_id"])
    links, notices = match_crosswalks(crosswalks, pumas, survey.period) if crosswalks else (None, [])
    if published:
        assert survey.respondents is not None  # they are counted whenever there are tables
        allocation, more = allocate_with_tables(
            published, survey.respondents, links, populations, tabulation, groups, survey.years, survey.partial
        )
    else:
        allocation, more = allocate(links, populations, tabulation, groups)
    if links is not None:
        tabulation = replace(tabulation, areas=with_puma_names(tabulation.areas, links))
    return replace(survey, tabulation=tabulation), allocation, notices + more


def _choose_groups(survey: Survey, wanted: Sequence[str]) -> tuple[list[str], list[str]]:
    domains = survey.tabulation.domains
    sampled = set(domains.loc[domains["n"] > 0, "lmg"])
    candidates = [key for key in all_groups() if key in (wanted or survey.identified)]
    if hidden := [key for key in candidates if key not in survey.identified]:
        raise InputError(f"The input cannot identify {', '.join(hidden)}: its race codes do not name that group.")
    groups = [key for key in candidates if key in sampled]
    absent = "; ".join(all_groups()[key].name for key in candidates if key not in sampled)
    if not groups:
        raise InputError(f"The input has no voting-age respondent in {absent if wanted else 'any language group'}.")
    notice = f"These groups have no voting-age respondent, and so no estimates: {absent}."
    return groups, [notice if wanted else Standing(notice)] * bool(absent)


def _choose_thresholds(survey: Survey, parameters: Parameters) -> tuple[Thresholds, str]:
    thresholds = parameters.thresholds
    if not parameters.national_illiteracy_from_input:
        origin = "as set in the parameters"
    elif survey.national_illiteracy is None:
        origin = "taken from the parameters, because the input does not have every state"
    else:
        thresholds = thresholds.model_copy(update={"national_illiteracy": round(survey.national_illiteracy, 2)})
        origin = "computed from the input, which has every state"
    return thresholds, Standing(f"The national illiteracy rate is {thresholds.national_illiteracy:g}%, {origin}.")


def _covariate_notices(parameters: Parameters, method: str, models: pd.DataFrame) -> list[str]:
    notices = []
    fitted = {size_covariates.source(name) for names in models["covariates"] for name in names.split()}
    idle = [name for name in parameters.area_covariates if name not in fitted]
    if unnamed := [name for name in idle if not parameters.naming(name, method)]:
        notices.append(
            f"No rule for the {method} method names these area covariates, so no model uses them: {listed(unnamed)}. "
            "Name them in a rule (--params), or try them in the study covariate-screening."
        )
    if unused := [name for name in idle if name not in unnamed]:
        notices.append(
            f"A rule names these area covariates, but no model has them: {listed(unused)}. Either the rule matched "
            "no group, or models.csv says why they were dropped."
        )
    if method == "official" and (rules := parameters.naming("log_group_share", method)):
        notices.append(
            f"These rules name log_group_share: {listed(dict.fromkeys(rule.name for rule in rules), separator='; ')}. "
            "It is computed from the group's own sample in the area, which the paper rules out (sections 2.2 and "
            "5.1), so a model that has it departs from the official method."
        )
    return notices


def _model_notices(models: pd.DataFrame) -> list[str]:
    notices = []
    if failed := int((models["converged"] == 0).sum()):
        notices.append(f"{failed} stage model(s) did not converge. Do not rely on their groups; models.csv names them.")
    if simplified := int((models["as_asked"] == 0).sum()):
        notices.append(
            f"{simplified} of {len(models)} stage models are not those that the rules asked for, and took a fallback. "
            "models.csv says which, and why."
        )
    if rerouted := int(((models["as_asked"] == 1) & (models["fallback"] != "")).sum()):
        notices.append(
            f"{rerouted} stage model(s) are as asked, but used a fallback sampler or variance. See models.csv."
        )
    if unsettled := int((models["replicates_unsettled"] > 0).sum()):
        notices.append(f"In {unsettled} stage model(s), some replicate refit found no finite maximum. See models.csv.")
    return notices


def _coverage_notices(decided: pd.DataFrame) -> list[str]:
    own_right = (decided["FLAG_EDU"] == 1) & ((decided["FLAG5"] == 1) | (decided["FLAG10"] == 1))
    unseen = decided[own_right & (decided["lep_direct"] == 0)]
    if unseen.empty:
        return []
    shown = listed(unseen["geo_name"] + " for " + unseen["lmg"], 3, "; ")
    return [f"{len(unseen)} area(s) meet the rule on the model alone, with no limited-English respondent: {shown}."]
