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
# # 8. What are Fenwick County's respondents really worth?
#
# Since lesson 3 we have told our models that each respondent is one independent trial. We have now seen that assumption
# do harm three times. It inflated the standard deviation of the effects in [lesson 4](04_logit_normal.ipynb), it showed
# up in the predictive check of [lesson 5](05_pymc.ipynb), and it made the posterior too confident in [lesson
# 7](07_errors.ipynb).
#
# The cure is to replace the number of respondents by the number of independent trials that they are *worth*. The
# replicate weights can tell us that, but what they say about any one small place is very noisy. So we shall borrow
# strength once more, this time for variances.
#
# Here we leave the Bureau's official method. Its report names this step as one that it considered and had no time to
# take. We follow two other papers, and arrive at the first idea behind this project's own *calibrated* method.

# %%
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import optimize, stats

import vra_lib
from vra_lib import models

# world.py and page.py lie beside the lessons. These two lines find them from any working folder.
package = Path(vra_lib.__file__).parent
sys.path += [str(package.parent / "notebooks/course"), str(package / "_bundled/notebooks/course")]
import world
from page import COLOURS, GUIDE, say, show, table, versions

# %% [markdown]
# ## What a sample is worth
#
# A rate estimated from $m$ independent trials has variance $p(1 - p)/m$. If our direct estimate really has variance
# $\psi$, then its *effective sample size* is the number of independent trials that would do equally well:
#
# $$
# m^* = \frac{p (1 - p)}{\psi}.
# $$
#
# The ratio of the actual size to the effective size is called the *design effect*:
#
# $$
# \text{deff} = \frac{m}{m^*}.
# $$
#
# A design effect of 2 says that two respondents are worth one. There are two reasons for ours to exceed 1.
#
# The first is unequal weights. A weighted mean of independent answers has variance
# $p(1 - p) \sum w_i^2 / (\sum w_i)^2$. That gives *Kish's size*,
#
# $$
# m^{\text{Kish}} = \frac{\big(\sum_i w_i\big)^2}{\sum_i w_i^2},
# $$
#
# which equals $m$ if the weights are equal, and is smaller otherwise.
#
# The second is that housemates are alike. If households have $b$ members whose answers have correlation $\rho$, the
# variance is multiplied by a further
#
# $$
# 1 + (b - 1)\, \rho .
# $$
#
# At the extreme of $\rho = 1$, a household is worth one person. We can compute Kish's size from the weights, but we do
# not know $\rho$. So we turn to the replicates, which measure everything at once.

# %% [markdown]
# ## The variance of a direct rate
#
# We work with the LEP rate. We could form the ratio $\hat N^L_r / \hat N^C_r$ under each replicate, but in a tiny place
# its denominator jumps about wildly. It is steadier to measure how far each replicate's LEP total is from what the full
# sample's rate would lead us to expect:
#
# $$
# s^2 = \frac{H}{H - 1} \cdot \frac{4}{80} \sum_{r=1}^{80} \left( \frac{\hat N^L_r - \hat p\, \hat N^C_r}{\hat N^C}
# \right)^2 .
# $$
#
# We call $s^2$ the *direct variance*. It is an estimate of $\psi$. The first factor is the familiar $n / (n - 1)$ of a
# sample variance, which is needed because a sample lies closer to its own rate than to the true one. Our independent
# units are households, so $H$ is Kish's size computed from each household's total weight.
#
# We also need a value for $p$. The direct rate will not do, since it is often 0 or 1. We take a *preliminary* rate from
# the model of lesson 4.


# %%
def kish(weights, place):
    """Return Kish's size in each place."""
    return weights.groupby(place).sum() ** 2 / (weights**2).groupby(place).sum()


def direct_variances(citizens, replicates, direct):
    """Return the variance of each place's direct rate. It is 0 where there is only one household."""
    residuals = (citizens["lep"] - citizens["place"].map(direct)).to_numpy()[:, None]
    by_replicate = pd.DataFrame(residuals * replicates, citizens["place"]).groupby("place").sum()
    variance = 4 * (by_replicate**2).mean(axis=1) / citizens.groupby("place")["weight"].sum() ** 2
    homes = kish(citizens.groupby(["place", "household"])["weight"].sum(), "place")
    return (variance.round(12) * homes / (homes - 1)).fillna(0)


# %%
def describe(areas, respondents):
    """Return the LEP stage's sizes, rates and direct variance, for places with a citizen respondent."""
    citizens = respondents[respondents["cit"] == 1].astype({"place": str})
    stage = pd.DataFrame(
        {"size": citizens.groupby("place").size(), "kish": kish(citizens["weight"], citizens["place"])}
    )
    stage["direct"] = areas["lep"] / areas["cit"]
    stage["variance"] = direct_variances(
        citizens, world.replicate_weights(respondents)[citizens.index], stage["direct"]
    )
    counts = models.scale_counts(areas[["vot", "cit", "lep"]], areas["n"])[["cit", "lep"]]
    stage["rate"] = models.fit_model(counts, {"lep": areas[["other_language"]]}).rates["lep"]
    return stage.join(areas[["n", "other_language", "lep_rate"]]).join(counts["cit"].rename("scaled"))


# %%
areas, respondents = world.areas()
stage = describe(areas, respondents)
spread = stage["rate"] * (1 - stage["rate"])
raw_size = spread / stage["variance"]

shown = {"Citizen respondents": stage["size"], "Kish's size": stage["kish"], "Size from the direct variance": raw_size}
table(pd.DataFrame(shown).loc[world.NAMED], ",.1f")

# %% [markdown]
# ## What goes wrong: variances are noisier than rates
#
# Why not stop here, and use the last column? Look at it for all the places.

# %%
fig, ax = plt.subplots(figsize=(8.6, 4))
finite = np.isfinite(raw_size)
ax.scatter(stage["size"][finite], raw_size[finite], s=14, color=COLOURS["direct"], label="From the direct variance")
ax.scatter(stage["size"][~finite], np.full((~finite).sum(), 5000), marker="^", s=14, color="black", label="Infinite")
ax.plot([1, 3000], [1, 3000], **GUIDE, label="One trial for each respondent")
ax.set(xscale="log", yscale="log", xlabel="Citizen respondents", ylabel="Effective sample size")
ax.legend(loc="lower right")
show(
    fig,
    "Effective sizes from direct variances against respondents. They scatter widely in small places, many exceed "
    "the number of respondents, and a row of places has an infinite size.",
)
assert (~finite).sum() > 30 and (raw_size[finite] > stage["size"][finite]).any()
say(
    f"In {(~finite).sum()} places the direct variance is zero, so the sample appears to be worth infinitely many "
    f"trials. In another {(raw_size[finite] > stage['size'][finite]).sum()} it appears to be worth more than its "
    "respondents."
)

# %% [markdown]
# Each dot is a place. Since weights and households can only do harm here, an honest size would lie below the dashed
# line, and the triangles along the top stand for sizes that are off any scale. A variance is zero whenever all of a
# place's households give the same rate, which is common when there are only one or two, and also happens in larger
# samples that hold no LEP respondent. To use these sizes would be to put the most trust in the least informative
# samples. But the picture also shows a clear trend, and we know what to do with noisy estimates scattered about a
# trend.

# %% [markdown]
# ## A model for variances
#
# A rate needs only a mean, but a variance depends on squared deviations, and a few households give very few of those.
# If a place's rate is poorly known, its variance is known worse still.
#
# The trend is called a *generalised variance function*, or GVF. It is a regression that predicts a variance from things
# that we know well. Following Maples (2011), ours has the binomial form, with an effective size that is a power of
# Kish's:
#
# $$
# G_j = \frac{p_j (1 - p_j)}{n_j^*}, \qquad \log n_j^* = b_0 + b_1 \log m_j^{\text{Kish}} .
# $$
#
# Here $n_j^*$ is the effective size that the trend predicts, and $p_j$ is the preliminary rate. The GVF plays the part
# of the synthetic estimate in lesson 3. As there, we need two distributions. One says how the direct variance scatters
# about the true one. A *chi-square* variable with $d$ degrees of freedom, written $\chi^2_d$, is the sum of the squares
# of $d$ independent standard normals, and its mean is $d$. A variance estimated from normal data is a multiple of such
# a variable, and we borrow that:
#
# $$
# s_j^2 \sim \psi_j\, \frac{\chi^2_{d_j}}{d_j} .
# $$
#
# The *degrees of freedom* $d_j$ say how good the estimate is: its coefficient of variation is $\sqrt{2 / d_j}$. Maples
# let them grow with the sample and with the rate, up to the number of replicates:
#
# $$
# d_j = \min\big(\lambda\, q_j\, m_j^{0.62},\; 80\big).
# $$
#
# Here $m_j$ is the plain number of citizen respondents, $q_j$ is the smaller of $p_j$ and $1 - p_j$, and $\lambda$ is
# to be estimated. The power 0.62 is the one that he found best for the ACS.
#
# The other distribution is the prior, which says how the true variances scatter about the GVF. The convenient choice is
# an *inverse gamma*, a distribution for positive numbers with a long tail to the right. With parameters $A$ and $C$,
# its density is proportional to $\psi^{-(A + 1)} e^{-C / \psi}$, and its mean is $C / (A - 1)$. We take
#
# $$
# \psi_j \sim \text{InverseGamma}(\alpha + 1,\; \alpha\, G_j).
# $$
#
# Its mean is $G_j$. The parameter $\alpha$ is a precision, like $\tau$: the larger it is, the more closely the true
# variances follow the GVF.
#
# Why is it convenient? As functions of $\psi$, the prior and the likelihood have the same form, so once again we
# multiply by adding exponents:
#
# $$
# \psi^{-(\alpha + 2)} e^{-\alpha G / \psi} \cdot \psi^{-d/2} e^{-d s^2 / (2 \psi)} = \psi^{-(\alpha + d/2 + 2)}\,
# e^{-(\alpha G + d s^2 / 2) / \psi}.
# $$
#
# The posterior is another inverse gamma, with $A = \alpha + d/2 + 1$ and $C = \alpha G + d s^2 / 2$. Its mean
# $C / (A - 1)$, which we call the *smoothed variance*, is a weighted average:
#
# $$
# \tilde\psi_j = \frac{d_j}{d_j + 2\alpha}\, s_j^2 + \frac{2\alpha}{d_j + 2\alpha}\, G_j .
# $$
#
# This is the shrinkage formula of lesson 3, with $d_j$ in place of the trials and $2\alpha$ in place of $\tau$.

# %% [markdown]
# ### Fitting it
#
# To estimate $b_0$, $b_1$, $\alpha$ and $\lambda$ by empirical Bayes, we need the distribution of $s^2$ with $\psi$
# integrated out. An inverse gamma variable can be made by dividing $2C$ by a chi-square with $2A$ degrees of freedom.
# So $\psi$ is $2 \alpha G / \chi^2_{2(\alpha + 1)}$, and $s^2$ is a constant times a ratio of two independent
# chi-squares. When each chi-square is divided by its degrees of freedom, their ratio has what is called an *F
# distribution*. Collecting the constants gives
#
# $$
# \frac{\alpha + 1}{\alpha} \cdot \frac{s_j^2}{G_j} \sim F\big(d_j,\; 2 (\alpha + 1)\big).
# $$
#
# SciPy knows that density. A variance of zero is impossible under this model, so those places stay out of the fit and
# simply get the GVF. We treat places with under eight citizen respondents in the same way. Their variances come from
# too few households to follow a chi-square, even roughly.


# %%
def curves(point, stage):
    """Return the GVF, the degrees of freedom and alpha. The point holds b0, b1, log alpha and log lambda."""
    gvf = stage["rate"] * (1 - stage["rate"]) / np.exp(point[0] + point[1] * np.log(stage["kish"]))
    rarer = np.minimum(stage["rate"], 1 - stage["rate"])
    return gvf, np.minimum(np.exp(point[3]) * rarer * stage["size"] ** 0.62, 80), np.exp(point[2])


def loss(point, stage):
    """Return minus the log-likelihood of the direct variances."""
    gvf, df, alpha = curves(point, stage)
    return -stats.f.logpdf(stage["variance"], df, 2 * (alpha + 1), scale=gvf * alpha / (alpha + 1)).sum()


# %%
usable = stage["variance"].where(stage["size"] >= 8, 0)
bounds = [(None, None), (None, None), (-1, 7), (-8, 8)]
best = optimize.minimize(loss, [0, 1, 2, 1], args=stage[usable > 0], bounds=bounds, options={"ftol": 1e-13})
gvf, df, alpha = curves(best.x, stage)
weight = (df / (df + 2 * alpha)).where(usable > 0, 0)
smoothed = weight * stage["variance"] + (1 - weight) * gvf

library = models.smooth_variances(usable, stage["rate"], stage["size"], {"log_kish": np.log(stage["kish"])})
assert np.isclose(-best.fun, library.loglik, atol=1e-3)
assert np.allclose(smoothed, library.areas["smoothed"], rtol=0.01)
table(library.parameters.rename(index={"gamma": "lambda"}), ",.2f")

# %% [markdown]
# Our fit agrees with the library's. (Maples and the library write gamma for our $\lambda$, a letter that we have
# already used.) The power of Kish's size is not far from 1, so a sample's worth is roughly in proportion to that size.
# To see what $\alpha$ and $\lambda$ mean, look at the weights that they imply.

# %%
shown = {"Direct variance": stage["variance"], "GVF": gvf, "Degrees of freedom": df, "Weight on direct": weight}
table(pd.DataFrame(shown).assign(Smoothed=smoothed).loc[world.NAMED], ".5f", ".5f", ".0f", ".2f", ".5f")
assert weight["Tansy"] < weight["Fenwick County"] < weight["Marlow County"] < 1

# %% [markdown]
# The pattern is that of lesson 3, with one difference. Even Marlow County does not keep its own variance entirely,
# because 80 replicates can never give more than 80 degrees of freedom.

# %% [markdown]
# ### Are the smoothed variances better?
#
# We can work out the true variances, since we have the whole population. It is the formula of lesson 2, applied to each
# household's LEP citizens less the number expected from its citizens. It is accurate only for samples that are not
# tiny, so we compare places with at least twenty citizen respondents.

# %%
people = world.population(world.places())
true_rate = (areas["true_lep"] / areas["true_cit"]).reindex(people["place"]).to_numpy()
people["residual"] = people["lep"] - true_rate * people["cit"]
homes = people.groupby("household").agg({"place": "first", "chance": "first", "residual": "sum"})
true_variance = ((1 / homes["chance"] - 1) * homes["residual"] ** 2).groupby(homes["place"].astype(str)).sum()
compared = stage.index[(stage["size"] >= 20) & (usable > 0)]
true_variance = (true_variance / areas["true_cit"] ** 2)[compared]

# %%
fig, axes = plt.subplots(1, 2, sharex=True, sharey=True)
misses = {}
for ax, name, values, colour in zip(
    axes, ["Direct", "Smoothed"], [usable, smoothed], ["direct", "calibrated"], strict=True
):
    misses[name] = np.sqrt(np.mean(np.log(values[compared] / true_variance) ** 2))
    ax.scatter(true_variance, values[compared], s=14, color=COLOURS[colour])
    ax.plot([1e-4, 0.05], [1e-4, 0.05], **GUIDE)
    ax.set(xscale="log", yscale="log", xlabel="True variance", title=f"{name} variances")
axes[0].set(ylabel="Estimated variance")
show(fig, "Estimated against true variances. The smoothed ones lie closer to the diagonal than the direct ones.")
assert misses["Smoothed"] < misses["Direct"]
say(
    f"A direct variance is typically off by a factor of {np.exp(misses['Direct']):.2f}, and a smoothed one by a "
    f"factor of {np.exp(misses['Smoothed']):.2f}."
)

# %% [markdown]
# A perfect estimate would lie on the dashed line. Smoothing does most for the dots that were far below it, and those
# are the dangerous ones, since they claim a precision that they do not have.

# %% [markdown]
# ## Effective counts
#
# Now we can say what each sample is worth. Following Franco, we turn the smoothed variance into effective trials, and
# give them the direct rate:
#
# $$
# m_j^* = \frac{p_j (1 - p_j)}{\tilde\psi_j}, \qquad y_j^* = m_j^*\, \hat p_j .
# $$
#
# The direct rate is unchanged, and only its claim on our attention is reduced. We keep $m_j^*$ between 1 and the number
# of respondents. These *effective counts* take the place of the scaled counts, and nothing else in the model changes.


# %%
def effective_counts(stage):
    """Return the LEP stage's effective trials and successes."""
    usable = stage["variance"].where(stage["size"] >= 8, 0)
    fit = models.smooth_variances(usable, stage["rate"], stage["size"], {"log_kish": np.log(stage["kish"])})
    trials = (stage["rate"] * (1 - stage["rate"]) / fit.areas["smoothed"]).clip(1, stage["size"])
    return pd.DataFrame({"cit": trials, "lep": trials * stage["direct"]})


worth = effective_counts(stage)["cit"]
shown = {"Citizen respondents": stage["size"], "Kish's size": stage["kish"], "Effective size": worth}
table(pd.DataFrame(shown).assign(**{"Design effect": stage["size"] / worth}).loc[world.NAMED], ",.1f")

# %%
fenwick = stage.loc["Fenwick County"]
assert worth["Fenwick County"] < fenwick["kish"] < fenwick["size"]
say(
    f"**So Fenwick County's {fenwick['size']:.0f} citizen respondents are worth about "
    f"{worth['Fenwick County']:.0f}.** Unequal weights bring them down to {fenwick['kish']:.0f}, and the likeness of "
    "housemates takes them lower still."
)

# %% [markdown]
# ## Does it cure the model?
#
# We fit the LEP stage in a country of 3,000 places, once with scaled counts and once with effective counts. For each we
# record the fitted standard deviation, the error of the predictions, and how often the posterior's 90% interval holds
# the true rate.

# %%
large = describe(*world.areas(count=3000))


def assess(trials):
    """Fit the LEP stage with these trials. Return its sd, and each place's squared error and whether it is held."""
    counts = pd.DataFrame({"cit": trials, "lep": trials * large["direct"]})
    covariates = {"lep": large[["other_language"]]}
    fit = models.fit_model(counts, covariates)
    log_g = [models.log_likelihood(counts + extra, covariates, parameters=fit.parameters) for extra in (0, 2)]
    variance = np.exp(log_g[1] - log_g[0]) - fit.rates["lep"] ** 2
    squared = (fit.rates["lep"] - large["lep_rate"]) ** 2
    return fit.parameters.loc["lep", "sd"]["estimate"], squared, squared <= 1.645**2 * variance


large_worth = effective_counts(large)["cit"]
results = {"Scaled counts": assess(large["scaled"]), "Effective counts": assess(large_worth)}

# %%
classes = world.size_class(large["n"])
fig, (left, right) = plt.subplots(1, 2)
for (name, (_, squared, held)), colour in zip(results.items(), ["mln-d", "calibrated"], strict=True):
    left.plot(classes.cat.categories, np.sqrt(squared.groupby(classes).mean()), "o-", color=COLOURS[colour], label=name)
    right.plot(classes.cat.categories, 100 * held.groupby(classes).mean(), "o-", color=COLOURS[colour])
right.axhline(90, **GUIDE)
left.set(xlabel="Respondents", ylabel="RMSE of the LEP rate", ylim=(0, None))
right.set(xlabel="Respondents", ylabel="90% intervals that hold the truth (%)", ylim=(60, 100))
left.legend()
show(
    fig,
    "Error and interval coverage by sample size. Effective counts lower the error a little, and bring the intervals "
    "close to 90% at every size.",
)

# %%
(old_sd, old_squared, old_held), (new_sd, new_squared, new_held) = results.values()
true_sd, big = world.PARAMETERS.loc["lep", "sd"], large["n"] > 50
assert abs(new_sd - true_sd) < 0.6 * abs(old_sd - true_sd) and new_squared.mean() < old_squared.mean()
assert abs(new_held[big].mean() - 0.9) < abs(old_held[big].mean() - 0.9) / 2
say(
    f"The fitted standard deviation falls from {old_sd:.2f} to {new_sd:.2f}, and the truth is {true_sd}. The error "
    f"of the predictions falls by {1 - np.sqrt(new_squared.mean() / old_squared.mean()):.0%}. In places with over "
    f"fifty respondents, the share of intervals that hold the truth rises from {old_held[big].mean():.0%} to "
    f"{new_held[big].mean():.0%}."
)

# %% [markdown]
# The predictions improve modestly, since exercise 1 of lesson 3 showed that they are forgiving about how much we
# shrink. The real gain is on the right. The model comes much closer to knowing how much it knows.

# %% [markdown]
# ### A short cut
#
# A GVF needs a good many places with usable variances, and a small group, or the illiteracy stage, may not have them.
# Then we can fall back on Kish's size with one overall allowance $D$ for households. One respondent is always worth
# one, so we apply it only to the rest:
#
# $$
# m_j^* = 1 + \frac{m_j^{\text{Kish}} - 1}{D}.
# $$
#
# We estimate $D$ by comparing the direct variances with what Kish's size alone would predict, added up over the places
# with good samples. The variance should be about $D\, p (1 - p) / m^{\text{Kish}}$, so we divide the sum of
# $s^2 m^{\text{Kish}}$ by the sum of $\hat p (1 - \hat p)$.

# %%
good = large[large["size"] >= 30]
allowance = (good["variance"] * good["kish"]).sum() / (good["direct"] * (1 - good["direct"])).sum()
short_sd, short_squared, short_held = assess(1 + (large["kish"] - 1) / allowance)
assert abs(allowance - world.HOUSEHOLD_ALLOWANCE) < 0.1 and abs(short_held.mean() - 0.9) < 0.04
say(
    f"The allowance is {allowance:.2f}. With it the fitted standard deviation is {short_sd:.2f}, and "
    f"{short_held.mean():.0%} of all intervals hold the truth."
)

# %% [markdown]
# That does about as well in our country, and the last two lessons use it for brevity. The library's calibrated method
# prefers a short cut too, because a GVF goes wrong for a rare outcome. There the variance is zero wherever nobody with
# the outcome was sampled, so the variances that are left to fit are the ones that ran high.
#
# The library also takes one more precaution. Kish's size is smallest where a heavy household happened to be drawn. If
# heavy households are more often LEP, as they are in the ACS, that discounts the very places where LEP people were
# found. So it divides a small sample's weighted total by what one trial *usually* stands for in such a place.
#
# And it borrows strength for the weights themselves. They matter to a rate only because LEP respondents tend to weigh
# more or less than the rest, and that tendency can be measured over the whole country. So it moves each respondent's
# weight toward $\bar w_i$, the usual weight of people who gave the same answer in such a place:
#
# $$
# \tilde w_i = \frac{m}{m + 50}\, w_i + \frac{50}{m + 50}\, \bar w_i .
# $$
#
# A large sample keeps its own weights. A small one gets nearly equal ones, and so wins back much of what Kish's size
# took away.

# %% [markdown]
# ## Exercises
#
# **Exercise 1.** A sample has 30 respondents of weight 10 and 10 of weight 30. What is Kish's size? Would you rather
# have that sample, or 32 respondents of equal weight? Confirm your answer by simulating independent answers with
# $p = 0.25$.

# %% [markdown] jupyter={"outputs_hidden": true, "source_hidden": true} tags=["solution", "hide-cell"]
# **Solution.** The weights add up to 600 and their squares to 12,000, so Kish's size is $600^2 / 12{,}000 = 30$. The 32
# equal respondents are better.

# %% jupyter={"outputs_hidden": true, "source_hidden": true} tags=["solution", "hide-cell"]
rng = np.random.default_rng(8)
weights = np.repeat([10, 30], [30, 10])
estimates = (rng.random((100_000, 40)) < 0.25) @ weights / weights.sum()
assert np.isclose(0.25 * 0.75 / estimates.var(), 30, rtol=0.02)

# %% [markdown]
# **Exercise 2.** Check the F distribution by simulation. With $G = 1$, $\alpha = 4$ and $d = 6$, draw true variances
# from the inverse gamma, and then direct variances from the chi-square. Compare their quantiles with the formula's.
# Then compare the mean squared errors of the direct and the smoothed variances.

# %% jupyter={"outputs_hidden": true, "source_hidden": true} tags=["solution", "hide-cell"]
rng = np.random.default_rng(8)
true = stats.invgamma.rvs(4 + 1, scale=4, size=200_000, random_state=rng)
direct = true * rng.chisquare(6, len(true)) / 6
levels = [0.1, 0.5, 0.9]
assert np.allclose(np.quantile(5 / 4 * direct, levels), stats.f.ppf(levels, 6, 10), rtol=0.02)
errors = [np.mean((estimate - true) ** 2) for estimate in (direct, (6 * direct + 8) / (6 + 8))]
assert errors[1] < errors[0] / 2
say(f"The mean squared error is {errors[0]:.2f} for the direct variances, and {errors[1]:.2f} for the smoothed ones.")

# %% [markdown]
# **Exercise 3.** Suppose that we had skipped the smoothing. Give `assess` the raw sizes $p(1 - p)/s^2$, capped at 1,000
# so that they are finite. What happens to the fitted standard deviation and to the predictions?

# %% [markdown] jupyter={"outputs_hidden": true, "source_hidden": true} tags=["solution", "hide-cell"]
# **Solution.** Places whose few respondents all gave the same answer now count as huge samples with rates of exactly 0
# or 1. The model concludes that places differ enormously, and stops shrinking. That is worse than ignoring the design
# altogether.

# %% jupyter={"outputs_hidden": true, "source_hidden": true} tags=["solution", "hide-cell"]
raw_sd, raw_squared, _ = assess((large["rate"] * (1 - large["rate"]) / large["variance"]).clip(upper=1000))
assert raw_sd > 2 * true_sd and raw_squared.mean() > 2 * old_squared.mean()
worse = np.sqrt(raw_squared.mean() / new_squared.mean())
say(f"The standard deviation is {raw_sd:.1f}, and the error is {worse:.1f} times that with effective counts.")

# %% [markdown]
# ## References and where to go next
#
# - Maples, J. J. (2011). *Using Small Area Modeling to Improve Design-Based Estimates of Variance for County Level
#   Poverty Rate Estimates in the American Community Survey*. U.S. Census Bureau, Research Report Statistics 2011-02.
#   Sections 2 and 3 give the model. He estimates the rate inside the GVF, where we take it from a preliminary fit.
# - Franco, C. *Multinomial Logit Normal Temporal Model*. Section 1 defines effective counts for several categories.
# - Slud, E., Franco, C., Hall, A. and Kang, J. (2022). *Statistical Methodology (2021) for Voting Rights Act, Section
#   203 Determinations*. U.S. Census Bureau. Section 3 names effective sample sizes as an approach that was not
#   implemented.
#
# The study [Can a standard error borrow strength too?](../variance_functions.ipynb) fits Maples's full model to a run.
#
# Previous: [7. How wrong could it be?](07_errors.ipynb). Next: [9. From estimates to decisions](09_decisions.ipynb).

# %%
versions()
