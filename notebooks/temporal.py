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
# # When does the past help, and by how much?
#
# A place that had many limited-English citizens five years ago probably has many now. The official method borrows
# strength from other places and never from earlier surveys: its authors set that aside as too hard to compute. This
# notebook fits the temporal model of Franco (section 2), tests the simpler models that she contrasts with it, and
# forecasts the next period.

# %% tags=["parameters"]
run_dir = ""  # the latest period's run; if empty, three periods of the synthetic nation are estimated now
earlier_dirs = []  # the other periods' runs
lmg = "vietnamese"
draws = 400  # in each of four chains
restricted = True  # also fit the other structures
baseline = False  # also fit baseline-category logits
covariates = True  # use two covariates from the same survey, and compare with a fit that has none

# %%
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import seaborn as sns
from scipy.special import expit

import vra_lib
from vra_lib.workbench import COLOURS, COUNT, History, joined, listed, margin, page, plural

if run_dir:
    runs = [vra_lib.load(folder) for folder in [*earlier_dirs, run_dir]]
else:
    with TemporaryDirectory() as folder:
        runs = [vra_lib.run(*vra_lib.simulate(folder, period=period), lmg=lmg) for period in (1, 2, 3)]
history = History.of(runs, lmg)
seed = runs[-1].info["seed"]
rng = np.random.default_rng(seed)
page.banner(runs[-1])
page.say("The group is {name}, in {areas}.", name=history.group.name, areas=plural(len(history.areas), "area"))
page.bullets(history.cautions)
page.stop_if_thin(history.thinness)

# %% [markdown]
# ## The data
#
# Each adult is in one of four categories: not a citizen; a citizen who speaks English well; limited-English and
# literate; or limited-English and illiterate. An area's counts are its direct shares times their *effective* sample
# size (eq. 2). That is Kish's size, which allows for unequal weights, lowered for the likeness of people in one
# household. An area with no respondent in a period has counts of zero.
#
# The model's areas must be sampled apart, and be the same in every period. Counties that share a PUMA share its
# respondents, and would make areas seem alike. So in runs with a crosswalk the areas are PUMAs, merged if they were
# redrawn, and counties get their part afterwards.

# %%
effective = history.panel.counts.sum(axis=1)
periods = {"period": history.labels, "areas": (effective > 0).sum(axis=1), "effective": effective.sum(axis=1)}
columns = {"areas": ("Areas sampled", COUNT), "n": ("Respondents", COUNT), "effective": ("Effective", COUNT)}
rows = pd.DataFrame(periods).assign(n=np.nansum(history.estimates("n"), axis=1))
page.table(rows, {"period": "Period", **columns}, "The periods")

# %% [markdown]
# ## The model
#
# The counts are multinomial (eq. 4). Their chances come from three conditional rates, of citizenship, limited English
# and illiteracy (eq. 7). In area $i$ and period $t$, the rates' logits are
#
# $$\eta_{it} = B_t x_{it} + u_{it}, \qquad u_{it} = A u_{i,t-1} + \epsilon_{it}, \qquad
# \epsilon_{it} \sim N(0, \Sigma).$$
#
# The covariates $x$ are the area's shares of adults with no college and with another language at home. The transition
# matrix $A$ is the memory: with $A = 0$, each period is a separate MLN-F.
#
# The paper does not say how the effects start. Here $u_{i1}$ is normal with mean zero and a covariance of its own.
# Stationarity is not imposed. Each entry of $A$ has a normal prior with sd 0.5, which favours it mildly.

# %%
sampler = history.sampler(covariates=covariates)
names = list(History.STRUCTURES) if restricted else ["var", "no-time"]
if restricted and len(runs) == 2:
    names.remove("var-by-period")  # with one transition, it is the temporal model itself
fits = {name: sampler.fit(name, draws=draws, seed=seed) for name in names}
if baseline:
    fits["baseline"] = history.sampler("baseline", covariates=covariates).fit("var", draws=draws, seed=seed)
if restricted and covariates and history.has_covariates:
    fits["bare"] = history.sampler(covariates=False).fit("var", draws=draws, seed=seed)

# %%
LABELS = {
    "var": "Temporal",
    "var-by-period": "A transition matrix for each period",
    "independent": "Independent AR(1) by category",
    "shared": "One shared effect",
    "no-time": "No time",
    "baseline": "Temporal, with baseline logits (eq. 5)",
    "bare": "Temporal, without covariates",
}
columns = {"draws": ("Draws", COUNT), "r_hat": ("Largest R-hat", ".3f"), "min_ess": ("Fewest effective draws", COUNT)}
columns |= {"divergences": ("Divergences", COUNT), "steps": ("Steps a draw", ".0f"), "seconds": ("Seconds", ".0f")}
page.table(history.sampling(fits).replace({"fit": LABELS}), {"fit": "Model", **columns}, "How the chains behaved")
unconverged = [LABELS[name] for name, fit in fits.items() if not fit.converged]
page.bullets(f"{label}: did not converge, and is left out below." for label in unconverged)
fits = {name: fit for name, fit in fits.items() if fit.converged}
page.stop_unless({"var", "no-time"} <= set(fits), "The comparison needs the temporal and no-time fits. Try more draws.")

# %% [markdown]
# Read a row of $A$ as "this stage's effect now, from each stage's effect a period ago". A diagonal entry near 1 is a
# long memory. Each estimate has its posterior sd beside it.

# %%
full, stages = fits["var"], {"cit": "CIT", "lep": "LEP", "ill": "ILL"}
dynamics = history.dynamics(full).replace({"stage": stages})


def entries(kind):
    """Return columns for one matrix's entries and their sds."""
    ends = {"": f"{kind.title()} {{}}", "_sd": "sd"}
    return {f"{kind}_{s}{end}": (text.format(name), ".2f") for s, name in stages.items() for end, text in ends.items()}


page.table(dynamics, {"stage": "Stage", **entries("from")}, "The transition matrix")
page.table(
    dynamics, {"stage": "Stage", "sd": ("Size (sd)", ".2f"), **entries("with")}, "Innovations and their correlations"
)
page.say("The probability that this process is stationary is {chance:.0%}.", chance=full.stationary)

# %% [markdown]
# ## Do the simpler models' assumptions hold?
#
# Earlier models gave every category the same effect (Molina et al., 2007), or independent effects that each follow
# their own past (López-Vizcaíno et al., 2015). The full model contains both, so it can test them. Each assumption holds
# some parameters at zero. If their posterior has mean $m$ and covariance $V$, Wald's statistic is
#
# $$W = m^\top V^{-1} m,$$
#
# which is referred to a chi-square. A p-value under 0.05 rejects the assumption. A larger one does not confirm it.

# %%
tests = history.assumption_tests(full)
columns = {"df": ("Constraints", COUNT), "statistic": ("Wald statistic", ",.1f"), "p_value": ("p-value", ".4f")}
page.table(tests, {"assumption": "Assumption", **columns}, "Tests within the full model")

# %% [markdown]
# The first row holds all nine entries of $A$ at zero.

# %% tags=["worked"]
entries_drawn = full.transition[:, 0].reshape(-1, 9)
centre, spread = entries_drawn.mean(axis=0), np.cov(entries_drawn.T)
wald = centre @ np.linalg.inv(spread) @ centre
assert np.isclose(wald, tests["statistic"][0])
page.say("From {draws:,} draws of the matrix, the statistic is {wald:,.1f}.", draws=len(entries_drawn), wald=wald)

# %% [markdown]
# A second route scores each model by its maximum log-likelihood, less its number of parameters, as Akaike does. The
# area effects are integrated out by importance sampling, whose error in a difference is a few tenths. A model that is
# behind by more than twice the standard error, which is taken over areas, fits clearly worse.

# %%
ranked = history.rank({name: fit for name, fit in fits.items() if name != "bare"}, rng)
ranking = ranked.sort_values("behind").replace({"structure": LABELS})
columns = {"loglik": ("Maximum log-likelihood", ",.1f"), "parameters": ("Parameters", COUNT)}
columns |= {"behind": ("Behind the best", ",.1f"), "behind_se": ("Standard error", ",.1f")}
page.table(ranking, {"structure": "Model", **columns}, "The models, best first")

# %% [markdown]
# One shared effect makes every correlation 1. That is the edge of what the full model allows, where Wald's test does
# not apply. So this assumption is tested by the two log-likelihoods $\ell$ above:
#
# $$G = 2 \, (\ell_\text{full} - \ell_\text{shared}).$$
#
# It is referred to a chi-square on the number of parameters that sharing saves, which at an edge is only a guide. Here
# the effect is shared by the logits of the three conditional rates.

# %%
shared = history.shared_effect_test(ranked)
columns = {"df": ("Constraints", COUNT), "statistic": ("G", ",.1f"), "p_value": ("p-value", ".4f")}
page.table(
    shared, {"assumption": "Assumption", **columns}, "The test of a shared effect", empty="It has no fit to test."
)
tests = pd.concat([tests, shared], ignore_index=True) if len(shared) else tests

# %% [markdown]
# ## Three areas
#
# These have small, middling and large samples. The more respondents, the more the model should heed the dots.

# %%
typical = np.nan_to_num(history.estimates("n")).mean(axis=0)
shown = np.argsort(typical)[(np.array([0.5, 0.8, 0.98]) * (len(typical) - 1)).astype(int)]
titles = [f"{history.areas['geo_name'].iloc[i].split(',')[0]}\n{typical[i]:,.0f} respondents a period" for i in shown]
history.draw_paths(full, shown, titles, rng)

# %% [markdown]
# ## How much does the past help?
#
# The target is the last period's limited-English citizens, as a share of the group's adults. The fair rival is the
# same model with $A = 0$, in which an area learns nothing from its past. With real data the truth is unknown, so the
# two can be compared only by their own posterior standard deviations.
#
# An area's share $\theta_i$ is the product of its first two rates, and its estimate $\hat{\theta}_i$ is the posterior
# mean. Over a class of $m$ areas, the table gives
#
# $$\sqrt{\frac{1}{m} \sum_i e_i^2},$$
#
# where $e_i$ is $\hat{\theta}_i - \theta_i$ if the truth is known, and otherwise the posterior sd. A change is *clear*
# if the areas' differences in $e_i^2$ pass a paired $t$ test at the 5% level, which the classes share among them. The
# test takes areas to be independent, and so leaves out the luck that they have in common.

# %%
last = history.last_period(fits, by_unit=True)
methods = {"no-time": ("Last period alone", "mln-f"), "var": ("Temporal", "temporal")}
if "truth" in last:
    methods = {"direct": ("Direct", "direct"), "run": ("The run's method", "model"), **methods}
    scored = last[last["truth"].notna()]  # an area with no adult of the group has no share
    measure, errors = "Root mean squared error", scored[list(methods)].sub(scored["truth"], axis=0)
else:
    scored = last
    measure, errors = "Posterior sd", pd.DataFrame({name: last[f"{name}_sd"] for name in methods})


def is_clear(errors, rival, tests=1):
    """Say whether the temporal model's squared errors differ from a rival's by more than chance."""
    gaps = (errors["var"] ** 2 - errors[rival] ** 2).dropna()
    return bool(abs(gaps.mean()) > margin(gaps.sem(), len(gaps), tests))


def scored_by_size(errors, sizes):
    """Return the root mean squares, with the change that the past makes and whether it is clear."""
    scores = History.root_mean_squares(errors, sizes)
    clear = [is_clear(errors[sizes == size], "no-time", len(scores) - 1) for size in scores["size"][:-1]]
    clear.append(is_clear(errors[sizes != History.UNSAMPLED], "no-time"))
    return scores.assign(change=scores["var"] / scores["no-time"] - 1, clear=clear)


# %%
scores = scored_by_size(errors, scored["size"])
history.draw_by_size(scores, methods, measure)
columns = {name: (label, ".2%") for name, (label, _) in methods.items()}
columns = {"size": "Respondents", "areas": ("Areas", COUNT), **columns, "change": ("Change from the past", "+.0%")}
verdicts = np.where(scores["clear"], "Yes", "No")
page.table(scores.assign(clear=verdicts), columns | {"clear": "Clear"}, f"{measure} of the LEP share")

# %% [markdown]
# Here is the temporal model's entry for the class with the most areas, from the posterior draws of the logits.

# %% tags=["worked"]
biggest = scores.iloc[:-1].nlargest(1, "areas").iloc[0]
members = scored.index[scored["size"] == biggest["size"]]
citizen, limited, _ = expit(full.logits[:, -1][..., members]).transpose(1, 0, 2)  # each is (draws, areas)
shares = citizen * limited
misses = shares.mean(axis=0) - last["truth"][members] if "truth" in last else shares.std(axis=0)
by_hand = np.sqrt(np.mean(misses**2))
assert np.isclose(by_hand, biggest["var"])
page.say(
    "Class {size} has {areas}, and its entry is {value:.2%}.",
    size=biggest["size"],
    areas=plural(len(members), "area"),
    value=by_hand,
)

# %% [markdown]
# If the runs had a crosswalk, the places below are counties. Each gets the part of its areas' counts that the latest
# run gave it, and its sd includes the doubt about that part.

# %%
places = history.last_period(fits)
columns = {"geo_id": "Code", "geo_name": "Area", "n": ("Respondents", COUNT), "direct": ("Direct", ".1%")}
columns |= {"no-time": ("Last period alone", ".1%"), "var": ("Temporal", ".1%"), "var_sd": ("Its sd", ".1%")}
page.table(places.sort_values("n", ascending=False), columns, "LEP share of adults in the last period", limit=100)

# %% [markdown]
# ## A warning about the covariates
#
# Franco warns against covariates from the survey that gives the response, as these are, and as the official method's
# are. The model takes them as exact, and as independent of the response's sampling error. Neither is so.
#
# First, they have sampling error. A share $x_i$ of $N_i$ respondents has a variance of about $x_i (1 - x_i) / N_i$,
# and weights and households add to it. So at least this part of the covariate's spread over $m$ areas is *noise*:
#
# $$\lambda = \frac{\frac{1}{m} \sum_i x_i (1 - x_i) / (N_i - 1)}{\text{Var}(x)}.$$
#
# Noise flattens a slope by about that fraction. Second, the group's respondents are among the $N_i$. One more who is
# limited-English raises both the response and the share with another language, so the covariate seems to confirm
# what is only luck. The *overlap* is the group's part of all the area's adults. The finding calls either matter
# *large* from a tenth up, which is a rule of thumb and no test.


# %%
def noise_share(shares, respondents):
    """Return the part of a covariate's variance between areas that simple random sampling alone would give."""
    enough = respondents > 1
    return min((shares * (1 - shares) / (respondents - 1))[enough].mean() / shares[enough].var(), 1)


everyone, meanings = history.everyone[-1], {"no_college": "no college", "other_language": "another language"}
noise = {label: noise_share(everyone[name], everyone["n"]) for name, label in meanings.items() if name in everyone}
noise = noise if covariates else {}
overlap = (history.estimates("vot")[-1] / everyone["adults"]).dropna()
if noise:
    with page.drawing("The number of areas by the group's part of their adults, with a tenth marked.", height=2.6) as (
        ax,
    ):
        sns.histplot(x=100 * overlap, bins=30, color=COLOURS["temporal"], ax=ax)
        ax.axvline(10, **page.guide(label="A tenth"))
        ax.set(xlabel="Overlap in the last period (% of adults)", ylabel="Areas")

# %% [markdown]
# Her remedy is to borrow from the past instead. So the finding sets the temporal model beside one with no covariates.
# Their likelihoods cannot choose between them, since shared luck improves a fit. Use `covariates=false` to do without
# them on the whole page.
#
# ## The next period
#
# The forecast takes each area's effects one step on, and draws its counts. The number of adults varies as it did
# between the earlier periods. Covariates and other citizens stay as they were, and so do the determinations of states
# and tribal areas. So it cannot foresee a new wave of arrivals.

# %%
ahead = history.forecast(full, rng).sort_values("p_covered", ascending=False)
ahead["now"] = np.where(ahead["covered_before"] == 1, "Yes", "No")
columns = {"geo_id": "Code", "geo_name": "Area", "now": "Covered now", "lep_before": ("LEP now", COUNT)}
columns |= {"lep": ("LEP next", COUNT), "lep_low": ("90% from", COUNT), "lep_high": ("to", COUNT)}
columns |= {"lep_prop": ("Share of citizens", ".1%"), "p_covered": ("Chance of coverage", ".0%")}
page.table(ahead, columns, "The forecast, likeliest first", limit=100)

# %% [markdown]
# ## Finding


# %%
def answer(scores, measure, has_truth=True):
    """Say what the past does over all sampled areas."""
    overall, subject = scores.iloc[-1], f"the {measure.lower()} of the LEP share"
    if overall["clear"]:
        verb = "cuts" if overall["change"] < 0 else "raises"
        text = f"Over all sampled areas, the past {verb} {subject} by {abs(overall['change']):.1%}."
    else:
        text = (
            f"Over all sampled areas, the past changes {subject} by {overall['change']:+.1%}, which is within chance."
        )
    if not has_truth:
        text += " That is the models' own account, and no test of their accuracy."
    return text


def class_finding(scores):
    """Name every class of sample size with a clear change, and the largest of the other changes."""
    classes = scores.iloc[:-1]
    who = classes["size"].astype(str).replace(History.UNSAMPLED, "no")
    named = who + classes["change"].map(" respondents ({:+.0%})".format)
    clear, falls = classes["clear"], classes["change"] < 0
    kinds = {"helps": clear & falls, "hurts": clear & ~falls}
    found = [f"It clearly {verb} in areas with {joined(named[rows])}." for verb, rows in kinds.items() if rows.any()]
    found = found or ["No class of sample size shows a clear change."]
    if not clear.all():
        largest = classes["change"][~clear].abs().idxmax()
        found.append(f"The largest change within chance is in areas with {named[largest]}.")
    return " ".join(found)


def rival_findings(errors, rivals):
    """Set the temporal model beside each other method, over the areas that both estimate."""
    for name, label in rivals.items():
        both = errors[["var", name]].dropna()
        change = np.sqrt((both["var"] ** 2).mean() / (both[name] ** 2).mean()) - 1
        verdict = ("clearly less" if change < 0 else "clearly more") if is_clear(both, name) else "within chance"
        yield f"Against {label}, the temporal model's error differs by {change:+.1%}: {verdict}."


# %%
def assumption_finding(tests):
    """Say which assumptions the data reject, and which they do not."""
    named, rejected = "that " + tests["assumption"].str.lower(), tests["p_value"] < 0.05
    kinds = {"Assumptions that the data reject": named[rejected], "Assumptions not rejected": named[~rejected]}
    return " ".join(f"{kind}: {'; '.join(names)}." for kind, names in kinds.items() if len(names))


def ranking_finding(ranking, unconverged):
    """Say which model scores best, which are clearly worse, and which could not be scored."""
    ranking = ranking.sort_values("behind")
    named = "\N{LEFT DOUBLE QUOTATION MARK}" + ranking["structure"] + "\N{RIGHT DOUBLE QUOTATION MARK}"
    worse = ranking["behind"] > 2 * ranking["behind_se"]
    kinds = {"Not clearly behind it": named[~worse].iloc[1:], "Clearly worse": named[worse]}
    kinds["Left out, as they did not converge"] = unconverged
    text = f"The best score is that of {named.iloc[0]}."
    text += "".join(f" {kind}: {joined(names)}." for kind, names in kinds.items() if len(names))
    if worse[ranking["structure"] == LABELS["var"]].any():
        text += " So the estimates and the forecast above come from a model that another beats."
    return text


def stationarity_finding(chance):
    """Say whether the effects settle, if the posterior is 95% sure either way."""
    if chance < 0.05:
        verdict = "differences between areas tend to grow, so do not carry the forecast further"
    else:
        verdict = "an area's effect fades with time" if chance > 0.95 else "the data do not settle whether effects fade"
    return f"The process is stationary with probability {chance:.0%}: {verdict}."


def forecast_finding(ahead):
    """Give the expected number of covered areas, and count those that are likely to change or are in doubt."""
    now, chance = ahead["covered_before"] == 1, ahead["p_covered"]
    text = f"The next period is expected to have {chance.sum():.1f} covered areas, against {now.sum():,} now."
    for verb, rows in {"gain": ~now & (chance > 0.5), "lose": now & (chance < 0.5)}.items():
        if rows.any():
            text += f" More likely than not to {verb} coverage: {listed(ahead['geo_name'][rows], separator='; ')}."
    return f"{text} The chance is from 10% to 90% in {plural(chance.between(0.1, 0.9).sum(), 'area')}."


# %%
def covariate_finding(noise, overlap, last):
    """Say how noisy the covariates are, how far they overlap the response, and what leaving them out changes."""
    if not noise:
        return "The model has no covariates, so it borrows nothing from the same survey's other answers."
    parts = (f"{share:.0%} for {name}{' (large)' if share >= 0.1 else ''}" for name, share in noise.items())
    large = (overlap >= 0.1).sum()
    text = f"Of a covariate's spread, sampling noise is at least {joined(parts)}. The overlap is large in "
    text += f"{large:,} of {plural(len(overlap), 'area')}"
    text += ", whose errors may be understated." if large else "."
    if "bare" in last:
        moves = ((last["bare"] - last["var"]) / last["var_sd"]).abs()
        text += f" Without covariates, an estimate moves by a median of {moves.median():.2f} posterior sds, and "
        text += f"by over 2 in {plural((moves > 2).sum(), 'area')}."
    return text


# %%
rivals = {"direct": "direct estimates", "run": "the run's method"} if "truth" in last else {}
if rivals and "bare" in fits:
    rivals["bare"], errors["bare"] = "itself without covariates", scored["bare"] - scored["truth"]
page.say("**{lead}**", lead=answer(scores, measure, has_truth="truth" in last))
page.bullets(
    [
        class_finding(scores),
        *rival_findings(errors, rivals),
        assumption_finding(tests),
        ranking_finding(ranking, unconverged),
        covariate_finding(noise, overlap, last),
        stationarity_finding(full.stationary),
        forecast_finding(ahead),
    ]
)

# %% [markdown]
# **The paper's position.** Franco reports that the model worked with four categories in preliminary work, that the
# conditional rates behaved better than baseline logits, and that independence is unlikely to hold. She gives no
# figures.
#
# ## References
#
# Franco, C. *Multinomial Logit Normal Temporal Model*. Undated note. It is the source for the two earlier models.
#
# Slud, E., Franco, C., Hall, A. and Kang, J. (2022). *Statistical Methodology (2021) for Voting Rights Act,
# Section 203 Determinations*. US Census Bureau, Research Report Series, Statistics 2022-06.

# %%
page.versions("nutpie")
