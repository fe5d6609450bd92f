"""The verb ``fit``. It stands apart from the others in ``api.py`` so that it loads only what a fit needs."""

from collections.abc import Sequence
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Literal

from vra_lib import DEFAULT_SEED
from vra_lib.data.files import Source, column_key, write_csv
from vra_lib.data.tabulation.area_table import read_area_table, read_stage_table
from vra_lib.estimation.model_classes import MODEL_CLASSES, STAGE_FITTERS, Options
from vra_lib.estimation.table_fit import Fit, fit_single_stage, fit_table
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
    if bayes and model not in (None, "mln-f", "mln-f-bayes"):
        raise InputError(f"Only mln-f has a Bayesian form, not {model}.")
    model = "mln-f-bayes" if bayes else model or "mln-d"
    check_choice("model", model, list(MODEL_CLASSES))
    check_seed(seed)
    sampling = given(sampler=sampler, prior=prior)
    if sampling and model != "mln-f-bayes":
        raise InputError(f"A {' and a '.join(sampling)} can be chosen only for a Bayesian fit.")
    threads = job_count(None) if model == "mln-f-bayes" else 1
    options = Options(bayes=load_parameters({"bayes": sampling}, "Options").bayes, seed=[seed], threads=threads)
    stages = {stage: _columns(names) for stage, names in zip(STAGES, (cit, lep, ill), strict=True)}
    if successes and trials:
        if any(stages.values()):
            raise InputError("A single stage takes --covariates, not --cit, --lep or --ill.")
        if model not in STAGE_FITTERS:
            raise InputError(
                f"{model} joins three stages. A single stage takes the model {' or '.join(STAGE_FITTERS)}."
            )
        areas = read_stage_table(table, successes, trials, _columns(covariates), split_names(categorical))
        fitted = partial(fit_single_stage, areas, successes, _columns(covariates), model, options)
    elif successes or trials or split_names(covariates):
        raise InputError("A single stage needs both --successes and --trials. Three take --cit, --lep and --ill.")
    else:
        areas = read_area_table(table, [name for names in stages.values() for name in names], split_names(categorical))
        fitted = partial(fit_table, areas, stages, model, options)
    if out is None:
        return fitted()
    with claimed(Path(out), "fit.json", ["parameters.csv", "predictions.csv", "draws.csv"]):
        result = fitted()
        with staged(Path(out), obsolete=["draws.csv"]) as scratch:
            write_csv(result.parameters, scratch / "parameters.csv")
            write_csv(result.predictions, scratch / "predictions.csv")
            write_json({"format_version": 1, **result.summary}, scratch / "fit.json")
            if result.draws is not None:
                write_csv(result.draws, scratch / "draws.csv")
    return result


def _columns(names: str | Sequence[str]) -> list[str]:
    return list({column_key(name): name for name in split_names(names)}.values())
