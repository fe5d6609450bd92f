"""Set each area's sample against what its stage's model expects of an area like it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import betainc, betaincinv, expit, logit, ndtr, ndtri, softmax, xlog1py, xlogy

from vra_lib.data.tabulation import SAMPLE_SIZES, GroupTable
from vra_lib.data.tabulation.size_covariates import derived, is_derived
from vra_lib.estimation.ladder import StageRequest
from vra_lib.estimation.model_classes import MODEL_CLASSES, Options, fit_model
from vra_lib.models.counts import scale_counts
from vra_lib.models.results import STAGES, Term
from vra_lib.runs.run_folder import Run
from vra_lib.support.arrays import Floats
from vra_lib.variance.replication import ratio

_SCORES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(24)
#: Points for a beta density on the logit scale, in its own widths. They reach far, for a count of 0.
_STRETCH = np.linspace(-3.2, 3.2, 65)
_EFFECTS = np.linspace(-7, 7, 141)
_SIMULATIONS = 200


@dataclass(frozen=True)
class RateLaw:
    """The distribution of each area's rate before its sample is seen: logit-normal, or beta if ``tau`` is finite."""

    linear: Floats
    sd: float = 0.0
    tau: float = np.inf

    @property
    def width(self) -> Floats:
        """Roughly, the standard deviation of the rate's logit."""
        return np.sqrt(self.sd**2 + 1 / (self.tau * expit(self.linear) * expit(-self.linear)))

    @property
    def mean(self) -> Floats:
        """The synthetic rate."""
        return expit(self.linear + self.sd * _SCORES[:, None]).T @ _WEIGHTS / _WEIGHTS.sum()

    def select(self, keep: np.ndarray) -> "RateLaw":
        """Return the law of some areas."""
        return RateLaw(self.linear[keep], self.sd, self.tau)

    def rates(self, scores: Floats) -> Floats:
        """Return the rates (..., areas) that lie as far out in this law as normal ``scores`` do in theirs."""
        if np.isinf(self.tau):
            return expit(self.linear + self.sd * scores)
        return betaincinv(*self._shapes, ndtr(scores))

    def below(self, logits: Floats) -> Floats:
        """Return the chance that the rate's logit is below ``logits`` (..., areas)."""
        return ndtr((logits - self.linear) / self.sd) if np.isinf(self.tau) else betainc(*self._shapes, expit(logits))

    def at_most(self, successes: Floats, trials: Floats) -> Floats:
        """Return the chance of no more than whole ``successes`` in ``trials``.

        That is the chance that the rate is below a Beta(y + 1, m - y) variable. The average is taken over whichever
        of the two is narrower, because the other's distribution function is then smooth across it.
        """
        chance, inside = (successes >= trials).astype(float), (successes >= 0) & (successes < trials)
        first, second = np.maximum(successes + 1, 1), np.maximum(trials - successes, 1)
        beta_width = np.sqrt(1 / first + 1 / second)
        narrow, wide = inside & (self.width <= beta_width), inside & (self.width > beta_width)
        rates = self.select(narrow).rates(_SCORES[:, None])
        chance[narrow] = _WEIGHTS @ betainc(second[narrow], first[narrow], 1 - rates) / _WEIGHTS.sum()
        first, second = first[wide], second[wide]
        logits = np.log(first / second) + beta_width[wide] * np.sinh(_STRETCH)[:, None]
        heights = first * logits - (first + second) * np.logaddexp(0, logits) + np.log(np.cosh(_STRETCH))[:, None]
        chance[wide] = (softmax(heights, axis=0) * self.select(wide).below(logits)).sum(axis=0)
        return chance

    @property
    def _shapes(self) -> tuple[Floats, Floats]:
        return self.tau * expit(self.linear), self.tau * expit(-self.linear)


@dataclass(frozen=True)
class Criticism:
    """One stage of one fit, in the areas that have a respondent at that stage.

    Attributes
    ----------
    areas
        The group table's columns and the stage's ``covariates``, with whole ``trials`` and ``successes``; the synthetic
        rate, ``fitted``; the chances of ``fewer`` successes and of ``no_more``; the quantile ``residual``; and a draw
        of the standardised ``effect``, where the sample says more of it than the model does.
    predictive
        Two statistics, each as ``observed``, and with its ``expected`` value and ``sd`` in simulated samples, and
        the share of those that are ``as_far`` from that value.
    """

    geography: str
    region: str
    stage: str
    covariates: tuple[str, ...]
    law: RateLaw
    areas: pd.DataFrame
    predictive: pd.DataFrame


def criticise(run: Run, tables: list[GroupTable], rng: np.random.Generator) -> Iterator[Criticism]:
    """Criticise each stage that the run fitted to a group's ``tables``, if it has a model and a sample."""
    for whole in tables:
        models = run.models[(run.models["lmg"] == whole.lmg) & (run.models["geo_type"] == whole.geography)]
        for region, stages in models.groupby("region", sort=False):
            table = whole.select((whole.areas["region"] == region).to_numpy()) if region else whole
            terms = _independent_terms(run, table, stages)
            for index, stage in enumerate(STAGES):
                trials, successes = whole_counts(table, index)
                if trials.any() and (own := {term.term: term.estimate for term in terms if term.stage == stage}):
                    law, covariates = _law(own, table.areas)
                    areas = table.areas.assign(**covariates, trials=trials, successes=successes)[trials > 0]
                    law = law.select(trials > 0)
                    areas, predictive = with_residuals(areas, law, rng), predictive_checks(areas, law, stage, rng)
                    yield Criticism(table.geography, region, stage, tuple(covariates), law, areas, predictive)


def whole_counts(table: GroupTable, stage: int) -> tuple[Floats, Floats]:
    """Return a stage's respondents, and its weighted rate as a whole number of them.

    Rounding never makes it none, or all, where the respondents were mixed. Equal weights give the plain counts.
    """
    trials, seen = table.areas[list(SAMPLE_SIZES[stage + 1 : stage + 3])].to_numpy(float).T
    rounded = np.round(trials * ratio(table.totals[stage + 1, 0], table.totals[stage, 0]))
    return trials, np.where((seen > 0) & (seen < trials), rounded.clip(1, np.maximum(trials - 1, 1)), seen)


def with_residuals(areas: pd.DataFrame, law: RateLaw, rng: np.random.Generator) -> pd.DataFrame:
    """Add the columns of :class:`Criticism` to ``areas`` with whole ``trials`` and ``successes``."""
    trials, successes, fitted = areas["trials"].to_numpy(), areas["successes"].to_numpy(), law.mean
    fewer, no_more = law.at_most(successes - 1, trials), law.at_most(successes, trials)
    residual = ndtri((fewer + rng.random(len(areas)) * (no_more - fewer)).clip(1e-12, 1 - 1e-12))
    # Whether a sample is telling does not depend on its outcome, so the draws stay standard normal under the model.
    telling, effect = law.width**2 * trials * fitted * (1 - fitted) > 1, np.full(len(areas), np.nan)
    rates = law.select(telling).rates(_EFFECTS[:, None]).clip(1e-300, 1 - 1e-16)
    heights = xlogy(successes[telling], rates) + xlog1py((trials - successes)[telling], -rates)
    drawn = (heights - _EFFECTS[:, None] ** 2 / 2 + rng.gumbel(size=heights.shape)).argmax(axis=0)
    effect[telling] = _EFFECTS[drawn] + (rng.random(len(drawn)) - 0.5) * (_EFFECTS[1] - _EFFECTS[0])
    return areas.assign(fitted=fitted, fewer=fewer, no_more=no_more, residual=residual, effect=effect)


def predictive_checks(areas: pd.DataFrame, law: RateLaw, stage: str, rng: np.random.Generator) -> pd.DataFrame:
    """Return the share of areas where nobody has the rarer outcome, and the sd of direct rates, beside simulations."""
    trials, shape = areas["trials"].to_numpy(int), (_SIMULATIONS, len(areas))
    counts = np.vstack([areas["successes"], rng.binomial(trials, law.rates(rng.normal(size=shape)))])
    empty = counts == (trials if stage == "cit" else 0)
    statistics = {"empty": empty.mean(axis=1), "spread": (counts / trials).std(axis=1)}
    rows = []
    for name, values in statistics.items():
        gaps = np.abs(values - values[1:].mean())
        rows.append((name, values[0], values[1:].mean(), values[1:].std(), (gaps[1:] >= gaps[0] - 1e-12).mean()))
    return pd.DataFrame(rows, columns=["statistic", "observed", "expected", "sd", "as_far"])


def _independent_terms(run: Run, table: GroupTable, stages: pd.DataFrame) -> list[Term]:
    """Return the run's parameters if its stages are independent, or else those of a refit in which they are."""
    model, keys = stages["model"].iloc[0], stages[["geo_type", "lmg", "region"]].head(1)
    staged, names = MODEL_CLASSES.get(model, model), stages["covariates"].str.split().tolist()
    stored = [[name for name in own if is_derived(name) or name in table.areas] for own in names]
    if staged == model and stored == names:
        return [Term(*row) for row in keys.merge(run.parameters)[list(Term._fields)].itertuples(index=False)]
    counts = scale_counts(table.areas["n"].to_numpy(), table.totals[:, :1]).values
    requests = [StageRequest(_columns(own, table.areas)) for own in stored]
    options = Options(minsamp=run.info["parameters"]["minsamp"])
    return fit_model("dm" if staged == "dm" else "mln-d", counts, requests, options).fit.terms


def _law(terms: dict[str, float], areas: pd.DataFrame) -> tuple[RateLaw, dict[str, Floats]]:
    if "rate" in terms:
        return RateLaw(np.full(len(areas), logit(terms["rate"]))), {}
    covariates = _columns([name for name in terms if name not in ("intercept", "sd", "tau")], areas)
    linear = sum((terms[name] * values for name, values in covariates.items()), np.full(len(areas), terms["intercept"]))
    return RateLaw(linear, terms.get("sd", 0.0), terms.get("tau", np.inf)), covariates


def _columns(names: list[str], areas: pd.DataFrame) -> dict[str, Floats]:
    return {name: np.asarray(derived(name, areas) if is_derived(name) else areas[name], float) for name in names}
