"""The verb ``fit``. It stands apart from the others in ``api.py`` so that it loads only what a fit needs."""

from collections.abc import Collection, Sequence
from functools import partial
from itertools import chain
from os import PathLike
from pathlib import Path
from typing import Literal

from vra_lib import DEFAULT_SEED
from vra_lib.data.files import Source, column_key, write_csv
from vra_lib.data.tabulation.area_table import read_area_table, read_stage_table
from vra_lib.estimation.model_classes import Options
from vra_lib.estimation.table_fit import Fit, fit_single_stage, fit_table
from vra_lib.models.registry import DEFAULT_MODEL, MODEL_CLASSES, ModelClass
from vra_lib.models.results import STAGES
from vra_lib.runs.parameters import load_parameters
from vra_lib.support.arguments import check_choice, check_seed, given, job_count, none_means_absent, split_names
from vra_lib.support.errors import InputError
from vra_lib.support.output import claimed, staged, write_json


@none_means_absent
def fit(
    table: Source,
    *,
    out: str | PathLike[str] | None = None,
    model: str | None = None,
    bayes: bool = False,
    cit: str | Sequence[str] = (),
    lep: str | Sequence[str] = (),
    ill: str | Sequence[str] = (),
    successes: str | None = None,
    trials: str | None = None,
    covariates: str | Sequence[str] = (),
    categorical: str | Sequence[str] = (),
    sampler: Literal["importance", "nuts"] | None = None,
    prior: Literal["half-cauchy", "exponential"] | None = None,
    seed: int = DEFAULT_SEED,
) -> Fit:
    """Fit one model to an area table.

    Parameters
    ----------
    model
        ``mln-d`` (the default), ``mln-f``, ``mln-f-bayes``, ``dm``, ``dm-nested``, ``dm-dirichlet`` or ``dm-2016``.
    bayes
        Fit MLN-F by sampling its posterior: the same as the model ``mln-f-bayes``.
    cit, lep, ill
        Each stage's covariates. Text, labelled and categorical columns become indicators, like ``region[hills]``.
    successes, trials, covariates
        The columns of a single stage, to fit in place of those three. The model is then ``mln-d`` or ``dm``.
    categorical
        The covariates whose numbers are codes of categories.
    sampler, prior, seed
        For a Bayesian fit. The defaults are importance sampling and a half-Cauchy prior on each sd.
    """
    model_class = _chosen_class(model, bayes)
    options = _options(model_class, given(sampler=sampler, prior=prior), seed)
    stage_covariates = {stage: _columns(names) for stage, names in zip(STAGES, (cit, lep, ill), strict=True)}
    single_covariates = _columns(covariates)

    # The table is read before the folder is claimed, so that a mistake in it leaves no folder behind.
    if successes and trials:
        if any(stage_covariates.values()):
            raise InputError("A single stage takes --covariates, not --cit, --lep or --ill.")
        _check_single_stage(model_class)
        areas = read_stage_table(table, successes, trials, single_covariates, split_names(categorical))
        _check_names(areas.terms(single_covariates), model_class)
        make_fit = partial(fit_single_stage, areas, successes, single_covariates, model_class.name, options)
    elif successes or trials or single_covariates:
        raise InputError("A single stage needs both --successes and --trials. Three take --cit, --lep and --ill.")
    else:
        all_covariates = list(chain.from_iterable(stage_covariates.values()))
        areas = read_area_table(table, all_covariates, split_names(categorical))
        _check_names(areas.terms(all_covariates), model_class)
        make_fit = partial(fit_table, areas, stage_covariates, model_class.name, options)

    if out is None:
        return make_fit()
    with claimed(Path(out), "fit.json", ["parameters.csv", "predictions.csv", "draws.csv"]):
        result = make_fit()
        _write(result, Path(out))
    return result


def _chosen_class(model: str | None, bayes: bool) -> ModelClass:
    """Return the class that the options ``model`` and ``bayes`` name together."""
    if not bayes:
        model = model or DEFAULT_MODEL
        check_choice("model", model, list(MODEL_CLASSES))
        return MODEL_CLASSES[model]
    bayesian = [model_class for model_class in MODEL_CLASSES.values() if model_class.bayesian]
    for model_class in bayesian:
        if model in (None, model_class.name, model_class.posterior_of):
            return model_class
    with_bayesian_form = [model_class.posterior_of or model_class.name for model_class in bayesian]
    raise InputError(f"Only {' or '.join(with_bayesian_form)} has a Bayesian form, not {model}.")


def _options(model_class: ModelClass, sampling: dict[str, object], seed: int) -> Options:
    """Check the seed and any choices of ``sampling``, and return how to fit. Only a sampler uses all the cores."""
    check_seed(seed)
    if sampling and not model_class.bayesian:
        raise InputError(f"A {' and a '.join(sampling)} can be chosen only for a Bayesian fit.")
    bayes_rules = load_parameters({"bayes": sampling}, "Options").bayes
    threads = job_count(None) if model_class.bayesian else 1
    return Options(bayes=bayes_rules, seed=[seed], threads=threads)


def _check_single_stage(model_class: ModelClass) -> None:
    """Refuse a class that cannot be fitted to one stage alone."""
    if model_class.is_joint:
        by_stage = [name for name, other in MODEL_CLASSES.items() if not other.is_joint]
        raise InputError(
            f"{model_class.name} joins three stages. A single stage takes the model {' or '.join(by_stage)}."
        )


def _check_names(covariates: Collection[str], model_class: ModelClass) -> None:
    """Refuse a covariate with the name of a stage's own parameter, such as ``tau``: one would overwrite the other."""
    likelihood = MODEL_CLASSES[model_class.stage_class].likelihood
    if likelihood is None:
        return
    for _stage, term in likelihood.spread_terms(STAGES):
        if term in covariates:
            raise InputError(f"A covariate cannot be named '{term}', which is a term of the model. Rename it.")


def _columns(names: str | Sequence[str]) -> list[str]:
    """Return the names of covariates, with one for any that are spellings of the same column."""
    by_column = {column_key(name): name for name in split_names(names)}
    return list(by_column.values())


def _write(result: Fit, folder: Path) -> None:
    """Put a fit's files in a folder all together, and remove the draws of any earlier fit."""
    with staged(folder, obsolete=["draws.csv"]) as scratch:
        write_csv(result.parameters, scratch / "parameters.csv")
        write_csv(result.predictions, scratch / "predictions.csv")
        write_json({"format_version": 1, **result.summary}, scratch / "fit.json")
        if result.draws is not None:
            write_csv(result.draws, scratch / "draws.csv")
