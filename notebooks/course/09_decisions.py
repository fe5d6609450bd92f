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
# # 9. What is the chance that Fenwick County is truly covered?
#
# The county clerk of [lesson 1](01_the_law.ipynb) does not want a standard error. She wants to know whether to
# translate the ballots. The Bureau answers by putting its estimates into the statute as though they were the truth, and
# the answer is a plain yes or no. That hides a great deal. A yes for Marlow County and a yes for Fenwick County are not
# equally sure.
#
# In this lesson we compute the probability that a place's *true* counts meet the statute. We shall call it the
# *probability of coverage*. As before, we consider only whether a place qualifies in its own right. The probability has
# no legal force. But it tells an official how close the call was, and it tells us how many mistakes to expect. On the
# way we assemble the remaining ideas of this project's calibrated method.

# %%
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import optimize, stats
from scipy.special import expit, softmax

import vra_lib
from vra_lib import models

# world.py and page.py lie beside the lessons. These two lines find them from any working folder.
package = Path(vra_lib.__file__).parent
sys.path += [str(package.parent / "notebooks/course"), str(package / "_bundled/notebooks/course")]
import world
from page import COLOURS, GUIDE, say, show, table, versions

# %% [markdown]
# ## Errors at a threshold
#
# Start with one test. Suppose that the estimate of a place's LEP share is normal about the true share $s$, with
# standard error $\epsilon$. Write $\Phi(x)$ for the chance that a standard normal variable is below $x$, which is
# called its *distribution function*. Then the chance that the estimate falls on the wrong side of 5% is
#
# $$
# \Pr(\text{wrong}) = \Phi\!\left( -\frac{\lvert s - 0.05 \rvert}{\epsilon} \right).
# $$

# %%
share = np.linspace(0, 10, 401)
fig, ax = plt.subplots(figsize=(8.6, 3))
for error, style in [(2, "-"), (1, "--"), (0.25, ":")]:
    ax.plot(share, 100 * stats.norm.cdf(-abs(share - 5) / error), style, color="black", label=str(error))
ax.set(xlabel="True LEP share (%)", ylabel="Chance of a wrong answer (%)")
ax.legend(title="Standard error (points)")
show(
    fig,
    "The chance of a wrong answer peaks at 50% at the threshold for every standard error. A smaller error only "
    "makes the peak narrower.",
)

# %% [markdown]
# A better estimate makes the tent narrower, but never lower. A place right on the threshold is a coin toss for any
# survey. If the places' true shares have density $f$ near the threshold, the area under the tent gives the expected
# fraction of wrong answers:
#
# $$
# \int \Phi\!\left( -\frac{\lvert s - 0.05 \rvert}{\epsilon} \right) f(s)\, ds \approx \sqrt{\frac{2}{\pi}}\;
# \epsilon\, f(0.05).
# $$
#
# The constant is the area under $\Phi(-\lvert x \rvert)$, which is the average distance of a standard normal variable
# from zero. To halve the mistakes we must halve the error, which takes four times the sample. So mistakes are here to
# stay, and the useful thing is to know where they are likely to be.

# %% [markdown]
# ## The plan
#
# Let $Q$ be the rule of lesson 1, which gives 1 if a set of counts passes both tests. We want
#
# $$
# P = \Pr\big( Q(N^L, N^I, B) = 1 \mid \text{the survey} \big).
# $$
#
# The two tests share the count $N^L$, and small counts are far from normal, so there is no tidy formula. But if we can
# *draw* plausible values of the true counts, we need only apply the statute to each draw and take the average:
#
# $$
# P \approx \frac{1}{S} \sum_{s=1}^{S} Q\big(N^{L(s)}, N^{I(s)}, B\big).
# $$
#
# The draws must include every source of error in the table of [lesson 7](07_errors.ipynb). We build them in four steps:
# the parameters, the rates, the number of adults, and the people themselves.
#
# First, one observation. We do not need to predict the respondents, for we know their answers. If a place has $n^A$
# respondents in count $A$, then
#
# $$
# N^A = n^A + U^A ,
# $$
#
# and only the number $U^A$ of *unsampled* people is uncertain. A respondent of weight $w$ stands for $w - 1$ of those.
# So we use weights of $w - 1$, and give each stage its effective counts by the short cut of [lesson
# 8](08_smoothing_variances.ipynb).

# %%
COUNTS = ["vot", "cit", "lep", "ill"]
covariate_of = {"cit": "foreign_born", "lep": "other_language", "ill": "no_college"}


def stage_data(areas, respondents, stage):
    """Return one stage's effective counts, and its standardised covariate."""
    outer, weights = COUNTS[COUNTS.index(stage) - 1], respondents["weight"] - 1
    totals, squares = world.totals(respondents, weights), world.totals(respondents, weights**2)
    trials = 1 + (totals[outer] ** 2 / squares[outer] - 1) / world.HOUSEHOLD_ALLOWANCE
    counts = pd.DataFrame({outer: trials, stage: trials * totals[stage] / totals[outer]}).fillna(0)
    return counts, stats.zscore(areas[covariate_of[stage]].to_numpy())


areas, respondents = world.areas()
rng = np.random.default_rng(9)

# %% [markdown]
# ## Step 1: the parameters
#
# With sparse data, maximum likelihood can end on a boundary, as we saw in lesson 6. If it says that $\sigma$ is zero,
# every place gets its synthetic rate with perfect confidence. Mild priors prevent that. We collect a stage's parameters
# in $\theta = (\beta_0, \beta_1, \log\sigma)$, and take
#
# $$
# \beta_0 \sim \text{Normal}(0, 3), \qquad \beta_1 \sim \text{Normal}(0, 0.5), \qquad \log\sigma \sim
# \text{Normal}(-0.5, 0.7).
# $$
#
# These are our choices for this lesson. The library borrows strength once more, and learns a group's priors from the
# other groups of its family. We have only the Tavi.
#
# With only three parameters we need no Markov chain. We find the posterior's peak $\hat\theta$ and the curvature $H$ of
# minus its logarithm there, and use Laplace's approximation, which replaces the posterior by the matching normal
# distribution. As in lesson 6, its second argument is a covariance matrix:
#
# $$
# \theta \mid y \;\approx\; \text{Normal}\big(\hat\theta,\; H^{-1}\big).
# $$


# %%
def curvature(function, point, step=0.02):
    """Return a function's matrix of second derivatives, by differences."""
    nudges = step * np.eye(len(point))
    corners = [(1, 1), (1, -1), (-1, 1), (-1, -1)]
    rows = [[sum(i * j * function(point + i * a + j * b) for i, j in corners) for a in nudges] for b in nudges]
    return np.array(rows) / (4 * step**2)


def draw_parameters(counts, covariate, draws=20):
    """Draw the intercept, slope and log sd from Laplace's approximation to their posterior."""
    stage = counts.columns[1]

    def loss(point):
        parameters = {(stage, "intercept"): point[0], (stage, "x"): point[1], (stage, "sd"): np.exp(point[2])}
        loglik = models.log_likelihood(counts, {stage: {"x": covariate}}, parameters=parameters).sum()
        return -loglik - stats.norm.logpdf(point, [0, 0, -0.5], [3, 0.5, 0.7]).sum()

    peak = optimize.minimize(loss, [0, 0, -0.5], bounds=[(-8, 8), (-3, 3), (-4, 1)], tol=1e-7).x
    return rng.multivariate_normal(peak, np.linalg.inv(curvature(loss, peak)), draws, method="cholesky")


# %% [markdown]
# ## Step 2: the rates
#
# Given the parameters, a place's score has the posterior of lesson 4:
#
# $$
# f(z \mid y, \theta) \propto e^{\ell(\beta_0 + \beta_1 x + \sigma z)}\, \phi(z).
# $$
#
# To draw from it we evaluate it on a grid, add it up to get its distribution function, and read that backwards at
# uniform random numbers. We make 50 draws for each of the 20 sets of parameters, which gives 1,000 in all.


# %%
def draw_rates(counts, covariate):
    """Return 1,000 draws of each place's rate, with a row for each place."""
    z, draws = np.linspace(-5, 5, 401), []
    trials, successes = counts.to_numpy().T[:, :, None]
    for intercept, slope, log_sd in draw_parameters(counts, covariate):
        logits = intercept + slope * covariate[:, None] + np.exp(log_sd) * z
        density = softmax(successes * logits - trials * np.logaddexp(0, logits) - z**2 / 2, axis=1)
        below = density.cumsum(axis=1) - density / 2
        draws.append([np.interp(rng.random(50), own, values) for own, values in zip(below, logits, strict=True)])
    return expit(np.hstack(draws))[:, rng.permutation(1000)]


rates = {stage: draw_rates(*stage_data(areas, respondents, stage)) for stage in covariate_of}

# %% [markdown]
# The mean of these draws should be close to the library's prediction from the same effective counts.

# %%
counts, covariate = stage_data(areas, respondents, "lep")
library_rates = models.fit_model(counts, {"lep": {"x": covariate}}).rates["lep"]
assert np.abs(rates["lep"].mean(axis=1) - library_rates).mean() < 0.01

# %% [markdown]
# ## Step 3: the number of adults
#
# The direct estimate $\hat U^V$ of the unsampled adults is a sum of *lumps*, one for each sampled household. A
# household's lump is the number of unsampled adults for whom it stands, which is the sum of its members' $w - 1$. Its
# own replicate variance is as noisy as any in lesson 8, so we use the simplest of GVFs, which makes the variance
# proportional to the total:
#
# $$
# \operatorname{Var}(\hat U^V) \approx k\, U^V, \qquad k = \frac{\sum_h z_h^2}{\sum_h z_h}.
# $$
#
# Here $z_h$ is household $h$'s lump, like the $z_h$ of lesson 2 and not a score, and the sums run over the whole
# country. This is the variance that we would have if the sample held a Poisson number $\hat U^V / k$ of lumps, each of
# size $k$. The *Poisson* distribution describes a count of rare, independent events. If its mean is $\lambda$, then so
# is its variance, and the chance of a count $c$ is proportional to $\lambda^c e^{-\lambda}$. Here $\lambda$ is
# $U^V / k$.
#
# Its natural partner is the *gamma* distribution, for positive numbers. With shape $r$ and rate $b$, a gamma has
# density proportional to $U^{r - 1} e^{-b U}$, mean $r / b$, and variance equal to its squared mean over $r$. (This
# rate is just the parameter's name, and is not one of our three.)
#
# We could draw from a gamma distribution about the direct estimate, with that variance. But our places are so small
# that it pays to borrow strength here too. Before seeing its sample, we expect a place to have $\mu B$ unsampled Tavi
# adults, where $\mu$ is the average ratio of those to the base. We give that guess a gamma prior with shape $r$ and
# rate $r / (\mu B)$. Multiplying it by the Poisson formula adds the exponents, as it did for the beta in lesson 3, so
# the posterior is another gamma:
#
# $$
# U^V \mid \hat U^V \sim \text{Gamma}\Big(\text{shape } r + \frac{\hat U^V}{k},\; \text{rate } \frac{r}{\mu B} +
# \frac{1}{k}\Big).
# $$
#
# The prior is worth $r$ lumps. It says that the places' ratios $U^V / B$ have variance $\mu^2 / r$. So we estimate $r$
# as $\mu^2$ over the variance of the ratios between places, after taking away the part of that variance that sampling
# would explain, which is $k \mu / B$.


# %%
def draw_adults(areas, respondents):
    """Return 1,000 draws of each place's unsampled adults."""
    lumps = (respondents["weight"] - 1).groupby(respondents["household"]).sum()
    k = (lumps**2).sum() / lumps.sum()
    unsampled, base = (areas["vot"] - areas["n"]).to_numpy()[:, None], areas[["base"]].to_numpy()
    mu = np.average(unsampled / base, weights=np.minimum(base, 1000))  # tiny places' ratios are mostly noise
    r = mu**2 / np.average((unsampled / base - mu) ** 2 - k * mu / base, weights=np.minimum(base, 1000))
    return rng.gamma(r + unsampled / k, 1 / (r / (mu * base) + 1 / k), (len(areas), 1000)).round().astype(int)


# %% [markdown]
# ## Step 4: the people
#
# Last, we pass the unsampled adults through the three sieves. If people were independent, each stage would keep a
# binomial number of those who reach it:
#
# $$
# U^C \sim \text{Binomial}(U^V, p^C), \qquad U^L \sim \text{Binomial}(U^C, p^L), \qquad U^I \sim \text{Binomial}(U^L,
# p^I).
# $$
#
# But the unsampled live in households too, which multiplies the variance by about the allowance $D$ of lesson 8. We get
# that by first jiggling the rate with a beta distribution. With $U$ trials and precision $\tau$, the beta-binomial's
# variance is the binomial's times $(\tau + U) / (\tau + 1)$, which equals $D$ when
#
# $$
# \tau = \frac{U - D}{D - 1}.
# $$
#
# This step gives whole people, so a draw can have no illiterate citizen at all.
#
# We have drawn the adults and the rates apart, which takes their errors for independent. Suppose that LEP households
# had much the heavier weights. Then a sample that held a few too many of them would overstate the adults *and* the
# rate, and the error of their product would be larger than we allow. The library measures that correlation across the
# replicates, and gives it to its draws. It also draws the base $B$, which we take as known.


# %%
def draw_counts(areas, respondents, rates):
    """Return draws of the four true counts, each with a row for each place."""
    drawn, allowance = [draw_adults(areas, respondents)], world.HOUSEHOLD_ALLOWANCE
    for rate in rates.values():
        precision = np.maximum((drawn[-1] - allowance) / (allowance - 1), 1)
        drawn.append(rng.binomial(drawn[-1], rng.beta(precision * rate, precision * (1 - rate))))
    known = world.totals(respondents)
    return {count: known[[count]].to_numpy() + rest for count, rest in zip(COUNTS, drawn, strict=True)}


draws = draw_counts(areas, respondents, rates)

# %% [markdown]
# ## The probability of coverage
#
# Now we apply the statute to every draw, with the rounding of lesson 1.


# %%
def tests(lep, ill, base):
    """Return whether counts pass the size test, and whether they pass the illiteracy test."""
    lep, ill = np.floor(lep + 0.5), np.floor(ill + 0.5)
    share, illiteracy = (np.floor(10_000 * a / np.maximum(b, 1) + 0.5) / 100 for a, b in [(lep, base), (ill, lep)])
    return (share > 5) | (lep > 10_000), illiteracy > 1.31


def qualifies(lep, ill, base):
    return np.logical_and(*tests(lep, ill, base))


size_test, illiteracy_test = tests(draws["lep"], draws["ill"], areas[["base"]].to_numpy())
chance = pd.Series((size_test & illiteracy_test).mean(axis=1), areas.index)

# %%
fig, axes = plt.subplots(1, 4, figsize=(8.6, 3.2))
for ax, name in zip(axes, world.NAMED, strict=True):
    row = areas.index.get_loc(name)
    colours = np.where(size_test[row] & illiteracy_test[row], COLOURS["calibrated"], "#bbbbbb")
    ax.scatter(draws["lep"][row], draws["ill"][row], s=5, c=colours, alpha=0.5, linewidth=0)
    ax.plot(*areas.loc[name, ["true_lep", "true_ill"]], "*", color=COLOURS["truth"], markersize=10)
    ax.axvline(min(0.05 * areas.loc[name, "base"], 10_000), **GUIDE)
    ax.set(title=f"{name}: {chance[name]:.0%}", xlabel="LEP citizens")
axes[0].set(ylabel="Illiterate LEP citizens")
show(
    fig,
    "Draws of the LEP and ILL counts for the four places, green where they qualify. Nearly all of Marlow's qualify. "
    "The other three clouds straddle their thresholds.",
)

# %% [markdown]
# Each dot is one way that the place might really be. The green ones qualify, and their share is the probability in the
# title. The star is the truth. Grey dots to the right of the dashed line have enough LEP citizens, and fail on
# illiteracy.
#
# Quill Lake's star lies at the edge of its cloud. Nearly all its citizens are Tavi, and step 3 has shrunk its number of
# adults toward places where few are. That is the bias against unusual places that we met in lesson 3, and one reason
# why the Bureau models tribal areas apart from counties. We keep them together only for simplicity. The library guards
# against the bias in its own step 3. Its prior is a mixture of many gammas, whose weights it learns, so a place that is
# like no other keeps its direct estimate. The same prior gives it an estimate for a place with no respondent at all.
#
# The same draws give intervals. An *equal-tailed* 90% interval runs from the 5% point of the draws to their 95% point:
#
# $$
# \Pr(N^L < \text{low}) \le 0.05, \qquad \Pr(N^L > \text{high}) \le 0.05 .
# $$
#
# It need not be symmetric about the estimate, and it cannot include a negative count.

# %%
low, high = np.quantile(draws["lep"], [0.05, 0.95], axis=1)
shown = {"LEP: low": low, "LEP: high": high, "True LEP": areas["true_lep"], "Size test": size_test.mean(axis=1)}
shown |= {"Illiteracy test": illiteracy_test.mean(axis=1), "Both": chance}
table(pd.DataFrame(shown).loc[world.NAMED], *[",.0f"] * 3, ".0%")
assert np.mean(draws["vot"][areas.index.get_loc("Quill Lake")]) < areas.loc["Quill Lake", "vot"]
assert 0.2 < chance["Fenwick County"] < 0.8 < chance["Marlow County"]
say(
    f"**So the chance that Fenwick County is truly covered is about {chance['Fenwick County']:.0%}.** We know from "
    "lesson 1 that it is covered by a whisker, so a probability far from both 0 and 1 is the right answer."
)

# %% [markdown]
# ### Checking against the library
#
# We make two checks. The first is exact. We dress up Fenwick County's draws as 1,000 counties in the Bureau's layout,
# and let `vra_lib.determine` apply the statute to them.

# %%
row = areas.index.get_loc("Fenwick County")
layout = pd.DataFrame({"LEVEL": "County", "S203_GEOID": np.arange(80_001, 81_001), "LEPPCT": np.nan, "ILLRAT": np.nan})
group_rows = layout.assign(LANGUAGE="Tavi", VACLEP=draws["lep"][row], ILLIT=draws["ill"][row])
total_rows = layout.assign(LANGUAGE="Total Population", VACIT=areas.loc["Fenwick County", "base"])
flags = vra_lib.determine(pd.concat([group_rows, total_rows])).table["FLAG_COV"].head(1000)
assert flags.astype(int).mean() == chance["Fenwick County"]

# %% [markdown]
# The second is rough. We run the library's whole calibrated method on our respondents, and compare its `p_covered` with
# our probabilities. It needs everybody else's citizens too, so we add one heavily weighted stand-in for them in each
# place. It has its own priors and effective sizes, and lacks our covariates, so we expect a family likeness and no
# more.

# %%
records = world.person_table(respondents, world.replicate_weights(respondents))
others = records.drop_duplicates("jurisdiction").assign(groups="", citizen=1, limited_english=0, under_fifth_grade=0)
others[others.filter(like="weight").columns] = np.tile((areas["base"] - areas["cit"]).clip(lower=1), (81, 1)).T
run = vra_lib.run(pd.concat([records, others], ignore_index=True), lmg=world.GROUP, method="calibrated", jobs=1)
theirs = run.estimates.query("geo_type != 'state'").sort_values("geo_id")["p_covered"].to_numpy()
assert np.corrcoef(chance, theirs)[0, 1] > 0.7
say(f"The two sets of probabilities have a correlation of {np.corrcoef(chance, theirs)[0, 1]:.2f}.")

# %% [markdown]
# ## Can the probabilities be believed?
#
# Probabilities are *calibrated* if they come true as often as they say. Of all the places that are given about 30%,
# about 30% should truly qualify:
#
# $$
# \Pr(Q = 1 \mid P = p) = p .
# $$
#
# We test this in a country of 1,200 places. For comparison, we also try using the rates alone, which is tempting
# because it skips steps 3 and 4. That version multiplies the direct estimate of adults by the drawn rates.

# %%
large, large_respondents = world.areas(count=1200)
large_rates = {stage: draw_rates(*stage_data(large, large_respondents, stage)) for stage in covariate_of}
large_draws, base = draw_counts(large, large_respondents, large_rates), large[["base"]].to_numpy()
short_lep = large[["vot"]].to_numpy() * large_rates["cit"] * large_rates["lep"]

due = qualifies(large["true_lep"], large["true_ill"], large["base"])
full = qualifies(large_draws["lep"], large_draws["ill"], base).mean(axis=1)
short = qualifies(short_lep, short_lep * large_rates["ill"], base).mean(axis=1)

# %%
fig, ax = plt.subplots(figsize=(6, 4))
for name, claimed, colour in [("All four steps", full, "calibrated"), ("Rates alone", short, "bayes")]:
    bins = pd.DataFrame({"claimed": claimed, "due": due}).groupby(np.digitize(claimed, [0.05, 0.2, 0.4, 0.6, 0.8]))
    means = 100 * bins.mean()
    ax.errorbar(means["claimed"], means["due"], 164.5 * bins["due"].sem(), fmt="o-", color=COLOURS[colour], label=name)
ax.axline((0, 0), slope=1, **GUIDE)
ax.set(xlabel="Claimed probability of coverage (%)", ylabel="Places that truly qualify (%)")
ax.legend()
show(
    fig,
    "A calibration plot. The probabilities from all four steps lie near the diagonal. Those from the rates alone "
    "are too high at the top of the range.",
)

# %% [markdown]
# We have sorted the places into bins by their claimed probability. Calibrated probabilities lie on the dashed line,
# give or take the vertical bars, which are 90% margins of error.

# %% [markdown]
# ### What goes wrong: leaving a step out
#
# Using the rates alone is overconfident. It takes the number of adults for known, and it gives each place its expected
# number of illiterate citizens. A place that expects one is always given one, though the real place may well have none.
# One number that sums up the quality of probabilities is their mean squared error, known as the *Brier score*, for
# which lower is better:
#
# $$
# \frac{1}{J} \sum_j (P_j - Q_j)^2 .
# $$

# %%
brier = [np.mean((claimed - due) ** 2) for claimed in (full, short)]
low, high = np.quantile(large_draws["lep"], [0.05, 0.95], axis=1)
held = large["true_lep"].between(low, high).mean()
assert brier[0] < brier[1] and due[short > 0.8].mean() < short[short > 0.8].mean() - 0.05 and 0.85 < held < 0.96
assert abs(full.sum() / due.sum() - 1) < 0.2
say(
    f"The Brier score is {brier[0]:.3f} with all four steps, and {brier[1]:.3f} with the rates alone. With all four, "
    f"the 90% intervals hold the true LEP count in {held:.0%} of places. The probabilities add up to "
    f"{full.sum():.0f} places, and {due.sum()} truly qualify."
)

# %% [markdown]
# Remember that this country was made by the very kind of model that we fitted. Calibration here shows that our
# reasoning is sound, and does not prove that it holds in the United States.

# %% [markdown]
# ## From probabilities to decisions
#
# There are two ways to be wrong. A *miss* leaves voters without help that the law meant them to have. A *false alarm*
# makes a county pay for translations that the law did not require. Suppose that these cost $c_{\text{miss}}$ and
# $c_{\text{alarm}}$. Saying no has an expected cost of $P\, c_{\text{miss}}$, and saying yes has one of
# $(1 - P)\, c_{\text{alarm}}$. So it is cheaper to say yes when
#
# $$
# P > \frac{c_{\text{alarm}}}{c_{\text{alarm}} + c_{\text{miss}}} .
# $$
#
# Equal costs give a cut-off of one half. Let us trace both kinds of mistake as the cut-off moves, and mark the two ways
# of deciding that use no probabilities: the statute applied to direct estimates, and to MLN-D's predictions.


# %%
def mistakes(decided):
    return pd.Series({"False alarms": (decided & ~due).sum(), "Misses": (~decided & due).sum()})


scaled = models.scale_counts(large[COUNTS], large["n"])
official = models.fit_model(scaled, {stage: large[[name]] for stage, name in covariate_of.items()}).rates
official = official.cumprod(axis=1).mul(large["vot"], axis=0)
rules = {
    "Direct estimates": mistakes(qualifies(large["lep"], large["ill"], large["base"])),
    "MLN-D predictions": mistakes(qualifies(official["lep"], official["ill"], large["base"])),
    "Probability over a half": mistakes(full > 0.5),
}
curve = pd.DataFrame([mistakes(full > cut) for cut in np.linspace(0.1, 0.95, 35)])

# %%
fig, ax = plt.subplots(figsize=(8.6, 3.8))
ax.plot(curve["False alarms"], curve["Misses"], color=COLOURS["calibrated"], label="Cut-offs from 0.95 to 0.1")
for (name, point), colour in zip(rules.items(), ["direct", "mln-d", "calibrated"], strict=True):
    ax.plot(*point, "o", markersize=8, color=COLOURS[colour], label=name)
ax.set(xlabel="False alarms (places)", ylabel="Misses (places)", ylim=(0, None))
ax.legend()
show(
    fig,
    "Misses against false alarms. The cut-offs trace a falling curve. Direct estimates lie near its end with many "
    "misses, and the model's predictions lie further along, with fewer misses and more false alarms.",
)
table(pd.DataFrame(rules).T, "d")
assert rules["MLN-D predictions"]["Misses"] < rules["Direct estimates"]["Misses"]
assert rules["MLN-D predictions"]["False alarms"] > rules["Direct estimates"]["False alarms"]
assert rules["Probability over a half"].sum() < rules["MLN-D predictions"].sum()

# %% [markdown]
# The best place to be is the lower left corner, and no rule gets there. Direct estimates miss a great many places, as
# we saw in lesson 2. MLN-D trades many of those misses for false alarms, and so acts like a low cut-off. Notice that
# its better estimates do not by themselves bring fewer mistakes in all. In a country of tiny places, many of them close
# to the line, much of the doubt cannot be removed by any method. Along the curve, one kind of mistake can be reduced
# only by accepting more of the other. Where to stand on it is a question for Congress and not for statisticians. So the
# library's determinations always come from the statute applied to the estimates, and `p_covered` is printed beside
# them.

# %% [markdown]
# ## Exercises
#
# **Exercise 1.** Our probabilities come from 1,000 random draws. Taking those as independent, what is the standard
# error of a probability near one half? How many draws would bring it down to half a percentage point?

# %% [markdown] jupyter={"outputs_hidden": true, "source_hidden": true} tags=["solution", "hide-cell"]
# **Solution.** It is a binomial proportion, with standard error $\sqrt{P(1 - P)/S}$. That is 1.6 points for 1,000
# draws, and it takes 10,000 draws to reach half a point. Our draws share 20 sets of parameters, which adds a little
# more. So the last digit of a probability means little.

# %% jupyter={"outputs_hidden": true, "source_hidden": true} tags=["solution", "hide-cell"]
assert np.isclose(np.std(rng.binomial(1000, 0.5, 100_000) / 1000), 0.016, atol=0.0005)
assert np.isclose(np.sqrt(0.5 * 0.5 / 10_000), 0.005)

# %% [markdown]
# **Exercise 2.** If the probabilities are calibrated, we can estimate the number of mistakes in a list *without knowing
# the truth*. Work out how, for the list of places in `large` with `full > 0.5`, and compare with the true numbers.

# %% [markdown] jupyter={"outputs_hidden": true, "source_hidden": true} tags=["solution", "hide-cell"]
# **Solution.** A place on the list is a false alarm with probability $1 - P$, and a place off it is a miss with
# probability $P$. Add those up.

# %% jupyter={"outputs_hidden": true, "source_hidden": true} tags=["solution", "hide-cell"]
listed = full > 0.5
expected = pd.Series({"False alarms": (1 - full[listed]).sum(), "Misses": full[~listed].sum()})
assert np.allclose(expected, mistakes(listed), rtol=0.4)
table(pd.DataFrame({"Expected": expected, "Actual": mistakes(listed)}), ".0f")

# %% [markdown]
# **Exercise 3.** A county is covered if it qualifies itself, or if a tribal area that touches it does. Suppose that
# Quill Lake touched Fenwick County. Find the county's probability of coverage from the draws, and compare it with the
# formula that takes the two routes as independent. When would that formula mislead?

# %% [markdown] jupyter={"outputs_hidden": true, "source_hidden": true} tags=["solution", "hide-cell"]
# **Solution.** Under independence the probability is $1 - (1 - P_1)(1 - P_2)$. It works here because the two places
# have different residents. If a reservation held most of a county's Tavi, the two routes would succeed and fail
# together, and the formula would overstate the chance.

# %% jupyter={"outputs_hidden": true, "source_hidden": true} tags=["solution", "hide-cell"]
rows = areas.index.get_indexer(["Fenwick County", "Quill Lake"])
by_draws = (size_test & illiteracy_test)[rows].any(axis=0).mean()
by_formula = 1 - (1 - chance.iloc[rows]).prod()
assert abs(by_draws - by_formula) < 0.03
say(f"The draws give {by_draws:.0%}, and the formula {by_formula:.0%}.")

# %% [markdown]
# ## References and where to go next
#
# - Slud, E., Franco, C., Hall, A. and Kang, J. (2022). *Statistical Methodology (2021) for Voting Rights Act, Section
#   203 Determinations*. U.S. Census Bureau. Section 2.1 shows how many real places have intervals that straddle 5%. The
#   probability of coverage is this project's addition, and is no part of the Bureau's method.
#
# The study [Does the calibrated method beat the official one?](../validation.ipynb) scores the library's version, and
# [Which places are covered, and which nearly are?](../determinations.ipynb) lists the close calls in a run.
#
# Previous: [8. Smoothing variances](08_smoothing_variances.ipynb). Next: [10. Time](10_time.ipynb).

# %%
versions()
