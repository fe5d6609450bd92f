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
# # Can a standard error borrow strength too?
#
# A replicate variance is itself an estimate, and in a small area a poor one: often far too small, sometimes zero.
# A *generalised variance function* (GVF) predicts the variance from what is known of the area, and the two are
# then averaged. This notebook follows Maples (2011) on his own problem, child poverty, and then smooths the
# variances of one language group.

# %% tags=["parameters"]
run_dir = ""  # a run folder; if empty, the synthetic nation is estimated now
lmg = "chinese"
pums_folder = ""  # PUMS person files with replicate weights; if empty, counties are simulated
counties_file = ""  # or your table of counties, with the paper's own predictors

# %%
import numpy as np
import pandas as pd
import seaborn as sns
from scipy import stats

import vra_lib
from vra_lib.workbench import COLOURS, COUNT, Subject, Variances, joined, page, plural, size_class

run = vra_lib.load(run_dir) if run_dir else vra_lib.run(lmg=lmg)
subject = Subject.of(run, lmg)
page.introduce(subject)
is_simulated = not (counties_file or pums_folder)
if is_simulated:  # with real files, the paper's own problem is worth seeing whatever the group
    page.stop_if_thin(subject.thinness)

# %% [markdown]
# ## The data
#
# The outcome is the poverty rate of related children aged 5 to 17. Its direct variance should fall smoothly as the
# sample grows. Figures and tables with numbers are the paper's, made again.
#
# The paper has two kinds of predictor. None is an answer to the survey, whose errors would move with the variance's.
#
# | Of the poverty rate | Of the effective sample size |
# |---|---|
# | `snaprt`: share on food stamps (logit) | `hhct`: responding households (log, and its square) |
# | `irschildpovrt`: share of child tax exemptions that are poor (logit) | `rrate`: response rate (log) |
# | `cenpovrt`: child poverty in the last census (logit) | `capirate`: share interviewed in person (log) |
# | `taxfilert`: child tax exemptions per child (log) | `xpopcontrol`: share of its population control group (log) |
# | `rpop017`: number of children (log) | `persample`: sampling fraction (log) |
# | | `wratio`: the weights' mean square over their squared mean (log) |

# %%
if counties_file:
    data = Variances.read(counties_file)
    page.say("This part uses **your table**, of {areas}.", areas=plural(len(data.variance), "county", "counties"))
    if pums_folder:
        page.bullets(["With a table given, the PUMS folder is not used."])
elif pums_folder:
    data = Variances.of_child_poverty(pums_folder)
    page.say(
        "This part uses **real public microdata**, for {areas:,} PUMAs. The paper's tax and food-stamp records are "
        "not in those files, so shares of adults stand in for them.",
        areas=len(data.variance),
    )
else:
    data = Variances.simulate(2973, np.random.default_rng(run.info["seed"]))
    page.say(
        "This part uses **fictional counties**, drawn from the paper's model at its Table 2 and under its names "
        "for the covariates. The three terms that he dropped have no effect. For real data, give "
        "`--set pums_folder=FOLDER` or `--set counties_file=FILE`."
    )
households, variance, direct_rate = data.sample_size, data.variance, data.direct_rate
Panel = Variances.Panel
data.draw_panels({"Figure 1": Panel(households, variance, "Households", "Direct variance", colour="direct")})

# %% [markdown]
# ## The model
#
# The direct variance $s^2$ scatters about the true one as a chi-square on $d$ degrees of freedom. The true one
# scatters about the GVF $g$, with precision $\alpha$. The GVF is a binomial variance, in which the rate $p$ and the
# effective sample size $n^*$ each have covariates of their own. With $n$ households,
#
# $$g = \frac{p (1 - p)}{n^*}, \qquad d = \min(\gamma \, p \, n^{\kappa}, 80)$$
#
# Then $s^2 / g$, times $(\alpha + 1) / \alpha$, has an F distribution on $d$ and $2 (\alpha + 1)$ degrees of freedom,
# and that is the likelihood. The paper's eq. 4 writes the density out with a 2 missing. The power $\kappa$ is
# profiled: the rest is fitted at each value in turn. A value *fits* if twice its loss of log-likelihood is under 3.84,
# the 5% point of a chi-square. The search starts at the paper's 0.62, and widens until values on both sides do not fit.

# %%
CRITICAL, PAPERS_KAPPA = 3.84, 0.62
profile = data.search_kappa()
kappa = profile.loc[profile["loglik"].idxmax(), "kappa"]
data.draw_profile(profile)

# %% [markdown]
# ## Choosing covariates
#
# Each is dropped in turn, and twice the loss of log-likelihood is noted. The weakest goes while its loss is under
# 3.84. A dash marks one that went, or the last term of $n^*$, which always stays. The standard errors of Table 2 take
# $\kappa$ as known, so they are too small for $\gamma$, which trades off against it. For the same reason, a
# simulation's values are set beside a fit at the $\kappa$ that was simulated, and with every term.


# %%
def without_the_weak(fit, losses):
    """Drop the weakest term, and test the other weak ones again, until none is left."""
    weak = {(row.part, row.term): row.statistic for row in losses.itertuples() if row.statistic < CRITICAL}
    while weak:
        weak.pop(weakest := min(weak, key=weak.get))
        fit = fit.data.without(*weakest).fit(fit.kappa)
        again = [term for term in weak if term[0] == "rate" or fit.data.size_covariates.shape[1] > 1]
        smaller = {term: fit.data.without(*term).fit(fit.kappa, rough=True) for term in again}
        weak = {term: 2 * (fit.loglik - other.loglik) for term, other in smaller.items()}
        weak = {term: loss for term, loss in weak.items() if loss < CRITICAL}
    return fit


# %%
reduced = full = data.fit(kappa)
last_losses = first_losses = Variances.removal_tests(full)
while last_losses["statistic"].min() < CRITICAL:
    reduced = without_the_weak(reduced, last_losses)
    last_losses = Variances.removal_tests(reduced)
tests = first_losses.merge(last_losses, on=["part", "term"], how="left", suffixes=("_full", "_reduced"))
tests["kept"] = [(row.part, row.term) in reduced.data.terms for row in tests.itertuples()]
terms = {"part": "Part", "term": "Term"}
losses = {"statistic_full": ("From the full model", ".2f"), "statistic_reduced": ("From the reduced model", ".2f")}
page.table(tests, terms | losses, "Table 1: the loss from dropping each covariate")

# %%
estimates = reduced.parameters()
columns = {"estimate": ("Estimate", ",.3f"), "se": ("Standard error", ",.3f")}
page.table(estimates, terms | columns, f"Table 2: the reduced model, with kappa at {kappa:.2f}")


# %%
def beside_simulated(data):
    """Fit every term at the kappa that was simulated, which is the paper's, and add the values simulated."""
    found = data.fit(PAPERS_KAPPA).parameters()
    return found.assign(true=[Variances.TABLE_2[row.part].get(row.term, 0) for row in found.itertuples()])


recovered = beside_simulated(data) if is_simulated else None
if is_simulated:
    page.table(recovered, terms | columns | {"true": ("Simulated at", ",.3f")}, "The full model, with kappa at 0.62")

# %% [markdown]
# The paper makes two more likelihood-ratio tests. One is of the square root, $\kappa = 0.5$, against the best power.
# The other is of the reduced model against the full one. That one is lenient, since the same data chose what to drop.


# %%
def further_tests(full, reduced):
    """Return twice the loss of log-likelihood from each simplification, with its chi-square's p-value."""
    simpler = [("Kappa is 0.5", full.data.fit(0.5), 1)]
    if dropped := len(full.data.terms) - len(reduced.data.terms):
        simpler.append(("The dropped terms are all 0", reduced, dropped))
    rows = [(name, df, max(2 * (full.loglik - fit.loglik), 0)) for name, fit, df in simpler]
    found = pd.DataFrame(rows, columns=["hypothesis", "df", "statistic"])
    return found.assign(p_value=stats.chi2.sf(found["statistic"], found["df"]))


simplifications = further_tests(full, reduced)
columns = {"df": ("Constraints", COUNT), "statistic": ("Twice the loss", ".2f"), "p_value": ("p-value", ".3f")}
page.table(simplifications, {"hypothesis": "Hypothesis", **columns}, "Tests against the full model")

# %% [markdown]
# The rate $p$ is fitted to the variances alone, without a look at the direct rates, so their agreement is a check.
# With few areas, $p$ and $n^*$ can trade off: trust the direction of these clouds more than their level.

# %%
areas = reduced.areas
data.draw_panels(
    {
        "Figure 3": Panel(households, areas["effective_size"], "Households", "Effective sample size"),
        "Figure 4": Panel(direct_rate, areas["rate"], "Direct poverty rate", "The GVF's rate", "", "equal"),
        "Figure 5": Panel(areas["gvf"], variance, "GVF", "Direct variance", line="equal", colour="direct"),
    }
)

# %% [markdown]
# If the model is right, direct variances close in on the GVF as samples grow.

# %%
largest = households >= np.sort(households)[-49:][0]


def against_direct(values, name, numbers):
    """Draw the ratio of direct to other variances, for all areas and for the 49 largest."""
    ratios = variance / np.asarray(values)
    labels = "Households", f"Direct variance over {name}"
    all_areas = Panel(households, ratios, *labels, line="one")
    large_areas = Panel(households[largest], ratios[largest], *labels, line="one")
    data.draw_panels({f"Figure {numbers[0]}": all_areas, f"Figure {numbers[1]}: the largest": large_areas})


against_direct(areas["gvf"], "GVF", (6, 7))

# %% [markdown]
# ## Smoothing
#
# The empirical Bayes variance is a weighted mean of the two (eq. 6), and more degrees of freedom earn the direct
# variance more weight. A direct variance of zero stays out of the fit and gets the GVF.
#
# $$\tilde{s}^2 = \frac{d \, s^2 + 2 \alpha \, g}{d + 2 \alpha}$$

# %%
data.draw_weights(reduced)
data.draw_panels({"Figure 11": Panel(households, areas["smoothed"], "Households", "Smoothed variance")})
against_direct(areas["smoothed"], "smoothed", (12, 13))

# %%
if counties_file:  # this table is the method's product
    labels = data.labels
    product = labels.assign(rate=direct_rate, variance=variance).join(areas[["gvf", "df", "weight", "smoothed"]])
    columns = {name: name.replace("_", " ").capitalize() for name in labels} | {"rate": ("Direct rate", ".1%")}
    columns |= {"variance": ("Direct variance", ".6f"), "gvf": ("GVF", ".6f"), "df": ("Degrees of freedom", ".1f")}
    columns |= {"weight": ("Weight on direct", ".0%"), "smoothed": ("Smoothed variance", ".6f")}
    page.table(product, columns, "Each county's smoothed variance", limit=100, file_name="smoothed-variances.csv")

# %% [markdown]
# ## What the paper's problem shows
#
# Two more tests are used. If the model fits, a tenth of the variances above zero lie outside the central 90% of their
# F distributions, and the count is put to an exact binomial test at the 5% level. The test is lenient, since the same
# areas chose the parameters. In a simulation, an estimate *misses* the value that was simulated if it is further away
# than a normal test allows, with 5% shared among the full model's terms.


# %%
def outside_the_model(fit):
    """Count the variances above zero, and those of them outside the central 90% of their F distributions."""
    used, alpha = fit.data.variance > 0, np.exp(fit.point[-2])
    areas = fit.areas[used]
    chance = stats.f.cdf((alpha + 1) / alpha * fit.data.deflated[used] / areas["gvf"], areas["df"], 2 * (alpha + 1))
    return int(used.sum()), int((np.abs(chance - 0.5) > 0.45).sum())


def fit_finding(used, outside):
    """Say whether the variances scatter as the model has it."""
    count = f"Of {used:,.0f} variances above zero, {outside / used:.0%} lie outside the model's central 90%"
    if stats.binomtest(int(outside), int(used), 0.1).pvalue >= 0.05:
        return f"{count}, which chance can explain."
    return f"{count}: too {'many' if outside > used / 10 else 'few'} for chance, so the model misjudges their scatter."


# %%
def kappa_finding(profile):
    """Say which powers fit, and whether the paper's is one."""
    loss = 2 * (profile["loglik"].max() - profile.set_index("kappa")["loglik"])
    fitting = loss.index[loss < CRITICAL]
    low, high = fitting.min(), fitting.max()
    others = f"those from {low:.2f} to {high:.2f} fit" if low < high else "no other fits"
    papers = "fits" if PAPERS_KAPPA in fitting else "does not fit"
    text = f"The best kappa is {loss.idxmin():.2f}, and of the values tried, {others}. The paper's 0.62 {papers}."
    at_the_end = low == loss.index.min() or high == loss.index.max()
    if at_the_end:
        text += " The range reaches the end of those tried, so it may go further."
    return text


# %%
def covariate_findings(tests, estimates, recovered=None):
    """Say which covariates went and, in a simulation, which `recovered` estimates miss the values simulated."""
    names = tests["term"].where(tests["term"] != "intercept", "the " + tests["part"] + " intercept")
    went = names[~tests["kept"]]
    found = [f"Of the {len(tests)} terms, selection drops {joined(went) if len(went) else 'none'}."]
    if len(unsure := estimates.loc[estimates["se"].isna(), "term"]):
        found.append(f"The data give no standard error for {joined(unsure)}.")
    if recovered is not None:
        distance = ((recovered["estimate"] - recovered["true"]) / recovered["se"]).abs().set_axis(recovered["term"])
        missed = distance.index[distance > stats.norm.isf(0.025 / len(distance))]
        verdict = f"The fit misses the simulated {joined(missed)}" if len(missed) else "No estimate misses its value"
        found.append(f"{verdict}. The furthest is {distance.idxmax()}, at {distance.max():.1f} standard errors.")
    return found


def simplification_finding(simplifications):
    """Say which simplifications the data reject, at the 5% level."""
    verdicts = []
    for row in simplifications.itertuples():
        verdict = "rejected" if row.p_value < 0.05 else "not rejected"
        evidence = f"{row.statistic:.2f} on {plural(row.df, 'degree')} of freedom"
        verdicts.append(f"that {row.hypothesis.lower()} is {verdict} ({evidence})")
    return f"The hypothesis {', and '.join(verdicts)}."


def smoothing_findings(areas, direct_rate, converged):
    """Say how much weight the direct variances keep, and whether the GVF's rates follow the direct ones."""
    if not converged:
        return ["The fit did not converge, so its tables and figures should not be relied on."]
    weight = areas["weight"]
    found = [f"The median weight on the direct variance is {weight.median():.0%}, and the largest {weight.max():.0%}."]
    if areas["rate"].nunique() == 1:
        return [*found, "The GVF gives every area one rate, so it cannot be checked against the direct rates."]
    agreement = stats.spearmanr(areas["rate"], direct_rate, alternative="greater")
    verdict = "rise with" if agreement.pvalue < 0.05 else "are not shown to rise with"
    return [
        *found,
        f"The GVF's rates {verdict} the direct ones (rank correlation {agreement.statistic:.2f}, tested at the 5% "
        f"level). Their mean is {areas['rate'].mean():.1%}, against {np.mean(direct_rate):.1%}.",
    ]


# %%
page.bullets(
    [
        *smoothing_findings(areas, direct_rate, full.converged and reduced.converged),
        kappa_finding(profile),
        *covariate_findings(tests, estimates, recovered),
        simplification_finding(simplifications),
        fit_finding(*outside_the_model(reduced)),
    ]
)

# %% [markdown]
# **The paper's finding.** For 2,973 counties, $\kappa$ was 0.62 and $\alpha$ 14.26. Most weights on the direct
# variance were under 35%, and the largest was 74%. The square root was rejected (8.04 on 1 degree of freedom), and the
# reduced model was not (2.56 on 3).
#
# ## A language group's variances
#
# Here $p$ need not be guessed from the variances, because MLN-D has already smoothed each area's rate. Only $n^*$ is
# fitted, as a power of *Kish's size* $k$: the square of the sum of the weights, over the sum of their squares. Here $n$
# counts respondents, $p$ is the rarer of the two outcomes, and $\kappa$ is the paper's 0.62. The relative variance of
# the number of adults gets the same form, with $p$ a half.
#
# **Leaving out the zeros biases a GVF upward.** A rate's direct variance is zero if every respondent has the same
# outcome. It is right on average only with those zeros counted in, so the others, which alone are fitted, run high.
# Maples lost 5% of his counties that way, and a language group can lose half its areas. So here the fit takes their
# mean to be $g / \pi$, where $\pi$ is the chance that a sample holds both outcomes:
#
# $$\pi = 1 - p^n - (1 - p)^n.$$
#
# An area's own variance enters eq. 6 as it is, so some of the bias remains where that has much weight. Two limits are
# then applied. One respondent is worth one, so $n^*$ is at least 1. Nothing that lies between 0 and 1 has a variance
# over a quarter, so a rate's smoothed variance is cut to that.

# %%
page.stop_if_thin(subject.thinness)
variances = Variances.of_subject(subject)
tried = {label: quantity.fit() for label, quantity in variances.items() if quantity.can_be_fitted}
fits = {label: fit for label, fit in tried.items() if fit.converged}


def describe(direct, fit):
    """Return one quantity's row of the table. `fit` is None if too few variances are above zero."""
    row = {"areas": len(direct), "zero": (direct == 0).sum()}
    if fit is None or not fit.converged:
        return row | {"status": "Too few above zero" if fit is None else "Did not converge"}
    errors, used = fit.areas["smoothed"] ** 0.5, direct > 0
    row |= {"status": "Fitted", "alpha": np.exp(fit.point[-2]), "largest": errors.max()}
    row |= {"cut": (fit.areas["smoothed"] >= fit.data.ceiling).sum()}
    row |= {"given": errors[~used].median(), "weight": fit.areas["weight"][used].median()}
    return row | {"ratio": (errors[used] / direct[used] ** 0.5).median(), "outside": outside_the_model(fit)[1]}


# %%
columns = {"quantity": "Quantity", "status": "GVF", "areas": ("Areas", COUNT), "zero": ("Variance zero", COUNT)}
columns |= {"given": ("Their median smoothed error", ".1%"), "weight": ("Others: median weight on direct", ".1%")}
columns |= {"ratio": ("Median smoothed over direct error", ".2f"), "outside": ("Outside the central 90%", COUNT)}
columns |= {"largest": ("Largest smoothed error", ".1%"), "cut": ("Cut to 50%", COUNT)}
columns |= {"alpha": ("Alpha", ",.1f")}
rows = [{"quantity": label} | describe(quantity.variance, tried.get(label)) for label, quantity in variances.items()]
summary = pd.DataFrame(rows).reindex(columns=list(columns))
page.table(summary, columns, "The group's variances")

# %%
if fits:
    alt = "Each area's smoothed standard error against its direct one. Direct errors of zero lie along the left edge."
    with page.drawing(alt, len(fits), height=3.3) as axes:
        for ax, (label, fit) in zip(axes, fits.items(), strict=True):
            direct, smoothed = 100 * fit.data.variance**0.5, 100 * fit.areas["smoothed"] ** 0.5
            sns.scatterplot(x=direct, y=smoothed, color=COLOURS["calibrated"], s=12, alpha=0.5, linewidth=0, ax=ax)
            ax.axline((0, 0), slope=1, **page.guide(label="No change"))
            ax.set(title=label, xlabel="Direct standard error (%)", ylabel="Smoothed (%)")

# %% [markdown]
# ## One area, by hand
#
# Let an area have $C$ citizens, $L$ of them limited-English (LEP), and $C_r$ and $L_r$ under each of the $R$ replicate
# weights. The direct variance of its LEP rate, and its effective size, are
#
# $$s^2 = \frac{k}{\max(k - 1, 1/2)} \cdot \frac{4}{R} \sum_r \left( \frac{L_r - C_r L / C}{C} \right)^2, \qquad
# n^* = \max(e^{a} k^{b}, 1).$$
#
# The first factor makes up for measuring the spread about the sample's own rate. Here is the area of middling sample
# size among those with a variance above zero.

# %% tags=["worked"]
if "LEP rate" in fits:
    fit, asked = fits["LEP rate"], (subject.areas["n_cit"] > 0).to_numpy()
    i = pd.Series(fit.data.sample_size)[fit.data.variance > 0].sort_values().pipe(lambda n: n.index[len(n) // 2])
    citizens, limited = subject.table.totals[1:3, :, asked][..., i]  # the full weight first, then the replicates
    n, k = fit.data.sample_size[i], np.exp(fit.data.size_covariates["log_kish"][i])
    residuals = (limited[1:] - citizens[1:] * limited[0] / citizens[0]) / citizens[0]
    s2 = k / max(k - 1, 0.5) * 4 * np.mean(residuals**2)

    a, b, alpha, gamma = fit.parameters()["estimate"]
    rate = subject.fit().fit.rates[1, 0, asked][i]
    p = np.clip(min(rate, 1 - rate), 1e-9, None)
    g, d = p * (1 - p) / max(np.exp(a) * k**b, 1), min(gamma * p * n**PAPERS_KAPPA, 80)
    smoothed = min((d * s2 + 2 * alpha * g) / (d + 2 * alpha), 0.25)
    assert np.allclose([s2, smoothed], [fit.data.variance[i], fit.areas["smoothed"][i]], atol=0)
    page.say(
        "{place} has {n}. Its direct standard error is {direct:.2%}, and the GVF's is {curve:.2%}. With {weight:.1%} "
        "of the weight on the direct variance, the smoothed error is {smoothed:.2%}, as in the library.",
        place=subject.areas["geo_name"][asked].iloc[i],
        n=plural(n, "citizen respondent"),
        direct=s2**0.5,
        curve=g**0.5,
        weight=d / (d + 2 * alpha),
        smoothed=smoothed**0.5,
    )
else:
    page.say("The LEP rate has no GVF, so there is nothing to work out.")

# %% [markdown]
# ## Against the truth
#
# An area's true variance is unknown even in a simulation. But where its true rate is known, the square of the direct
# rate's error is an unbiased estimate of it. So over a class of areas, the root mean square of the standard errors
# should match that of the *actual* errors. Areas whose direct variance is zero are chosen by their own sample, so that
# row is a rougher test than the classes of size.


# %%
def against_truth(errors, fit):
    """Return the root mean squares of one rate's direct and smoothed standard errors, and of its actual `errors`."""
    squares = pd.DataFrame({"direct": fit.data.variance, "smoothed": fit.areas["smoothed"], "actual": errors**2})
    squares = squares.dropna()
    sizes = size_class(pd.Series(fit.data.sample_size))[squares.index]
    classes = {f"{size} respondents": rows for size, rows in squares.groupby(sizes, observed=True)}
    classes |= {ZERO: squares[squares["direct"] == 0], EVERY: squares}
    found = {name: {"areas": len(rows), **rows.mean() ** 0.5} for name, rows in classes.items() if len(rows)}
    return pd.DataFrame.from_dict(found, orient="index").rename_axis("class").reset_index()


# %%
ZERO, EVERY = "Direct variance zero", "All"
scores = {}
if run.truth is not None:
    true = subject.areas[["geo_type", "geo_id"]].merge(run.truth[run.truth["lmg"] == subject.group.key], how="left")
    for label, (whole, part) in {"LEP rate": ("cit", "lep"), "Illiteracy rate": ("lep", "ill")}.items():
        if label in fits:
            totals = dict(zip(["vot", "cit", "lep", "ill"], subject.table.totals[:, 0], strict=True))
            asked = (subject.areas[f"n_{whole}"] > 0).to_numpy()
            true_rate = (true[f"{part}_true"] / true[f"{whole}_true"]).to_numpy()[asked]
            scores[label] = against_truth(totals[part][asked] / totals[whole][asked] - true_rate, fits[label])
columns = {"class": "Areas", "areas": ("Number", COUNT), "direct": ("Direct standard error", ".1%")}
columns |= {"smoothed": ("Smoothed standard error", ".1%"), "actual": ("Actual error", ".1%")}
for label, rows in scores.items():
    page.table(rows, columns, f"{label}: root mean squares")
if not scores:
    page.say("No rate of this run has both a GVF and a known truth, so nothing shows that smoothing brings it nearer.")

# %% [markdown]
# ## Finding


# %%
def quantity_finding(row):
    """Say what smoothing does to one quantity's standard errors."""
    zeros = f"is zero in {row.zero:,} of {row.areas:,} areas" if row.zero else "is never zero"
    text = f"{row.quantity}: the direct variance {zeros}."
    if row.status != "Fitted":
        why = "Its GVF did not converge" if row.status == "Did not converge" else "Too few are above zero to fit a GVF"
        return f"{text} {why}, so nothing is smoothed."
    if row.zero:
        text += f" The GVF gives those a median standard error of {100 * row.given:.1f} points."
    text += f" Where it is above zero, it keeps a median weight of {row.weight:.1%}, and smoothing multiplies the "
    text += f"standard error by a median of {row.ratio:.2f}."
    if row.cut:
        text += f" In {plural(row.cut, 'area')} the error is cut to 50 points, the most that a rate's can be."
    if row.alpha > 1000:
        text += " Alpha is over 1,000: the fit puts all the scatter down to noise, so the GVF is used almost alone."
    elif row.alpha < 1:
        text += " Alpha is under 1: the true variances scatter so widely that the GVF describes them poorly."
    return f"{text} {fit_finding(row.areas - row.zero, row.outside)}"


def findings(summary):
    """Return the answer, and then a few sentences on each quantity."""
    zero, fitted = summary["zero"].sum(), summary["status"] == "Fitted"
    lead = f"A GVF can be fitted to {fitted.sum()} of this group's {len(summary)} quantities."
    if zero:
        lead += f" Of {summary['areas'].sum():,} direct variances, {zero:,} would claim perfect knowledge by being "
        lead += f"zero, and smoothing replaces {summary['zero'][fitted].sum():,} of those."
    return [lead, *map(quantity_finding, summary.itertuples())]


def truth_finding(label, scores):
    """Set one rate's standard errors beside its actual errors: overall, where they were zero, and at their worst."""
    points = 100 * scores.set_index("class")[["direct", "smoothed", "actual"]]
    overall = points.loc[EVERY]
    text = f"{label}, against the truth: the actual error is {overall['actual']:.1f} points over all areas. The direct "
    text += f"standard errors say {overall['direct']:.1f}, and the smoothed ones {overall['smoothed']:.1f}."
    if ZERO in points.index:
        text += f" Where the direct variance is zero, they say {points.loc[ZERO, 'smoothed']:.1f} for an actual "
        text += f"{points.loc[ZERO, 'actual']:.1f}."
    by_size = points.drop([ZERO, EVERY], errors="ignore")
    worst = (by_size["smoothed"] - by_size["actual"]).abs().idxmax()
    smoothed, actual = by_size.loc[worst, ["smoothed", "actual"]]
    return f"{text} By size, they are furthest off with {worst}: {smoothed:.1f} for {actual:.1f}."


# %%
lead, *details = findings(summary)
page.say("**{lead}**", lead=lead)
page.bullets([*details, *(truth_finding(label, rows) for label, rows in scores.items())])

# %% [markdown]
# Neither of a run's methods uses these smoothed variances by default. The calibrated one does if its parameter
# `effective_size` is `franco`, `mcallister-ianelli` or `stagewise`.
#
# ## References
#
# Maples, J. J. (2011). *Using Small Area Modeling to Improve Design-Based Estimates of Variance for County Level
# Poverty Rate Estimates in the American Community Survey*. US Census Bureau, Research Report Series,
# Statistics 2011-02.
#
# Slud, E., Franco, C., Hall, A. and Kang, J. (2022). *Statistical Methodology (2021) for Voting Rights Act,
# Section 203 Determinations*. US Census Bureau, Research Report Series, Statistics 2022-06.

# %%
page.versions()
