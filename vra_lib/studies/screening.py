"""Choose covariates as the paper did, and see what they are worth (Slud et al., 3.6, Tables 7 to 9)."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import replace

import numpy as np
import pandas as pd
import yaml

from vra_lib.data.tabulation import size_covariates
from vra_lib.data.tabulation.covariates import COVARIATES, OTHER_AIAN_RATES, STATE_RATES
from vra_lib.estimation.ladder import StageRequest
from vra_lib.estimation.model_classes import Outcome
from vra_lib.models import mln_d
from vra_lib.models.results import STAGES, Status
from vra_lib.runs.run_folder import Run
from vra_lib.studies.subject import Subject
from vra_lib.support.errors import InputError, suggest

Choice = dict[str, list[str]]

#: The paper's covariates. Ours, the group's share of the area, comes from the domain's own sample (2.2 and 5.1).
_OFFERED = tuple(name for name, (in_paper, _) in COVARIATES.items() if in_paper)
#: Section 2.2 defines C8 to C10 for jurisdictions alone.
_NOT_IN_AIAS = ("other_language", "foreign_born", "years_in_us")
#: A rate of the domain's neighbours is offered to its own stage only.
_STAGE_OF = {
    name: stage for rates in (STATE_RATES, OTHER_AIAN_RATES) for name, stage in zip(rates, STAGES, strict=True)
}
#: Table 9 leaves out a group with fewer areas than this that have an LEP, or an illiterate, respondent.
MIN_CORRELATED_AREAS = 50


def extra_candidates(run: Run, size_terms: str = "") -> list[str]:
    """Return what to offer beside the paper's covariates: the run's own area covariates, and ``size_terms``.

    Those are classes of sample size and their interactions, separated by commas or spaces.
    """
    own = list(run.info.get("area_covariates", []))
    terms = size_terms.replace(",", " ").split()
    for name in terms:
        if not size_covariates.is_derived(name):
            raise InputError(
                f"size_terms: '{name}' is not a class of sample size ({', '.join(size_covariates.SIZE_CLASSES)}) "
                "or an interaction like n_1_to_4:no_college."
            )
        if ":" in name and (other := size_covariates.source(name)) not in (*_OFFERED, *own):
            raise InputError(
                f"size_terms: '{other}' is not a covariate that screening offers.{suggest(other, [*_OFFERED, *own])}"
            )
    return [*own, *terms]


def single_screen(subject: Subject, extra: Sequence[str] = ()) -> pd.DataFrame:
    """Return each covariate's z, alone in a logistic regression, by stage. NaN where it cannot be tried.

    The covariates are the paper's, and those of ``extra`` that the subject's areas have.
    """
    unfit = STATE_RATES if subject.areas["state"].nunique() < subject.fallback.states_for_state_rates else ()
    offered = [name for name in _OFFERED if subject.table.geography != "aia" or name not in _NOT_IN_AIAS]
    sources = {name: size_covariates.source(name) for name in (*offered, *extra)}
    names = [name for name, source in sources.items() if source in subject.areas and source not in unfit]
    table = pd.DataFrame(np.nan, index=pd.Index(names, name="covariate"), columns=STAGES)
    for index, stage in enumerate(STAGES):
        for name in (name for name in names if _STAGE_OF.get(sources[name], stage) == stage):
            scores = _fixed_scores(subject, index, [name])
            table.loc[name, stage] = np.nan if scores is None else scores[name]
    return table


def stepwise(subject: Subject, single: pd.DataFrame, critical: float) -> Choice:
    """Start from all that pass alone, and remove the weakest until every one left passes. Strongest first."""
    choice = {}
    for index, stage in enumerate(STAGES):
        strength = single[stage].abs().sort_values(ascending=False)
        kept = list(strength.index[strength > critical])
        while kept:
            scores = _fixed_scores(subject, index, kept)
            if scores is not None and scores.abs().min() > critical:
                kept = list(scores.abs().sort_values(ascending=False).index)
                break
            kept.remove(kept[-1] if scores is None else scores.abs().idxmin())
        choice[stage] = kept
    return choice


def two_pass(subject: Subject, candidates: Choice, critical: float) -> tuple[pd.DataFrame, dict[str, Outcome]]:
    """Fit MLN-D with the candidates, and again with those that passed a Wald test.

    Returns each candidate's z in the ``first`` and ``second`` pass, with the two fits.
    """
    table = pd.DataFrame([(s, name) for s in STAGES for name in candidates[s]], columns=["stage", "term"], dtype=str)
    first = subject.fit(covariates=candidates)
    table = table.merge(_wald(first, "first"), how="left")
    passed = table[table["first"].abs() > critical].sort_values("first", key=np.abs, ascending=False)
    second = subject.fit(covariates={stage: list(passed.loc[passed["stage"] == stage, "term"]) for stage in STAGES})
    return table.merge(_wald(second, "second"), how="left"), {"First pass": first, "Second pass": second}


def chosen(outcome: Outcome) -> Choice:
    """Return the covariates that a fit ended with."""
    return {stage: list(rung.covariates) for stage, rung in zip(STAGES, outcome.rungs, strict=True)}


def significant(wald: pd.DataFrame, critical: float) -> Choice:
    """Return the covariates that still pass in the second pass of :func:`two_pass`, strongest first (3.6)."""
    passed = wald[wald["second"].abs() > critical].sort_values("second", key=np.abs, ascending=False)
    return {stage: list(passed.loc[passed["stage"] == stage, "term"]) for stage in STAGES}


def drop_one(subject: Subject, choice: Mapping[str, Sequence[str]]) -> dict[str, Outcome]:
    """Fit the LEP count with all of ``choice``, with none, and without each in turn (Tables 7 and 8).

    The count depends on two stages, and a covariate is taken out of both: Table 8 omits one that only the
    citizenship stage has, and the paper's intercept-only model gives every area the same LEP share of adults.
    """
    names = list(dict.fromkeys([*choice["lep"], *choice["cit"]]))
    omitted = {"All covariates": [], "Intercept only": names}
    if len(names) > 1:
        omitted |= {f"Without {name}": [name] for name in names}
    return {label: _fit_without(subject, choice, left_out) for label, left_out in omitted.items()}


def fifths(subject: Subject, name: str) -> pd.Series:
    """Class the areas by a covariate, in up to five classes of about equal number (Table 8)."""
    values = pd.Series(subject.columns([name])[name])
    if values.nunique() <= 5:
        return values.map("{:.3g}".format)
    classes, edges = pd.qcut(values, 5, labels=False, retbins=True, duplicates="drop")
    labels = [f"{number + 1}: {edges[number]:.3g} to {edges[number + 1]:.3g}" for number in range(len(edges) - 1)]
    return pd.Series(pd.Categorical.from_codes(classes, labels))


def synthetic_correlations(subject: Subject, outcome: Outcome) -> pd.DataFrame:
    """Correlate shares of adults predicted from the covariates alone with direct ones (Table 9).

    The ``areas`` are those with a respondent of the kind counted, and a direct count of at ``most`` so many.
    The paper shows a correlation only where there are ``enough`` areas with such a respondent.
    """
    shares, direct = subject.synthetic(outcome.fit).cumprod(axis=0), subject.direct
    rows = []
    for index, count, most in ((1, "lep", 1000), (2, "ill", 100)):
        sampled = (direct[count] > 0).to_numpy()
        kept = sampled & (direct[count] <= most).to_numpy()
        pair = pd.DataFrame({"synthetic": shares[index], "direct": direct[count] / direct["vot"]})[kept]
        varies = kept.sum() > 2 and (pair.std() > 1e-12).all()
        correlation = pair.corr().iloc[0, 1] if varies else np.nan
        rows.append((count, most, kept.sum(), correlation, sampled.sum() >= MIN_CORRELATED_AREAS))
    return pd.DataFrame(rows, columns=["stage", "most", "areas", "correlation", "enough"])


def largest_groups(run: Run, geography: str = "jurisdiction") -> list[str]:
    """Return the run's groups that have a sample in AIAs, or else in jurisdictions or PUMAs, largest sample first."""
    present = run.models["geo_type"].isin(["aia"] if geography == "aia" else ["jurisdiction", "puma"])
    states = run.estimates[
        (run.estimates["geo_type"] == "state") & run.estimates["lmg"].isin(run.models["lmg"][present])
    ]
    return list(states.groupby("lmg")["n"].sum().sort_values(ascending=False, kind="stable").index)


def subjects_of(run: Run, groups: Sequence[str]) -> list[Subject]:
    """Return :meth:`Subject.of` for each of ``groups``, from one reading of the run's totals."""
    view, tabulation = copy(run), run.tabulation(*groups)
    view.tabulation = lambda *groups: tabulation  # type: ignore[method-assign]
    return [Subject.of(view, lmg) for lmg in groups]


def across_groups(run: Run, most: int) -> pd.DataFrame:
    """Return :func:`against_intercept` for the run's largest groups."""
    return against_intercept(subjects_of(run, largest_groups(run)[:most]))


def against_intercept(subjects: Sequence[Subject]) -> pd.DataFrame:
    """Compare each group's covariates with intercepts only, by sample size (Figure 4).

    ``panel`` parts the groups as the figure does. As there, a group is left out if MLN-D cannot be fitted to it.
    """
    tables = []
    for subject in subjects:
        if not subject.covariates["lep"] or subject.thinness:
            continue
        full = _fit_without(subject, subject.covariates, [])
        if full.rungs[1].covariates:
            fits = {"All covariates": full, "Intercept only": fit_lep_count(subject, [], [])}
            asian = "Large Asian" if len(subject.areas) > 700 else "Small Asian"
            panel = {"asian": asian, "aian": "AIAN", "hispanic": "Hispanic"}[subject.group.family]
            tables.append(subject.compare(fits, "lep").assign(group=subject.group.name, panel=panel))
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()


def parameter_file(subject: Subject, choice: Choice) -> str:
    """Return YAML for ``vra run --params`` that gives the group these covariates in the subject's kind of area.

    A stage that the run's rules pooled, because its rate is extreme or its sample tiny, keeps those rules.
    """
    pooled = [stage for stage, request in subject.requests.items() if request.pooled]
    choice = {stage: names for stage, names in choice.items() if stage not in pooled}
    rule = {"name": f"screened for {subject.group.key}", "groups": [subject.group.key], **choice}
    if subject.region:
        rule["regions"] = [subject.region]
    return rules_file(subject.table.geography, [rule])


def rules_file(geography: str, rules: Sequence[Mapping[str, object]]) -> str:
    """Return YAML for ``vra run --params`` that puts ``rules`` before a geography's own."""
    content = {"format_version": 1, "jurisdiction" if geography == "puma" else geography: {"rules": list(rules)}}
    return yaml.safe_dump(content, sort_keys=False, default_flow_style=None)


def fit_lep_count(subject: Subject, cit: Sequence[str], lep: Sequence[str]) -> Outcome:
    """Fit the two stages that give the LEP count. Illiteracy plays no part in it, so that stage is only pooled."""
    unmodelled = replace(subject, requests={**subject.requests, "ill": StageRequest(pooled=True)})
    return unmodelled.fit(covariates={"cit": cit, "lep": lep})


def _fit_without(subject: Subject, choice: Mapping[str, Sequence[str]], left_out: Sequence[str]) -> Outcome:
    return fit_lep_count(subject, *([name for name in choice[stage] if name not in left_out] for stage in STAGES[:2]))


def _fixed_scores(subject: Subject, stage: int, names: list[str]) -> pd.Series | None:
    scores = mln_d.wald_without_effects(
        subject.counts[stage, :1], subject.counts[stage + 1, :1], subject.columns(names)
    )
    return None if isinstance(scores, Status) else pd.Series(scores, index=names)


def _wald(outcome: Outcome, label: str) -> pd.DataFrame:
    terms = pd.DataFrame(outcome.fit.terms)
    return terms[["stage", "term"]].assign(**{label: terms["estimate"] / terms["se"]})
