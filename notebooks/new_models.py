# ---
# jupyter:
#   jupytext:
#     formats: ipynb,py:percent
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Would another model do better?
#
# This notebook writes two models that the library does not have, carries one through to its determinations, and scores
# both beside ours. Copy it, and put your own in their place. It works from person records, and does not use the run's
# own estimates.

# %% tags=["parameters"]
run_dir = ""  # a run folder, for the banner
lmg = "hispanic"
pums_folder = ""  # PUMS person files; if empty, the synthetic nation is used
samples = 3  # for each way of scoring
draws = 1000  # of each model's rates

# %%
import importlib.util
import logging
import warnings

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from scipy.special import expit

import vra_lib
from vra_lib.workbench import COLOURS, COUNT, page

logging.getLogger("pymc").setLevel(logging.ERROR)
warnings.filterwarnings("ignore", "PyTensor could not link to a BLAS")  # nutpie compiles with numba, which has one
if run_dir:
    page.banner(vra_lib.load(run_dir))
lmg = lmg or "hispanic"
records = [pums_folder] if pums_folder else []
ours = vra_lib.run(*records, lmg=lmg, method="calibrated")
source = "The PUMS files" if pums_folder else "The records of a fictional nation"
page.say(
    "{source} hold {count:,} people. The group is {group}.",
    source=source,
    count=ours.info["records"],
    group=ours.group(lmg).name,
)

# %% [markdown]
# ## What a model is given
#
# A model is a function of a table of areas and a seed. Each area has its number of respondents `n`, the four direct
# counts, and the covariates. The model returns three rates for each area: citizens among adults, limited-English (LEP)
# among citizens, and illiterate among the LEP.

# %%
columns = {"geo_name": "Area", **{name: (name, COUNT) for name in ("n", "vot", "cit", "lep", "ill")}}
page.table(
    ours.area_table(lmg), columns | {"no_college": ("no_college", ".2f")}, "Some of the table's columns", limit=5
)

# %% [markdown]
# Both models below need a stage's sample as successes in trials. Weights are unequal, so the trials are Kish's
# effective sample size, $(\sum w)^2 / \sum w^2$, and the successes are those times the direct rate.

# %%
STAGES = {"cit": "vot", "lep": "cit", "ill": "lep"}  # each count, and the one that it is a share of
COVARIATES = ["no_college", "other_language", "foreign_born", "poverty", "age_45_64", "age_65_up"]


def binomial_counts(areas):
    """Return the trials and the successes, each with a row for an area and a column for a stage."""
    wholes = areas[list(STAGES.values())].to_numpy()
    squared_weights = areas[[f"squares_{whole}" for whole in STAGES.values()]].to_numpy()
    per_person = np.divide(wholes, squared_weights, out=np.zeros_like(wholes), where=squared_weights > 0)
    return wholes * per_person, areas[list(STAGES)].to_numpy() * per_person


def standardised_covariates(areas):
    covariates = areas.filter(COVARIATES)
    return ((covariates - covariates.mean()) / covariates.std()).fillna(0).to_numpy()


# %% [markdown]
# ## A state effect, in PyMC
#
# A state's areas may be alike in ways that no covariate shows. So give the mean rate $\mu_j$ of area $j$ an effect of
# its state $s$, and let the area's own rate $p_j$ vary about that mean with a precision $\tau$:
#
# $$\operatorname{logit} \mu_j = \alpha + x_j^{\top} \beta + \sigma z_{s(j)}, \qquad
# p_j \sim \operatorname{Beta}\big(\tau \mu_j,\ \tau (1 - \mu_j)\big), \qquad y_j \sim \operatorname{Binomial}(m_j,
# p_j)$$
#
# The beta is conjugate, so $p_j$ can be integrated out, and NUTS has only the states to sample. Given each of its
# draws, $p_j$ is again a beta, with the area's successes and failures added to the two shapes. The model returns those
# draws.


# %% tags=["worked"]
def log_beta(a, b):
    return pt.gammaln(a) + pt.gammaln(b) - pt.gammaln(a + b)


def state_effects(areas, seed):
    trials, successes = binomial_counts(areas)
    failures, x = trials - successes, standardised_covariates(areas)
    state, states = pd.factorize(areas["state"])
    with pm.Model():  # the last axis of everything is the stage
        alpha = pm.Normal("alpha", 0, 3, shape=3)
        beta = pm.Normal("beta", 0, 0.5, shape=(x.shape[1], 3))
        sigma = pm.HalfNormal("sigma", 0.5, shape=3)
        z = pm.Normal("z", shape=(len(states), 3))
        tau = pm.LogNormal("tau", 3, 1.5, shape=3)
        mu = pm.math.invlogit(alpha + x @ beta + sigma * (z - z.mean(axis=0))[state])  # centred, to mix well
        a, b = pm.Deterministic("a", tau * mu), pm.Deterministic("b", tau * (1 - mu))
        pm.Potential("beta-binomial", log_beta(a + successes, b + failures) - log_beta(a, b))
        trace = pm.sample(draws // 2, tune=300, chains=2, nuts_sampler="nutpie", random_seed=seed, progressbar=False)
    r_hats.append(
        max(float(az.rhat(trace, var_names=[name])[name].max()) for name in ("alpha", "beta", "sigma", "tau"))
    )
    a, b = (trace.posterior[shape].to_numpy().reshape(-1, len(areas), 3) for shape in "ab")
    return np.random.default_rng(seed).beta(a + successes, b + failures)


r_hats = []  # the worst of each fit, to be reported at the end

# %% [markdown]
# ## Boosted trees with area effects
#
# The Census Bureau's report RRS2025-03 tries random forests, which need no choice of covariates and can follow a curve.
# This is a model in that spirit, and not a copy of theirs. GPBoost (Sigrist, 2022) fits a sum of trees $F$ together
# with a normal effect for each area:
#
# $$\operatorname{logit} p_j = F(x_j) + u_j$$
#
# The draws are from its Laplace approximation for $u_j$, and take the trees as known. The settings are ordinary ones,
# and were not tuned.

# %% tags=["worked"]
TREES = {"learning_rate": 0.05, "max_depth": 3, "min_data_in_leaf": 20, "num_threads": 1, "verbose": -1}


def boosted_trees(areas, seed):
    rng, x, area = np.random.default_rng(seed), standardised_covariates(areas), np.arange(len(areas))
    rates = []
    for trials, successes in zip(*np.transpose(binomial_counts(areas), (0, 2, 1)), strict=True):
        seen = trials > 0
        effects = gpboost.GPModel(
            group_data=area[seen], likelihood="binomial_logit", weights=trials[seen], num_parallel_threads=1
        )
        sample = gpboost.Dataset(x[seen], (successes[seen] / trials[seen]).clip(0, 1))
        trees = gpboost.train(TREES, sample, num_boost_round=100, gp_model=effects)
        fit = trees.predict(x, group_data_pred=area, predict_var=True, pred_latent=True)
        mean, sd = fit["fixed_effect"] + fit["random_effect_mean"], np.sqrt(fit["random_effect_cov"])
        rates.append(expit(rng.normal(mean, sd, (draws, len(areas)))))
    return np.stack(rates, axis=-1)


# %%
new_models = [state_effects]
if importlib.util.find_spec("gpboost"):
    with warnings.catch_warnings(action="ignore"):  # it asks for Jupyter's widgets, which it does not need here
        import gpboost
    new_models.append(boosted_trees)
else:
    page.say("**The trees are left out, because GPBoost is not installed.** `pip install gpboost` adds it.")

# %% [markdown]
# ## From a model to its determinations
#
# `run` takes the function in place of the fitted model. Here it stands in the calibrated method, which still models the
# number of adults and draws the people who were not sampled. So whatever differs from our run is down to the rates.

# %% tags=["worked"]
theirs = vra_lib.run(*records, lmg=lmg, method="calibrated", model=state_effects)
changes = vra_lib.compare(theirs, ours)

# %%
page.bullets(changes.attrs["findings"])
flips = changes.assign(answer=changes["covered"].map({1: "Gained", 0: "Lost"})).query("flipped == 1")
columns = {"geo_name": "Place", "answer": "Coverage", "why": "Decided by"}
columns |= {"p_covered": ("Its chance", ".0%"), "p_covered_other": ("In our run", ".0%")}
page.table(flips, columns, "Determinations that the state effects change")

with page.drawing("Each place's chance of coverage under the state effects, against that under our model.") as (ax,):
    ax.scatter(100 * changes["p_covered_other"], 100 * changes["p_covered"], s=12, alpha=0.6, linewidth=0)
    ax.axline((0, 0), slope=1, **page.guide())
    ax.set(xlabel="Chance under the calibrated method (%)", ylabel="With state effects (%)")

# %% [markdown]
# ## Which is right more often?
#
# A changed answer need not be a better one. `score` draws samples whose truth is known, and gives every model the same
# ones. Real records are used in two ways: as a whole population, a tenth of which is sampled; and split into a fifth of
# the households to fit and the rest to compare with. The synthetic nation is built from logit-normal rates, so it
# favours our models.
#
# The squared error is of the LEP share of adults, and the intervals are those of the LEP count. Each score is set
# beside the calibrated method's. A difference is *clear* if it passes a paired $t$ test at the 5% level, which a
# design's differences share among them. Few samples can make few differences clear.

# %% tags=["worked"]
designs = ["population", "held-out"] if pums_folder else ["synthetic"]
models = ["calibrated", "official", *new_models]
options = {"model": models, "lmg": lmg, "method": "calibrated", "samples": max(samples, 2)}
scores = {design: vra_lib.score(*records, on=design, **options) for design in designs}

# %%
SHOWN = {
    "squared_error": ("Squared error (points²)", 100**2),
    "coverage": ("Interval coverage (%)", 100),
    "missed": ("Missed determinations", 1),
    "extra": ("Extra determinations", 1),
    "wrong": ("Wrong determinations", 1),
    "brier": ("Brier score", 1),
}
NUMBERS = {"value": "Mean", "difference": "Less the calibrated method's", "difference_se": "Its Monte Carlo error"}


def readable(scored):
    """Return the scores over all the areas, in the units of `SHOWN`."""
    parts = []
    for name, (label, factor) in SHOWN.items():
        rows = scored[(scored["lmg"] == "all") & (scored["score"] == name)]
        parts.append(rows.assign(label=label, **(factor * rows[list(NUMBERS)])))
    return pd.concat(parts).assign(clear=lambda rows: rows["clear"].map({1: "yes", 0: ""}))


columns = {"label": "Score", "model": "Model", **{name: (text, ",.2f") for name, text in NUMBERS.items()}}
for design, scored in scores.items():
    rows = readable(scored)
    rivals = rows[(rows["model"] != "calibrated") & rows["score"].isin(["squared_error", "wrong", "brier"])]
    alt = "Each model's score less the calibrated method's, with two Monte Carlo errors. The table has the values."
    with page.drawing(alt, 3, height=2.2, sharey=True) as axes:
        for ax, (name, of_score) in zip(axes, rivals.groupby("score", sort=False), strict=True):
            margins = 2 * of_score["difference_se"]
            ax.errorbar(of_score["difference"], of_score["model"], xerr=margins, fmt="o", color=COLOURS["model"])
            ax.axvline(0, **page.guide())
            ax.set(title=name.replace("_", " ").capitalize(), xlabel="Worse to the right")
            ax.margins(y=0.3)
    page.table(rows, columns | {"clear": "Clear"}, f"Scores on the {design} design")
    page.bullets([*scored.attrs["warnings"], *scored.attrs["notices"]])

# %% [markdown]
# ## Finding

# %%
for design, scored in scores.items():
    page.say("**On the {design} design, in {samples} samples:**", design=design, samples=scored["samples"].max())
    page.bullets(scored.attrs["findings"])
page.say(
    "In the {fits} fits of the state effects, the worst R-hat is {worst:.2f}.", fits=len(r_hats), worst=max(r_hats)
)
if max(r_hats) > 1.05:
    page.say(
        "**That is over 1.05, so some chains had not mixed.** Raise `draws` before you rely on that model's scores."
    )

# %% [markdown]
# These are two particular models, for one group. They say little of what a tuned one could do.
#
# ## References
#
# Sigrist, F. (2022). Gaussian process boosting. *Journal of Machine Learning Research* 23(232), 1-46.
#
# US Census Bureau (2025). *A Machine Learning Approach for Counting Language Minority Groups in the United States*.
# Research Report Series, Statistics 2025-03.

# %%
page.versions("pymc", "nutpie")
