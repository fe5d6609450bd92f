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
# # Which model should lend a small area strength?
#
# An area with three respondents says little about itself, but the other areas say what is plausible. This notebook
# builds the paper's models one piece at a time: an effect for each area (MLN-D), correlations between the effects
# (MLN-F), priors on the parameters (Bayesian MLN-F), and a beta distribution in place of the normal (DM). It follows
# sections 3.1 to 3.5 and Appendix E of Slud et al. (2022).

# %% tags=["parameters"]
run_dir = ""  # a run folder; if empty, the synthetic nation is estimated now
lmg = "chinese"
areas_file = ""  # or your own table of areas, as `vra fit` takes it, in place of the run's group
cit_covariates = ""  # that table's covariates for each stage, such as "poverty, no_college"
lep_covariates = ""
ill_covariates = ""
nuts = False  # also sample the PyMC model below, which takes from one minute to several

# %%
import time
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special, stats

import vra_lib
from vra_lib.workbench import COUNT, Subject, page

if areas_file:
    subject = Subject.from_table(areas_file, cit=cit_covariates, lep=lep_covariates, ill=ill_covariates)
else:
    run = vra_lib.load(run_dir) if run_dir else vra_lib.run(lmg=lmg)
    subject = Subject.of(run, lmg)
page.introduce(subject)
page.stop_if_thin(subject.thinness)

# %% [markdown]
# ## Do areas really differ?
#
# Start with the simplest idea: one limited-English (LEP) rate for everybody. Sampling alone would then keep about
# 95% of the areas inside the grey funnel. Points outside it, above all on the right where samples are large, are
# differences that a model must allow for.

# %%
citizens, limited_english = subject.stage_counts("lep")
subject.draw_funnel()

# %% [markdown]
# ## An effect for each area: MLN-D
#
# The counts are modelled in three stages: citizens among adults, LEP among citizens, illiterate among LEP. At
# stage $k$, area $j$ has a rate $p_{jk}$ that follows its covariates $x_j$ and an effect of its own (eq. 1):
#
# $$Y_{jk} \sim \operatorname{Binomial}(Y_{j,k-1},\, p_{jk}), \qquad
# \log \frac{p_{jk}}{1 - p_{jk}} = x_j^{\top} \beta_k + \sigma_k z_{jk}$$
#
# Here $z_{jk}$ is standard normal, and independent between stages: the D is for a diagonal covariance. Every class
# is fitted by the same call, with its name. The covariates are those of the run, or those named for a table.

# %%
outcomes, seconds = {}, {}
for name in Subject.MODELS:
    start = time.perf_counter()
    outcomes[name] = subject.fit(name)
    seconds[name] = time.perf_counter() - start
fits = {name: outcome.fit for name, outcome in outcomes.items()}
labelled = {Subject.MODELS[name].label: outcome for name, outcome in outcomes.items()}

# %% [markdown]
# A fit that fails gives way to a simpler one, so whatever comes back has converged. What has to be checked is whether
# it is the model that was asked for.

# %%
replaced = [label for label, outcome in labelled.items() if not outcome.as_asked]
if replaced:
    page.say(
        "**Not fitted as asked: {labels}.** Below, each label stands for what took its place.",
        labels="; ".join(replaced),
    )
else:
    page.say("All {count} models were fitted as asked.", count=len(outcomes))
page.fallbacks(labelled)
if subject.run_fallbacks:
    page.say(
        "The run itself had already departed from its rules, and these fits start from the covariates that it kept:"
    )
    page.bullets(subject.run_fallbacks)

# %% [markdown]
# ### One area's integral
#
# Nobody observes $z$, so the likelihood averages over it (eq. 21). For $y$ successes in $m$ trials,
#
# $$g(m, y) = \int p^{y} (1 - p)^{m - y} \, \phi(z) \, dz$$
#
# and the area's predicted rate is $g(m + 1, y + 1) / g(m, y)$, the mean of $p$ given its sample. *Adaptive
# quadrature* finds the peak of the integrand and its width, and places a few nodes just there. Three routes to the
# same two numbers must agree.

# %%
area = (subject.areas["n_cit"] - 40).abs().idxmin()  # the one nearest to 40 citizen respondents
_cit_rung, lep_rung, _ill_rung = outcomes["mln-d"].rungs
if lep_rung.fit.estimates.get("sd", 0) > 0:
    page.say(
        "{place} has a scaled count of {y:.1f} LEP among {m:.1f} citizens.",
        place=subject.areas["geo_name"][area],
        y=limited_english[area],
        m=citizens[area],
    )
    routes = subject.one_integral(outcomes["mln-d"], area)
    assert np.ptp(routes["loglik"]) < 1e-4
    columns = {"route": "Route", "loglik": ("Log-likelihood", ".6f"), "rate": ("Predicted rate", ".6f")}
    page.table(routes, columns, "One integral, three ways")
else:
    page.say("This group's LEP rates differ no more than chance explains, so there is no effect to integrate over.")

# %% [markdown]
# ### Shrinkage
#
# The *synthetic* rate uses an area's covariates and none of its sample. The prediction lies between that and the
# direct rate: next to the dashed line for a large sample, and next to the synthetic rate for a small one. The right
# panel is the paper's Figure 3, which takes areas with 1 to 300 LEP respondents. The left does the same one stage
# earlier, for areas with 1 to 300 citizen respondents.

# %%
shown = np.array([subject.areas[respondents].between(1, 300) for respondents in ("n_cit", "n_lep")])
counts = subject.counts[:, 0]  # under the full weight
subject.draw_shrinkage(fits["mln-d"], shown)

# %% [markdown]
# ## Correlated effects: MLN-F
#
# A place with unusually many non-citizens may also have unusually many LEP citizens. MLN-F lets an area's three
# effects be correlated, so that what one stage shows informs the others. The integral becomes three-dimensional.
# MLN-D is the case of three zero correlations, so twice the gain in log-likelihood is compared with a chi-square
# on three degrees of freedom (the paper's Table 6).

# %%
test = fits["mln-f"].diagnostics
if test:
    coefficients = sum(1 + len(rung.covariates) for rung in outcomes["mln-f"].rungs)
    row = {"loglik": fits["mln-f"].loglik, **test, "coefficients": coefficients, "areas": len(subject.areas)}
    columns = {
        "loglik": ("Log-likelihood of MLN-F", ",.1f"),
        "lr_statistic": ("Statistic", ".1f"),
        "lr_p_value": ("p-value", ".2g"),
        "coefficients": ("Coefficients", COUNT),
        "areas": ("Areas", COUNT),
    }
    page.table(pd.DataFrame([row]), columns, "MLN-F against MLN-D")
    page.say("The fit {status}.", status=str(fits["mln-f"].status))
else:
    page.say("MLN-F could not be fitted, so there is no test.")

# %% [markdown]
# ## Priors on the parameters: Bayesian MLN-F
#
# Maximum likelihood predicts as though it knew $\beta$ and the covariance. The Bayesian fit averages over them,
# under normal priors on the coefficients, an LKJ prior on the correlations, and on the standard deviations the run's
# choice: half-Cauchy, as in the paper (E.2), or exponential. Here is the whole model in PyMC. It is
# yours to edit: change a prior, or add a term to `linear`, and set `nuts` to sample it.
#
# The *centring* changes how well the sampler moves, and not the posterior. As in lesson 5, it is near 1 where an area's
# sample pins its logit down, and 0 where that says nothing.


# %% tags=["worked"]
def mln_f(counts, designs, prior):
    """Build MLN-F for `counts` (4, areas), with a design matrix for each stage."""
    import pymc as pm  # takes seconds, so it waits until it is needed

    trials, successes = counts[:-1], counts[1:]  # a row for each stage
    information = successes * (trials - successes) / np.maximum(trials, 1)
    centring = information / (information + 2)

    coords = {"stage": list(designs), "area": range(counts.shape[1])}
    coords |= {f"{stage}_term": list(design) for stage, design in designs.items()}
    with pm.Model(coords=coords) as model:
        sd_prior = pm.HalfCauchy.dist(2.5) if prior == "half-cauchy" else pm.Exponential.dist(1)
        root, _correlation, sd = pm.LKJCholeskyCov("effects", n=3, eta=2, sd_dist=sd_prior)
        beta = {stage: pm.Normal(f"{stage}_beta", 0, 10, dims=f"{stage}_term") for stage in designs}
        linear = pm.math.stack([pm.math.dot(designs[stage].to_numpy(), beta[stage]) for stage in designs])

        centre, scale = centring * linear, sd[:, None] ** centring
        explored = pm.Normal("explored", centre, scale, dims=("stage", "area"))
        scores = (explored - centre) / scale  # standard normal, whatever the centring
        logits = linear + pm.math.dot(root, scores)

        pm.Deterministic("rate", pm.math.sigmoid(logits), dims=("stage", "area"))
        # pm.Binomial would cut the fractions off the scaled counts, so its log-likelihood is written out.
        pm.Potential("likelihood", pm.math.sum(successes * logits - trials * pm.math.log1pexp(logits)))
    return model


# %% [markdown]
# That model has three unknowns for every area. A run reaches the same posterior faster: quadrature integrates the
# effects out, which leaves some 20 parameters, and those are drawn by importance sampling. The weights can be trusted
# if the shape $k$ of their tail is under 0.7. If it is not, the run turns to PyMC, with its own copy
# of the model.

# %%
sampled = fits["mln-f-bayes"].diagnostics
if sampled.get("sampler") == "importance":
    page.say(
        "Here $k$ is {pareto_k:.2f}, and {draws:,} draws are worth at least {min_ess:,.0f} independent ones.", **sampled
    )
compared = {"MLN-D": fits["mln-d"], "MLN-F": fits["mln-f"], "Bayesian": fits["mln-f-bayes"]}

# %%
columns = {"stage": "Stage", "term": "Term"}
for label in compared:
    columns[label] = (label, ",.3f")
    columns[f"{label}_se"] = ("SE", ",.3f")
page.table(subject.parameters(compared), columns, "Parameters")

# %% [markdown]
# What matters is the predictions. As in the paper's Tables 22 and 23, small counts are compared in people, and
# counts over 30 in logarithms, where 0.01 is about 1%.

# %%
predicted = {name: subject.estimates(fit) for name, fit in fits.items()}
pairs = {"Bayesian against MLN-F": "mln-f-bayes", "MLN-D against MLN-F": "mln-d"}
apart = pd.concat(
    subject.prediction_gaps(predicted[name], predicted["mln-f"], predicted["mln-d"]).assign(pair=label)
    for label, name in pairs.items()
)
columns = {"pair": "Fits", "stage": "Count", "small": ("Up to 30 (people)", ".3f"), "large": ("Over 30 (logs)", ".3f")}
page.table(apart, columns, "Mean absolute gaps between predictions")

# %% [markdown]
# ### The PyMC model, sampled
#
# Unedited, the model above has the Bayesian fit's posterior, so their LEP counts should differ by a small part of a
# posterior standard deviation. After an edit, the same gap measures what the edit changed.

# %%
if nuts:
    covariates = {
        stage: list(rung.covariates) for stage, rung in zip(subject.covariates, outcomes["mln-d"].rungs, strict=True)
    }
    chains = subject.sample(mln_f(counts, subject.design(covariates), subject.bayes.prior), draws=1000)
    template = "PyMC's four chains have an R-hat of at most {r_hat:.3f}, and {divergences} divergences."
    page.say(template, r_hat=chains.r_hat, divergences=chains.divergences)
else:
    page.say("It was not sampled. `--set nuts=true` does that.")

# %%
if nuts and chains.converged:
    columns = {"term": "Term", "estimate": ("Posterior mean", ",.3f"), "se": ("SD", ",.3f"), "r_hat": ("R-hat", ".3f")}
    page.table(chains.parameters, columns, "PyMC's parameters, for centred and scaled covariates")
    lep_draws = subject.direct["vot"].to_numpy() * chains.rates[..., 0] * chains.rates[..., 1]  # (draws, areas)
    moves = (lep_draws.mean(axis=0) - predicted["mln-f-bayes"]["lep"]).abs() / lep_draws.std(axis=0)
    page.say(
        "Against the library's {label}, an area's LEP count moves by a median of {median:.2f} posterior standard "
        "deviations, and by {largest:.2f} at most.",
        label="Bayesian fit" if fits["mln-f-bayes"].posterior else "stand-in for the Bayesian fit",
        median=moves.median(),
        largest=moves.max(),
    )
elif nuts:
    page.say("They did not converge, so nothing is shown from them. Try more `draws` in the cell above.")

# %% [markdown]
# ### Does the prior matter?
#
# The paper says that it also tried a unit exponential prior on each standard deviation (E.2), and gives no figures.
# Here the model is fitted again under whichever of the two priors the run did not use. An area's estimate
# $\hat\theta_j$, with standard error $s_j$, becomes $\hat\theta'_j$, and its *shift* is
#
# $$d_j = |\hat\theta'_j - \hat\theta_j| \, / \, s_j$$
#
# Sampling a posterior shifts estimates too, so a third fit changes only the seed. We say that the prior matters if
# its largest shift is over 0.1, and over twice the largest that the seed makes.

# %%
run_prior = subject.bayes.prior
other_prior = "exponential" if run_prior == "half-cauchy" else "half-cauchy"
prior_labels = {"half-cauchy": "half-Cauchy", "exponential": "exponential"}
again = {}
if fits["mln-f-bayes"].posterior:
    again["Prior"] = subject.fit("mln-f-bayes", prior=other_prior)
    again["Seed"] = replace(subject, seed=subject.seed + 1).fit("mln-f-bayes")
    page.fallbacks(again)
testable = bool(again) and all(outcome.fit.posterior for outcome in again.values())
if not testable:
    page.say("A posterior could not be sampled for this group, so the priors cannot be compared.")

# %%
if testable:
    first = predicted["mln-f-bayes"]
    rows = []
    for name, label in {"lep": "LEP count", "ill_rate": "Illiteracy rate"}.items():
        error = first[f"{name}_se"]
        for change, outcome in again.items():
            changed = subject.estimates(outcome.fit)
            shift = (changed[name] - first[name]).abs() / error
            widening = changed[f"{name}_se"] / error
            rows.append((label, change, shift.median(), shift.max(), widening.median()))
    shifts = pd.DataFrame(rows, columns=["estimate", "change", "median", "largest", "widening"])
    columns = {
        "estimate": "Estimate",
        "change": "Changed",
        "median": ("Median shift", ".3f"),
        "largest": ("Largest", ".3f"),
        "widening": ("Median ratio of errors", ".3f"),
    }
    page.table(shifts, columns, f"From the {prior_labels[run_prior]} prior to the {prior_labels[other_prior]}")

# %% [markdown]
# A second route needs no second fit. The likelihood is the same under both priors, so the first fit's draws serve for
# the other once each one's weight is multiplied by $\prod_k f_2(\sigma_k) / f_1(\sigma_k)$, where $f_1$ is the run's
# prior density and $f_2$ the other. The last two columns should agree to a small part of the posterior SD.


# %%
def reweighted_sds(draws, old, new):
    """Return the posterior means of the three standard deviations under the prior `new`, from draws under `old`."""
    density = {"half-cauchy": stats.halfcauchy(scale=2.5).pdf, "exponential": stats.expon.pdf}
    sds = draws[["cit/sd", "lep/sd", "ill/sd"]].to_numpy()
    weights = draws["weight"] * (density[new](sds) / density[old](sds)).prod(axis=1)
    return np.average(sds, axis=0, weights=weights)


# %%
if testable:
    sds = subject.parameters({"run": fits["mln-f-bayes"], "other": again["Prior"].fit}).query("term == 'sd'")
    sds = sds.assign(reweighted=reweighted_sds(fits["mln-f-bayes"].posterior.draws, run_prior, other_prior))
    columns = {
        "stage": "Stage",
        "run": (f"Under the {prior_labels[run_prior]}", ".3f"),
        "run_se": ("Posterior SD", ".3f"),
        "other": (f"Under the {prior_labels[other_prior]}", ".3f"),
        "reweighted": ("By reweighting", ".3f"),
    }
    page.table(sds, columns, "Posterior means of the effects' standard deviations")

# %% [markdown]
# ## Beta in place of normal: DM
#
# The rival class gives the rate at stage $k$ a beta distribution, with a mean $v_k$ from the covariates and a precision
# $\kappa_k$. The prediction is then a plain weighted mean, with no integral:
#
# $$\hat{p}_k = \frac{\kappa_k v_k + y}{\kappa_k + m}$$
#
# The paper has four forms of the precision. Below, $\mu_{k-1}$ is the product of the earlier stages' means, with
# $\mu_0 = 1$, and $n$ is the area's number of respondents.
#
# | Name here | Precision | In the paper |
# |---|---|---|
# | DM | $\tau_k$ | The likelihood of eq. 27, in which each stage is fitted apart |
# | DM, nested | $\tau_k \mu_{k-1}$ | The model of eq. 3, and the predictor of eq. 43 |
# | Dirichlet | $\tau \mu_{k-1}$ | Eq. 2: one $\tau$, so that the four shares have a Dirichlet distribution |
# | Dirichlet, 2016 | $\tau_0 \sqrt{n} \, \mu_{k-1}$ | Footnote 5; Appendix C.2 adds a constant to $\tau_0 \sqrt{n}$ |
#
# Only the last made the 2016 determinations. The first two are the paper's own generalisation, with as many parameters
# as MLN-D. It treats them as one model, though they differ wherever the covariates move $\mu_{k-1}$. Its Table 5
# sets that model against MLN-D, and so do we, in the first form.
#
# No model can be judged on one small area, so predictions are summed over areas of like sample size and set against
# the direct total. The paper calls the difference *Delta*, that as a percentage *PctRelDelta*, and that in standard
# errors *StdizdDelta*. For predictions $\tilde N_j$ and direct estimates $\hat N_j$ in a class $C$, the last is
#
# $$\frac{\sum_{j \in C} (\tilde N_j - \hat N_j)}{\operatorname{se}(\sum_{j \in C} \hat N_j)}$$
#
# Inside the grey band, chance can explain it. A class with no such respondent has no standard error, and no point.

# %%
rival_names = {Subject.MODELS[name].label: name for name in ("mln-d", "mln-f", "dm")}
rivals = {label: outcomes[name] for label, name in rival_names.items()}
counted = {"LEP citizens": "lep", "Illiterate LEP citizens": "ill"}
by_size = {caption: subject.gaps(rivals, count) for caption, count in counted.items()}
subject.draw_gaps(by_size, "Respondents in the area", rival_names)
for caption, rows in by_size.items():
    shown = rows.sort_values("class", kind="stable")
    page.table(shown, {"class": "Respondents", "fit": "Model", **Subject.GAP_COLUMNS}, caption)

# %% [markdown]
# ## Which class describes the areas best?
#
# Those totals can expose a bad model, but they hardly tell good ones apart, because every prediction leans on the
# area's own sample. Two other measures do. The first is Akaike's criterion, for a maximised log-likelihood $\ell$ with
# $k$ parameters. Lower is better.
#
# $$\operatorname{AIC} = 2k - 2\ell$$
#
# A fit has none if it is Bayesian, if another class took its place, or if it gives each area its own Jeffreys rate.
# The last row is there for its time: the paper's Table 21 times MLN-D with the 80 refits that give its errors.


# %%
def fit_row(name, outcome):
    """Describe the fit that came back when the class `name` was asked for."""
    fit = outcome.fit
    fitted = fit.model.split("+")  # stages that ended at different models give a name like dm+pooled
    has_aic = name in fitted and "per-area" not in fitted and fit.posterior is None
    return {
        "name": name,
        "asked": Subject.MODELS[name].label,
        "fitted": " and ".join(Subject.MODEL_LABELS[model] for model in fitted),
        "as_asked": "Yes" if outcome.as_asked else "No",
        "loglik": fit.loglik,
        "parameters": len(fit.terms),
        "aic": 2 * len(fit.terms) - 2 * fit.loglik if has_aic else np.nan,
    }


# %%
rows = [fit_row(name, outcome) | {"seconds": seconds[name]} for name, outcome in outcomes.items()]
if subject.has_replicates:
    start = time.perf_counter()
    with_refits = fit_row("mln-d", subject.fit("mln-d", replicates=True))
    rows.append(with_refits | {"asked": "MLN-D with its refits", "aic": np.nan, "seconds": time.perf_counter() - start})
summary = pd.DataFrame(rows)
summary["behind"] = summary["aic"] - summary["aic"].min()
columns = {
    "asked": "Asked for",
    "fitted": "Fitted",
    "as_asked": "As asked",
    "loglik": ("Log-likelihood", ",.1f"),
    "parameters": ("Parameters", COUNT),
    "aic": ("AIC", ",.1f"),
    "behind": ("Over the lowest", ",.1f"),
    "seconds": ("Seconds", ".2f"),
}
page.table(summary, columns, "The fits")

# %% [markdown]
# AIC takes the scaled counts for true binomial counts, and a few odd areas can decide it. The second measure has an
# error that comes from the areas themselves. They are dealt into five folds, in order of sample size. Each area is
# scored by its log-likelihood $\ell_j$ at the parameters fitted to the *other* four folds. Over $J$ areas, a rival's
# *gain* on MLN-D, and the gain's standard error, are
#
# $$G = \sum_j d_j, \qquad \operatorname{se}(G) = \sqrt{J} \operatorname{sd}(d_j), \qquad
# d_j = \ell_j^{\text{rival}} - \ell_j^{\text{MLN-D}}$$
#
# The rivals are MLN-F, DM, and the class with the lowest AIC if that is another.


# %%
def against_mln_d(aic, scores):
    """Return each rival's lead over MLN-D, in AIC and in the held-out `scores` (areas, classes)."""
    gains = scores.drop(columns="mln-d").sub(scores["mln-d"], axis=0)
    leads = {"aic": aic["mln-d"] - aic[gains.columns], "gain": gains.sum(), "se": len(gains) ** 0.5 * gains.std()}
    return pd.DataFrame(leads).rename(index=Subject.MODEL_LABELS).rename_axis("rival").reset_index()


# %%
FOLDS = 5
folds = subject.areas["n"].rank(method="first").to_numpy(dtype=int) % FOLDS
aic = summary.dropna(subset="aic").set_index("name")["aic"]
held_scores, fold_outcomes = {}, {}
if "mln-d" in aic:
    for name in ("mln-d", "mln-f", "dm", aic.idxmin()):
        if name in aic and name not in held_scores and Subject.MODELS[name].likelihood:
            held_scores[name], fold_outcomes[name] = subject.held_out(name, folds)
leads = against_mln_d(aic, pd.DataFrame(held_scores)) if len(held_scores) > 1 else pd.DataFrame()
columns = {
    "rival": "Rival",
    "aic": ("Lead in AIC", "+,.1f"),
    "gain": ("Held-out gain, G", "+,.1f"),
    "se": ("Its standard error", ",.1f"),
}
page.table(leads, columns, "Rivals against MLN-D", empty="None could be compared.")


# %%
def term_names(outcome):
    """Return the stage and name of each of a fit's parameters."""
    return [(term.stage, term.term) for term in outcome.fit.terms]


for name, by_fold in fold_outcomes.items():
    changed = sum(term_names(outcome) != term_names(outcomes[name]) for outcome in by_fold.values())
    if changed:
        template = "{label} fell back on other terms in {changed} of {folds} folds, and is scored with those."
        page.say(template, label=Subject.MODELS[name].label, changed=changed, folds=FOLDS)

# %% [markdown]
# Here is one area's held-out score under MLN-D, worked out: the integral $g(m, y)$ at each stage, on a plain grid, at
# parameters that never saw the area.

# %% tags=["worked"]
if "mln-d" not in held_scores:
    held_scores["mln-d"], fold_outcomes["mln-d"] = subject.held_out("mln-d", folds)
without_area = fold_outcomes["mln-d"][folds[area]]
z, spacing = np.linspace(-10, 10, 20_001, retstep=True)
by_hand = 0.0
for stage, rung in enumerate(without_area.rungs):
    m, y = counts[stage, area], counts[stage + 1, area]
    beta = rung.fit.estimates
    if rung.fit.model == "mln-d":
        linear = beta["intercept"] + sum(beta[name] * x[area] for name, x in subject.columns(rung.covariates).items())
        p = special.expit(linear + beta["sd"] * z)
        by_hand += special.logsumexp(special.xlogy(y, p) + special.xlog1py(m - y, -p), b=stats.norm.pdf(z) * spacing)
    elif rung.fit.model == "pooled":
        by_hand += y * np.log(beta["rate"]) + (m - y) * np.log(1 - beta["rate"])
    else:  # each area's own Jeffreys rate
        by_hand += special.betaln(y + 0.5, m - y + 0.5) - special.betaln(0.5, 0.5)
assert np.isclose(by_hand, held_scores["mln-d"][area], atol=0.01)
page.say("{place} scores {score:.3f}.", place=subject.areas["geo_name"][area], score=by_hand)

# %% [markdown]
# ## When there is nothing to model
#
# If a stage's outcome is almost never seen, the paper falls back on the Jeffreys rate, $(y + 1/2) / (m + 1)$. Its
# appendix applies that to each area, and its summary to all areas pooled. The default is to pool.
# See what each would give the areas of this group that have no illiterate respondent: per area, a place with no LEP
# respondent is 50% illiterate.

# %%
columns = {
    "form": "Form",
    "areas": ("Areas", COUNT),
    "median": ("Median rate", ".1%"),
    "highest": ("Highest", ".1%"),
    "passing": ("Over the national rate", COUNT),
}
forms = subject.jeffreys_forms()
page.table(forms, columns, "Two readings of the fallback")

# %% [markdown]
# ## Finding
#
# AIC prefers one of two classes if it leads by more than 4, and the held-out areas do if $G$ is more than two standard
# errors from 0, and over 0.1 in size. The correlations are tested at 5%. A class of areas is named if, for either count
# and under any of the three fits, its gap is over two standard errors or over half of its direct total.


# %%
def preferred(rival, lead, margin):
    """Name the class that is ahead by more than `margin`, if either is. `lead` is the rival's over MLN-D."""
    if lead > margin:
        return rival
    if lead < -margin:
        return "MLN-D"
    return None


def class_findings(summary, leads):
    """Judge each rival against MLN-D, by both measures."""
    ranked = summary.dropna(subset="aic").sort_values("aic")
    if len(ranked) < 2:
        yield "The classes cannot be compared.", "Fewer than two of them have an AIC for this group."
        return
    first, second = ranked.iloc[0], ranked.iloc[1]
    lead = second["aic"] - first["aic"]
    if lead > 4:
        verdict = f"{first['asked']} has the lowest AIC."
    else:
        verdict = f"{first['asked']} has the lowest AIC, but no clear lead."
    yield verdict, f"The next is {second['asked']}, {lead:,.1f} higher."
    for row in leads.itertuples():
        by_aic = preferred(row.rival, row.aic, margin=4)
        # A hair's gain with next to no error is two fits of the same model.
        by_areas = preferred(row.rival, row.gain, margin=max(2 * row.se, 0.1))
        if by_aic and by_areas:
            verdict = f"both measures prefer {by_aic}" if by_aic == by_areas else "the two measures disagree"
        elif by_aic:
            verdict = f"AIC prefers {by_aic}, but the held-out areas do not settle it"
        elif by_areas:
            verdict = f"the held-out areas prefer {by_areas}, but AIC does not settle it"
        else:
            verdict = "neither measure tells them apart"
        direction = "lower" if row.aic > 0 else "higher"
        evidence = (
            f"Its AIC is {abs(row.aic):,.1f} {direction} than MLN-D's, and its "
            f"held-out gain is {row.gain:+z,.1f}, with a standard error of {row.se:,.1f}."
        )
        yield f"{row.rival} against MLN-D: {verdict}.", evidence


# %%
def correlation_finding(test):
    """Read the likelihood-ratio test of MLN-F against MLN-D."""
    if not test:
        return "The correlations of MLN-F are not testable here.", "It could not be fitted."
    verdict = "supported" if test["lr_p_value"] < 0.05 else "not supported"
    evidence = f"The statistic is {test['lr_statistic']:.1f}, and its p-value {test['lr_p_value']:.2g}."
    return f"The correlations of MLN-F are {verdict} by the likelihood-ratio test.", evidence


def prior_findings(shifts):
    """Set the prior's largest shift in each estimate against the seed's."""
    for label, rows in shifts.groupby("estimate", sort=False):
        largest = rows.set_index("change")["largest"]
        prior, seed = largest["Prior"], largest["Seed"]
        verdict = "matters" if prior > max(0.1, 2 * seed) else "is not shown to matter"
        evidence = f"Its largest shift is {prior:.2f} standard errors, and the seed's is {seed:.2f}."
        yield f"{label}: the choice of prior {verdict}.", evidence


# %%
findings = [*class_findings(summary, leads), correlation_finding(test), *subject.gap_findings(by_size)]
if testable:
    findings += prior_findings(shifts)
page.findings(findings)

# %% [markdown]
# **The paper's finding.** DM overestimated the smallest areas more than MLN-D did (Table 5). The correlations were
# significant at 5% in five of nine large groups, and strongly so in two (Table 6). Bayesian and maximum-likelihood
# predictions were nearly the same (Table 22), and one chain took up to 3.5 hours (Table 21).
#
# ## References
#
# Slud, E., Franco, C., Hall, A. and Kang, J. (2022). *Statistical Methodology (2021) for Voting Rights Act,
# Section 203 Determinations*. US Census Bureau, Research Report Series, Statistics 2022-06.

# %%
page.versions()
