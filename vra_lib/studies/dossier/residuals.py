"""Set each area's sample against what its stage's model expects of an area like it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import logit, ndtri, xlog1py, xlogy

from vra_lib.data.geography.kinds import STATE
from vra_lib.data.tabulation import GroupTable
from vra_lib.data.tabulation.size_covariates import is_derived
from vra_lib.estimation.ladder import StageRequest
from vra_lib.estimation.model_classes import Options, fit_model
from vra_lib.models.counts import scale_counts
from vra_lib.models.registry import DEFAULT_MODEL, MODEL_CLASSES
from vra_lib.models.results import STAGES, Term
from vra_lib.runs.run_folder import Run
from vra_lib.studies.diagnostics import direct_counts, stored_estimates
from vra_lib.studies.dossier.rate_law import RateLaw
from vra_lib.studies.subject import covariate_columns, in_region
from vra_lib.support.arrays import Floats
from vra_lib.variance.replication import ratio

#: The count that is each stage's trials. Its successes are the count of the stage's own name.
_TRIALS = {"cit": "vot", "lep": "cit", "ill": "lep"}
#: The column that has each count's number of respondents.
_RESPONDENTS = {"vot": "n", "cit": "n_cit", "lep": "n_lep", "ill": "n_ill"}
#: The grid on which an area's standardised effect is drawn.
_EFFECTS = np.linspace(-7, 7, 141)
#: The number of samples that a predictive check simulates.
_SIMULATIONS = 200
_PREDICTIVE_COLUMNS = ["statistic", "observed", "expected", "sd", "as_far"]
#: A probability is kept this far from 0 and 1, so that its normal score is finite.
_LEAST_TAIL = 1e-12


@dataclass(frozen=True)
class Criticism:
    """One stage of one fit, in the areas that have a respondent at that stage.

    Attributes
    ----------
    areas
        The group table's columns and the stage's ``covariates``, with whole ``trials`` and ``successes``, and the
        columns that :func:`with_residuals` adds.
    predictive
        The result of :func:`predictive_checks`. It has no rows for a user's model, which cannot be simulated from.
    is_of_estimates
        Whether the ``law`` is only a user's model's estimates, which have seen the sample.
    """

    geography: str
    region: str
    stage: str
    covariates: tuple[str, ...]
    law: RateLaw
    areas: pd.DataFrame
    predictive: pd.DataFrame
    is_of_estimates: bool = False


def criticise(run: Run, tables: list[GroupTable], rng: np.random.Generator) -> Iterator[Criticism]:
    """Criticise each stage that the run fitted to a group's ``tables``, if it has a model and a sample."""
    for table in tables:
        if run.user_model:
            yield from _criticise_estimates(table, stored_estimates(run, table), rng)
            continue
        models = run.models[(run.models["lmg"] == table.lmg) & (run.models["geo_type"] == table.geography)]
        for region, region_models in models.groupby("region", sort=False):
            region_table = in_region(table, region)
            terms = _independent_terms(run, region_table, region_models)
            for stage in STAGES:
                parameters = {term.term: term.estimate for term in terms if term.stage == stage}
                has_sample = region_table.areas[_RESPONDENTS[_TRIALS[stage]]].any()
                if parameters and has_sample:
                    yield _criticise_stage(region_table, region, stage, parameters, rng)


def _criticise_estimates(table: GroupTable, estimates: pd.DataFrame, rng: np.random.Generator) -> Iterator[Criticism]:
    """Criticise a model that is known only by its ``estimates``, by taking each area's rate to be just that.

    The estimates have seen the sample, so these residuals are smaller than those of a prediction. They still show the
    kinds of area in which the model is too high or too low.
    """
    if table.geography == STATE:
        return
    for stage in STAGES:
        trials, successes = whole_counts(table, stage)
        has_trials = trials > 0
        if not has_trials.any():
            continue
        rates = ratio(estimates[stage].to_numpy(), estimates[_TRIALS[stage]].to_numpy())
        law = RateLaw(logit(rates.clip(_LEAST_TAIL, 1 - _LEAST_TAIL))).select(has_trials)
        areas = with_residuals(table.areas.assign(trials=trials, successes=successes)[has_trials], law, rng)
        no_simulations = pd.DataFrame(columns=_PREDICTIVE_COLUMNS)
        yield Criticism(table.geography, "", stage, (), law, areas, no_simulations, is_of_estimates=True)


def _criticise_stage(
    table: GroupTable, region: str, stage: str, parameters: Mapping[str, float], rng: np.random.Generator
) -> Criticism:
    """Criticise one stage at its fitted ``parameters``, in the areas that have any trials."""
    trials, successes = whole_counts(table, stage)
    law, covariates = _fitted_law(parameters, table.areas)
    has_trials = trials > 0
    law = law.select(has_trials)
    areas = table.areas.assign(**covariates, trials=trials, successes=successes)[has_trials]
    areas = with_residuals(areas, law, rng)
    predictive = predictive_checks(areas, law, stage, rng)
    return Criticism(table.geography, region, stage, tuple(covariates), law, areas, predictive)


def whole_counts(table: GroupTable, stage: str) -> tuple[Floats, Floats]:
    """Return each area's trials and successes at a stage, as the whole numbers that a binomial law needs.

    The trials are the respondents, and the successes are the weighted rate times those, rounded. Where the respondents
    had both outcomes, the rounding never gives none or all. Equal weights give the plain counts.
    """
    trials = table.areas[_RESPONDENTS[_TRIALS[stage]]].to_numpy(float)
    unweighted_successes = table.areas[_RESPONDENTS[stage]].to_numpy(float)
    weighted_rate = ratio(direct_counts(table, stage), direct_counts(table, _TRIALS[stage]))
    rounded = np.round(trials * weighted_rate).clip(1, np.maximum(trials - 1, 1))
    has_both_outcomes = (unweighted_successes > 0) & (unweighted_successes < trials)
    return trials, np.where(has_both_outcomes, rounded, unweighted_successes)


def with_residuals(areas: pd.DataFrame, law: RateLaw, rng: np.random.Generator) -> pd.DataFrame:
    """Add six columns to ``areas`` that have whole ``trials`` and ``successes``.

    - ``fitted`` is the synthetic rate.
    - ``fewer`` and ``no_more`` are the model's chances of fewer successes than were seen, and of no more.
    - ``residual`` is the randomised quantile residual: the normal score of a uniform draw between those two chances.
    - ``surprise`` is the value nearest to 0 that the residual could have taken. It owes nothing to that draw, so it is
      what an area is named for.
    - ``effect`` is a posterior draw of the area's standardised effect. It is NaN unless the sample says more of that
      effect than the model does.

    If the model is right, ``residual`` and ``effect`` are standard normal.
    """
    trials = areas["trials"].to_numpy()
    successes = areas["successes"].to_numpy()
    fitted = law.mean
    fewer = law.at_most(successes - 1, trials)
    no_more = law.at_most(successes, trials)
    quantile = fewer + rng.random(len(areas)) * (no_more - fewer)
    residual = ndtri(quantile.clip(_LEAST_TAIL, 1 - _LEAST_TAIL))
    nearest_to_median = np.clip(0.5, fewer, no_more)
    surprise = ndtri(nearest_to_median.clip(_LEAST_TAIL, 1 - _LEAST_TAIL))

    # The sample's information on the logit, m p (1 - p), is set against the model's, 1 / width^2. Neither depends on
    # the outcome, so choosing areas by them leaves the draws standard normal under the model.
    is_telling = law.width**2 * trials * fitted * (1 - fitted) > 1
    effect = np.full(len(areas), np.nan)
    effect[is_telling] = _draw_effects(law.select(is_telling), trials[is_telling], successes[is_telling], rng)
    return areas.assign(
        fitted=fitted, fewer=fewer, no_more=no_more, residual=residual, surprise=surprise, effect=effect
    )


def _draw_effects(law: RateLaw, trials: Floats, successes: Floats, rng: np.random.Generator) -> Floats:
    """Draw each area's standardised effect from its posterior: a standard normal prior times a binomial likelihood."""
    effects = _EFFECTS[:, None]
    rates = law.rates(effects).clip(1e-300, 1 - 1e-16)  # (grid, areas), short of 0 and 1 for the logarithms
    log_likelihood = xlogy(successes, rates) + xlog1py(trials - successes, -rates)
    log_posterior = log_likelihood - effects**2 / 2
    # The Gumbel-max trick: with Gumbel noise added, each point is the highest with just its posterior probability.
    drawn_point = (log_posterior + rng.gumbel(size=log_posterior.shape)).argmax(axis=0)
    grid_step = _EFFECTS[1] - _EFFECTS[0]
    jitter = (rng.random(len(drawn_point)) - 0.5) * grid_step
    return _EFFECTS[drawn_point] + jitter


def predictive_checks(areas: pd.DataFrame, law: RateLaw, stage: str, rng: np.random.Generator) -> pd.DataFrame:
    """Set two statistics of the real sample beside those of samples that are simulated from the model.

    The ``statistic`` called ``empty`` is the share of areas where nobody has the rarer outcome, and ``spread`` is the
    standard deviation of the direct rates. Each has its ``observed`` value, its ``expected`` value and ``sd`` over the
    simulations, and the share of simulations that are ``as_far`` from the expected value as the real sample is.
    """
    trials = areas["trials"].to_numpy(int)
    simulated_rates = law.rates(rng.normal(size=(_SIMULATIONS, len(areas))))
    # Row 0 is the real sample.
    successes = np.vstack([areas["successes"], rng.binomial(trials, simulated_rates)])
    # At the first stage the rarer outcome is the failure: not being a citizen.
    with_rarer_outcome = trials - successes if stage == "cit" else successes
    statistics = {"empty": (with_rarer_outcome == 0).mean(axis=1), "spread": (successes / trials).std(axis=1)}

    rows = []
    for name, values in statistics.items():
        observed, simulated = values[0], values[1:]
        expected = simulated.mean()
        # A tie counts as being as far, whatever the rounding.
        is_as_far = np.abs(simulated - expected) >= abs(observed - expected) - 1e-12
        rows.append((name, observed, expected, simulated.std(), is_as_far.mean()))
    return pd.DataFrame(rows, columns=_PREDICTIVE_COLUMNS)


def _independent_terms(run: Run, table: GroupTable, models: pd.DataFrame) -> list[Term]:
    """Return parameters for each stage by itself, given one fit's three rows of ``models.csv``.

    They are the run's own if it fitted the stages apart, and the table has all their covariates. Otherwise they come
    from a refit, a stage at a time, with the covariates that the table has.
    """
    # A Jeffreys rate and the calibrated method are not classes of the registry. Neither joins the stages.
    model_class = MODEL_CLASSES.get(models["model"].iloc[0], MODEL_CLASSES[DEFAULT_MODEL])
    fitted_covariates = models["covariates"].str.split().tolist()
    available_covariates = []
    for names in fitted_covariates:
        available_covariates.append([name for name in names if is_derived(name) or name in table.areas])

    if not model_class.is_joint and available_covariates == fitted_covariates:
        fit_key = models[["geo_type", "lmg", "region"]].head(1)
        stored = fit_key.merge(run.parameters)
        return [Term(row.stage, row.term, row.estimate, row.se) for row in stored.itertuples()]

    full_weight_totals = table.totals[:, :1]
    counts = scale_counts(table.areas["n"].to_numpy(), full_weight_totals).values
    requests = [StageRequest(covariate_columns(table.areas, names)) for names in available_covariates]
    options = Options(minsamp=run.info["parameters"]["minsamp"])
    return fit_model(model_class.stage_class, counts, requests, options).fit.terms


def _fitted_law(parameters: Mapping[str, float], areas: pd.DataFrame) -> tuple[RateLaw, dict[str, Floats]]:
    """Return the law of the areas' rates at a stage's ``parameters``, and the values of the covariates among those."""
    if "rate" in parameters:  # a pooled stage, which gives every area that one rate
        return RateLaw(np.full(len(areas), logit(parameters["rate"]))), {}
    names = [name for name in parameters if name not in ("intercept", "sd", "tau")]
    covariates = covariate_columns(areas, names)
    linear = np.full(len(areas), parameters["intercept"])
    for name, values in covariates.items():
        linear = linear + parameters[name] * values
    return RateLaw(linear, sd=parameters.get("sd", 0.0), tau=parameters.get("tau", np.inf)), covariates
