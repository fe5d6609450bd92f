"""Choose covariates as the paper did, and see what they are worth (Slud et al., 3.6, Tables 7 to 9).

There are three screens, each stricter than the one before: :func:`single_screen`, :func:`stepwise` and
:func:`two_pass`. In each, a covariate *passes* if its Wald z, the coefficient over its standard error, is further than
a ``critical`` value from 0.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
import yaml

from vra_lib.data.geography.kinds import AIA, STATE
from vra_lib.data.tabulation import size_covariates
from vra_lib.data.tabulation.covariates import COVARIATES, OTHER_AIAN_RATES, STATE_RATES
from vra_lib.estimation.ladder import StageRequest
from vra_lib.estimation.model_classes import Outcome
from vra_lib.estimation.rules import rules_section
from vra_lib.models import mln_d
from vra_lib.models.results import STAGES, Status
from vra_lib.runs.run_folder import Run
from vra_lib.studies.diagnostics import JURISDICTION, MAIN_GEOGRAPHIES
from vra_lib.studies.subject import Subject
from vra_lib.support.errors import InputError, suggest

#: The names of each stage's covariates.
Choice = dict[str, list[str]]

#: The paper's covariates. Ours, the group's share of the area, comes from the domain's own sample (2.2 and 5.1).
_OFFERED = tuple(name for name, (papers_name, _) in COVARIATES.items() if papers_name)
#: Section 2.2 defines C8 to C10 for jurisdictions alone.
_NOT_IN_AIAS = ("other_language", "foreign_born", "years_in_us")
#: A rate of the domain's neighbours is offered only to the stage that models the same rate.
_ONLY_STAGE = dict(zip(STATE_RATES, STAGES, strict=True)) | dict(zip(OTHER_AIAN_RATES, STAGES, strict=True))
#: Table 9 leaves out a group with fewer areas than this that have an LEP, or an illiterate, respondent.
MIN_CORRELATED_AREAS = 50
#: It takes only the areas whose direct count is at most this.
_MOST_CORRELATED_COUNT = {"lep": 1000, "ill": 100}
#: Table 8 classes the areas by quintiles of a covariate.
_CLASSES = 5
#: Figure 4 has a panel for each family, and two for the Asian groups: a large one has over this many sampled areas.
_PANELS = {"asian": "Small Asian", "aian": "AIAN", "hispanic": "Hispanic"}
_LARGE_ASIAN_AREAS = 700


# Choosing covariates


def extra_candidates(run: Run, size_terms: str = "") -> list[str]:
    """Return what to offer beside the paper's covariates: the run's own area covariates, and ``size_terms``.

    Those are classes of sample size and their interactions, separated by commas or spaces.
    """
    return with_size_terms(run.info.get("area_covariates", []), size_terms)


def with_size_terms(area_covariates: Sequence[str], size_terms: str) -> list[str]:
    """Return the user's covariates and ``size_terms``, having checked that each such term can be worked out."""
    offered = [*_OFFERED, *area_covariates]
    terms = size_terms.replace(",", " ").split()
    for term in terms:
        if not size_covariates.is_derived(term):
            raise InputError(
                f"size_terms: '{term}' is not a class of sample size ({', '.join(size_covariates.SIZE_CLASSES)}) "
                "or an interaction like n_1_to_4:no_college."
            )
        is_interaction = ":" in term
        covariate = size_covariates.source(term)
        if is_interaction and covariate not in offered:
            raise InputError(
                f"size_terms: '{covariate}' is not a covariate that screening offers.{suggest(covariate, offered)}"
            )
    return [*area_covariates, *terms]


def single_screen(subject: Subject, extra: Sequence[str] = ()) -> pd.DataFrame:
    """Return each covariate's z, alone in a logistic regression, by stage. NaN where it cannot be tried.

    The covariates are the paper's, and those of ``extra`` that the subject's areas have.
    """
    names = _candidates(subject, extra)
    table = pd.DataFrame(np.nan, index=pd.Index(names, name="covariate"), columns=STAGES)
    for stage in STAGES:
        for name in names:
            only_stage = _ONLY_STAGE.get(size_covariates.source(name))
            if only_stage and only_stage != stage:
                continue
            z = _logistic_z(subject, stage, [name])
            if z is not None:
                table.loc[name, stage] = z[name]
    return table


def _candidates(subject: Subject, extra: Sequence[str]) -> list[str]:
    """Return those of the paper's covariates and of ``extra`` that can be tried in the subject's areas."""
    papers = list(_OFFERED)
    if subject.table.geography == AIA:
        papers = [name for name in papers if name not in _NOT_IN_AIAS]
    states = subject.areas.get("state")  # a user's table need not name them
    too_few_states = states is not None and states.nunique() < subject.fallback.states_for_state_rates
    names = []
    for name in dict.fromkeys([*papers, *extra]):
        column = size_covariates.source(name)  # the stored column that it is, or that it is derived from
        if too_few_states and column in STATE_RATES:
            continue
        if column in subject.areas:
            names.append(name)
    return names


def stepwise(subject: Subject, single: pd.DataFrame, critical: float) -> Choice:
    """Select each stage's covariates by backward elimination, in a logistic regression. The strongest is first.

    It starts from all that pass in ``single``, the result of :func:`single_screen`.
    """
    choice = {}
    for stage in STAGES:
        strength_alone = single[stage].abs().sort_values(ascending=False)
        pass_alone = list(strength_alone.index[strength_alone > critical])
        choice[stage] = _eliminate_backward(subject, stage, pass_alone, critical)
    return choice


def _eliminate_backward(subject: Subject, stage: str, names: Sequence[str], critical: float) -> list[str]:
    """Remove the weakest covariate until all that are left pass together. ``names`` come strongest first."""
    kept = list(names)
    while kept:
        z = _logistic_z(subject, stage, kept)
        if z is None:
            kept.pop()  # they cannot be fitted together, so the one that was weakest alone goes
            continue
        strength = z.abs()
        if strength.min() > critical:
            return list(strength.sort_values(ascending=False).index)
        kept.remove(strength.idxmin())
    return []


def _logistic_z(subject: Subject, stage: str, names: list[str]) -> pd.Series | None:
    """Return each covariate's z in one logistic regression with no area effects; None if that cannot be fitted."""
    trials, successes = subject.stage_counts(stage)
    z = mln_d.wald_without_effects(trials[np.newaxis], successes[np.newaxis], subject.columns(names))
    if isinstance(z, Status):
        return None
    return pd.Series(z, index=names)


def two_pass(subject: Subject, candidates: Choice, critical: float) -> tuple[pd.DataFrame, dict[str, Outcome]]:
    """Fit MLN-D with the candidates, and again with those that passed a Wald test.

    Returns a table of each ``stage`` and ``term`` with its z in the ``first`` and ``second`` pass, and the two fits.
    A z is NaN where that fit did not have the term.
    """
    pairs = [(stage, name) for stage in STAGES for name in candidates[stage]]
    wald = pd.DataFrame(pairs, columns=["stage", "term"], dtype=str)
    first_fit = subject.fit(covariates=candidates)
    wald = wald.merge(_wald_z(first_fit, "first"), how="left")
    second_fit = subject.fit(covariates=_passing(wald, "first", critical))
    wald = wald.merge(_wald_z(second_fit, "second"), how="left")
    return wald, {"First pass": first_fit, "Second pass": second_fit}


def significant(wald: pd.DataFrame, critical: float) -> Choice:
    """Return the covariates that still pass in the second pass of :func:`two_pass`, strongest first (3.6)."""
    return _passing(wald, "second", critical)


def _wald_z(outcome: Outcome, column: str) -> pd.DataFrame:
    """Return each ``stage`` and ``term`` of a fit, with its z in ``column``."""
    terms = pd.DataFrame(outcome.fit.terms)
    terms[column] = terms["estimate"] / terms["se"]
    return terms[["stage", "term", column]]


def _passing(wald: pd.DataFrame, column: str, critical: float) -> Choice:
    """Return the terms whose z in ``column`` passes, strongest first."""
    passed = wald[wald[column].abs() > critical].sort_values(column, key=np.abs, ascending=False)
    return {stage: list(passed.loc[passed["stage"] == stage, "term"]) for stage in STAGES}


def chosen(outcome: Outcome) -> Choice:
    """Return the covariates that a fit ended with.

    Kept only for copies of released notebooks.
    """
    return {stage: list(rung.covariates) for stage, rung in zip(STAGES, outcome.rungs, strict=True)}


# Writing a choice as a parameter file


def parameter_file(subject: Subject, choice: Choice) -> str:
    """Return YAML for ``vra run --params`` that gives the group these covariates in the subject's kind of area.

    A stage that the run's rules pooled, because its rate is extreme or its sample tiny, keeps those rules.
    """
    pooled_stages = [stage for stage, request in subject.requests.items() if request.pooled]
    rule: dict[str, object] = {"name": f"screened for {subject.group.key}", "groups": [subject.group.key]}
    for stage, names in choice.items():
        if stage not in pooled_stages:
            rule[stage] = names
    if subject.region:
        rule["regions"] = [subject.region]
    return rules_file(subject.table.geography, [rule])


def rules_file(geography: str, rules: Sequence[Mapping[str, object]]) -> str:
    """Return YAML for ``vra run --params`` that puts ``rules`` before a geography's own."""
    content = {"format_version": 1, rules_section(geography): {"rules": list(rules)}}
    return yaml.safe_dump(content, sort_keys=False, default_flow_style=None)


# What the covariates are worth in one group


def fit_lep_count(subject: Subject, cit: Sequence[str], lep: Sequence[str]) -> Outcome:
    """Fit the two stages that give the LEP count, with the covariates ``cit`` and ``lep``.

    Illiteracy plays no part in that count, so its stage is only pooled.
    """
    requests = {**subject.requests, "ill": StageRequest(pooled=True)}
    return replace(subject, requests=requests).fit(covariates={"cit": cit, "lep": lep})


def drop_one(subject: Subject, choice: Mapping[str, Sequence[str]]) -> dict[str, Outcome]:
    """Fit the LEP count with all of ``choice``, with none, and without each in turn (Tables 7 and 8).

    The count depends on two stages, and a covariate is taken out of both: Table 8 omits one that only the
    citizenship stage has, and the paper's intercept-only model gives every area the same LEP share of adults.
    """
    fits = {
        "All covariates": fit_lep_count(subject, choice["cit"], choice["lep"]),
        "Intercept only": fit_lep_count(subject, [], []),
    }
    names = list(dict.fromkeys([*choice["lep"], *choice["cit"]]))
    if len(names) > 1:  # without its only covariate, a model is the intercept-only one
        for omitted in names:
            cit = [name for name in choice["cit"] if name != omitted]
            lep = [name for name in choice["lep"] if name != omitted]
            fits[f"Without {omitted}"] = fit_lep_count(subject, cit, lep)
    return fits


def fifths(subject: Subject, name: str) -> pd.Series:
    """Label each area with its quintile of a covariate (Table 8). Ties may leave fewer than five classes.

    If the covariate has five values or fewer, each is a class.
    """
    values = pd.Series(subject.columns([name])[name])
    if values.nunique() <= _CLASSES:
        return values.map("{:.3g}".format)
    class_of_area, edges = pd.qcut(values, _CLASSES, labels=False, retbins=True, duplicates="drop")
    labels = [f"{number}: {low:.3g} to {high:.3g}" for number, (low, high) in enumerate(pairwise(edges), start=1)]
    return pd.Series(pd.Categorical.from_codes(class_of_area, labels))


def synthetic_correlations(subject: Subject, outcome: Outcome) -> pd.DataFrame:
    """Correlate the shares of adults that the covariates alone predict with the direct shares (Table 9).

    There is a row for the LEP ``stage`` and one for illiteracy. The ``correlation`` is over the ``areas`` that have a
    respondent of that kind, and a direct count of at ``most`` so many. The paper shows it only where there are
    ``enough`` areas with such a respondent.
    """
    synthetic_shares = subject.synthetic(outcome.fit).cumprod(axis=0)
    rows = []
    for stage, most in _MOST_CORRELATED_COUNT.items():
        direct_count = subject.direct[stage]
        shares = pd.DataFrame(
            {"synthetic": synthetic_shares[STAGES.index(stage)], "direct": direct_count / subject.direct["vot"]}
        )
        has_respondent = direct_count > 0
        shares = shares[has_respondent & (direct_count <= most)]
        # Any two points have a correlation of 1 or -1, and a constant has none.
        can_correlate = len(shares) > 2 and (shares.std() > 1e-12).all()
        rows.append(
            {
                "stage": stage,
                "most": most,
                "areas": len(shares),
                "correlation": shares.corr().loc["synthetic", "direct"] if can_correlate else np.nan,
                "enough": has_respondent.sum() >= MIN_CORRELATED_AREAS,
            }
        )
    return pd.DataFrame(rows)


# What they are worth across groups


def largest_groups(run: Run, geography: str = JURISDICTION) -> list[str]:
    """Return the run's groups that have a sample in AIAs, or else in jurisdictions or PUMAs.

    The group with the most respondents in the whole run is first.
    """
    geographies = (AIA,) if geography == AIA else MAIN_GEOGRAPHIES
    sampled_groups = run.models.loc[run.models["geo_type"].isin(geographies), "lmg"]
    estimates = run.estimates
    states = estimates[(estimates["geo_type"] == STATE) & estimates["lmg"].isin(sampled_groups)]
    respondents = states.groupby("lmg")["n"].sum()
    return list(respondents.sort_values(ascending=False, kind="stable").index)


def subjects_of(run: Run, groups: Sequence[str]) -> list[Subject]:
    """Return :meth:`Subject.of` for each of ``groups``, from one reading of the run's totals."""
    tabulation = run.tabulation(*groups)
    return [Subject.in_tabulation(run, tabulation, lmg) for lmg in groups]


def against_intercept(subjects: Sequence[Subject]) -> pd.DataFrame:
    """Return each ``group``'s discrepancies by sample size, with its covariates and with intercepts only (Figure 4).

    ``panel`` parts the groups as the figure does. As there, a group is left out if MLN-D cannot be fitted to it with
    covariates at the LEP stage.
    """
    tables = []
    for subject in subjects:
        if not subject.covariates["lep"] or subject.thinness:
            continue
        with_covariates = fit_lep_count(subject, subject.covariates["cit"], subject.covariates["lep"])
        if not with_covariates.rungs[STAGES.index("lep")].covariates:
            continue  # the fallbacks dropped them all
        fits = {"All covariates": with_covariates, "Intercept only": fit_lep_count(subject, [], [])}
        tables.append(subject.compare(fits, "lep").assign(group=subject.group.name, panel=_panel(subject)))
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()


def _panel(subject: Subject) -> str:
    """Name the subject's panel of Figure 4."""
    if subject.group.family == "asian" and len(subject.areas) > _LARGE_ASIAN_AREAS:
        return "Large Asian"
    return _PANELS[subject.group.family]


def across_groups(run: Run, most: int) -> pd.DataFrame:
    """Return :func:`against_intercept` for the run's largest groups.

    Kept only for copies of released notebooks.
    """
    return against_intercept(subjects_of(run, largest_groups(run)[:most]))
