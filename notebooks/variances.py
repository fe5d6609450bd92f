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
# # How much precision does the model buy?
#
# The point of the model is smaller errors than direct estimates have. This notebook compares the two, looks at the
# estimates that rest on no respondent at all, and sets the method's two kinds of standard error side by side. It
# then measures what two of the paper's formulas assume away. It follows section 4 and Appendix D of
# Slud et al. (2022).

# %% tags=["parameters"]
run_dir = ""  # a run folder; if empty, the synthetic nation is estimated now
lmg = ""  # one group, or empty for all

# %%
import numpy as np
import pandas as pd
from scipy.stats import binom, binomtest

import vra_lib
from vra_lib.workbench import COUNT, Domains, Results, Subject, page, plural

run = vra_lib.load(run_dir).only(lmg) if run_dir else vra_lib.run(lmg=lmg)
subject = Subject.of(run, run.largest_group)
domains = Results(run).domains
local = domains.in_jurisdictions()
rows = local.rows
page.banner(run)
page.say(
    "The estimates are those of {groups}, in {pairs}.",
    groups=subject.group.name if lmg else "every group",
    pairs=plural(len(rows), "pair of area and group", "pairs of area and group"),
)
page.stop_if_thin(subject.thinness)

# %% [markdown]
# ## How many estimates are usable?
#
# The two quantities that decide coverage are the count of limited-English citizens (LEP) and their illiteracy rate.
# The yardstick for an estimate $\hat t$ is its *coefficient of variation*,
#
# $$\operatorname{CV} = \operatorname{se}(\hat t) \, / \, \hat t$$
#
# The Census Bureau treats a CV above about 0.6 as unreliable. But a small CV is not enough. A standard error of 0 means
# that the replicates had nothing to vary, not that the estimate is exact, so it gives no CV. And with next to no
# sample, a model's error describes the rate of such places in general, not this place's own. So we call an estimate
# *usable* if its CV is under 0.6 **and** at least five respondents stand behind its rate: citizens for the LEP count,
# and LEP citizens for the illiteracy rate. Five is the floor of the paper's Tables 16 and 17; its use here is ours.


# %%
LEAST = 5


def usability(domains):
    """Put each estimate into one of four kinds, and count them by geography, estimate and source."""
    counts = []
    for geography, part in domains.by_geography():
        for name, label in Domains.ESTIMATES.items():
            for source, suffix in Domains.SOURCES.items():
                cv, enough = part.cv(name + suffix), part.behind(name) >= LEAST
                small = cv < Domains.RELIABLE
                kinds = {"none": cv.isna(), "large": cv.notna() & ~small, "thin": small & ~enough}
                about = {"areas": geography, "estimate": label, "source": source}
                about |= {"domains": len(part.rows), "usable": (small & enough).sum()}
                counts.append(about | {kind: marked.sum() for kind, marked in kinds.items()})
    return pd.DataFrame(counts)


# %%
kinds = usability(domains)
by_size = {"size": "Respondents", "domains": ("Domains", COUNT)}
columns = {"areas": "Areas", "estimate": "Estimate", "source": "Source", "domains": ("Domains", COUNT)}
columns |= {"usable": ("Usable", COUNT), "thin": ("Small CV, too few respondents", COUNT)}
page.table(kinds, columns | {"large": ("CV of 0.6 or more", COUNT), "none": ("No CV", COUNT)}, "Usable estimates")

# %% [markdown]
# The paper's Table 13 goes by the CV alone. The last two columns show how much of that is usable.

# %%
columns = {
    name + suffix: (f"{label}, {source.lower()}", ".0%")
    for name, label in Domains.ESTIMATES.items()
    for source, suffix in Domains.SOURCES.items()
} | {f"{name}_usable": (f"{label}, model, usable", ".0%") for name, label in Domains.ESTIMATES.items()}
for geography, part in domains.by_geography():
    shares = part.reliable_by_size().join(part.reliable_by_size(LEAST).add_suffix("_usable"))
    page.table(shares, by_size | columns, f"{geography} with a CV under 0.6")

# %% [markdown]
# The rest of this notebook leaves tribal areas aside. The model gives a CV to many domains that have no direct one,
# so the quantiles below are taken only over domains that have both (Tables 14 and 15).

# %%
quantiles = local.cv_quantiles()
described = {"estimate": "Estimate", "source": "Source", "domains": ("Domains with a CV", COUNT)}
covered = {"both": ("Of them, in the quantiles", COUNT)}
page.table(quantiles, described | covered | Domains.quantile_columns(".2f"), "Quantiles of the CV")

# %% [markdown]
# ## Domain by domain
#
# A point below the dashed line is a domain where the model's standard error is the smaller. As in the paper's
# Figure 5, only domains where the group's LEP citizens are over 5% of all citizens are drawn: those that bear most on
# coverage. A standard error of zero is left out.

# %%
over = rows[rows["lep_prop"] > 0.05]
panels = {
    "LEP count (people)": (over["lep_direct_se"], over["lep_se"]),
    "Illiteracy rate (percentage points)": (100 * over["ill_rate_direct_se"], 100 * over["ill_rate_se"]),
}
if over.empty:
    page.say("No domain of this run is over 5%, so there is nothing to draw.")
else:
    Domains.draw_errors(panels, "Direct standard error", "Model standard error", "model")

# %% [markdown]
# The gain should be greatest where the direct estimate is worst. A negative reduction means that the model's CV is
# the larger. As in Tables 16 and 17, the classes are deciles of the direct CV over all the domains that have both CVs.
# Domains with under five respondents are then left out, which thins the classes of high CV most.

# %%
reductions = {label: local.reduction_by_decile(name) for name, label in Domains.ESTIMATES.items()}
columns = {"direct": "Direct CV", "domains": ("Domains", COUNT), **Domains.quantile_columns(".0%")}
for label, deciles in reductions.items():
    page.table(deciles, columns, f"{label}: reduction in the CV", empty="No domain with five respondents has both CVs.")

# %% [markdown]
# ## Estimates from nobody
#
# With no citizen respondent, an area's LEP rate is *synthetic*: it comes from the covariates alone. So does its
# illiteracy rate if it has no LEP respondent. Be wary of a small CV here. Replicate weights cannot move a sample that
# does not exist, so outside the Bayesian groups the error is only that of the parameters and, for a count,
# of the adult total. Tables 18 and 19 take only estimates whose error is positive.

# %%
counts = {name: (f"Synthetic {label.replace('Ill', 'ill')}", COUNT) for name, label in Domains.ESTIMATES.items()}
page.table(local.synthetic_by_size(), by_size | counts, "Synthetic estimates")
by_status = local.cv_by_status()
page.table(by_status, described | Domains.quantile_columns(".2f"), "The model's CV")

# %% [markdown]
# ## Two kinds of standard error
#
# The paper's smaller groups get errors from 80 refits (eq. 51), which hold each area's effect fixed. Its largest get
# the posterior variance of the share $\pi$, combined with the sampling variance of the adult total $\hat{N}$ (eq. 40):
#
# $$\operatorname{MSPE} = \operatorname{Var}(\hat{N}) \left( \hat{\pi}^2 + \operatorname{Var}(\pi) \right) +
# \hat{N}^2 \operatorname{Var}(\pi)$$
#
# The first leaves out the error of shrinking. The second leaves out the likeness of people in one household. Here
# both are computed for the same areas. As in Figure 6, the LEP counts are split by their error from refits.

# %%
page.say("{about}", about=subject.description)
outcomes = {"MLN-D": subject.fit("mln-d", replicates=True), "Bayesian MLN-F": subject.fit("mln-f-bayes")}
page.fallbacks(outcomes)
refits, posterior = (subject.estimates(outcome.fit) for outcome in outcomes.values())
has_posterior = outcomes["Bayesian MLN-F"].fit.posterior is not None

# %%
two_kinds = pd.DataFrame()
if has_posterior:
    errors = pd.DataFrame({"refits": refits["lep_se"], "posterior": posterior["lep_se"]})
    ranges = Domains(refits).error_ranges()
    by_range = [(f"LEP count: errors {label}", part) for label, part in errors.groupby(ranges, observed=True)]
    for first in range(0, len(by_range), 2):
        panels = {title: (part["refits"], part["posterior"]) for title, part in by_range[first : first + 2]}
        Domains.draw_errors(panels, "Error from refits (people)", "Posterior error (people)", "bayes")
    ratios = (posterior / refits.where(refits > 0)).groupby(ranges, observed=True)
    columns = {"range": "LEP error from refits", "areas": ("Areas", COUNT)}
    columns |= {"lep_se": ("LEP count", ".2f"), "ill_se": ("Illiterate count", ".2f")}
    two_kinds = ratios.median().assign(areas=ratios.size()).reset_index()
    page.table(two_kinds, columns, "Median ratio of the posterior error to that from refits")

# %% [markdown]
# ## A count's error, whole or by parts
#
# An LEP count is a product, $\tilde{N} = \hat{N} \hat{\pi}$. For any two estimates $a$ and $b$, with values $a_r$ and
# $b_r$ under the $R$ replicate weights, the replicate covariance is
#
# $$\operatorname{Cov}(a, b) = \frac{4}{R} \sum_r (a_r - a)(b_r - b)$$
#
# and $\operatorname{Var}(a) = \operatorname{Cov}(a, a)$. Eq. 51 takes $\operatorname{Var}(\tilde{N})$ whole. Eq. 38
# builds the mean squared prediction error (MSPE) from the two factors, and holds only if they are independent:
#
# $$\operatorname{MSPE}_{38} = \operatorname{Var}(\hat{N}) \, \hat{\pi}^2 + \hat{N}^2 \operatorname{Var}(\hat{\pi})$$
#
# Here $\hat{\pi}^2$ stands for the paper's $\hat{E}(\pi^2)$, and the refits give the MSPE of $\hat{\pi}$. Eq. 40 rests
# on the same independence, which a posterior has no replicates to check.


# %%
def covariance(a, b):
    """Row 0 holds the estimates, and each later row their values under one replicate weight."""
    return 4 * np.mean((a[1:] - a[0]) * (b[1:] - b[0]), axis=0)


def mspe_by_parts(adults, share):
    """Eq. 38."""
    return covariance(adults, adults) * share[0] ** 2 + adults[0] ** 2 * covariance(share, share)


def sign_test(ratios):
    """Return the p-value of the hypothesis that a ratio is as often over 1 as under it."""
    above, below = int((ratios > 1 + 1e-9).sum()), int((ratios < 1 - 1e-9).sum())
    return binomtest(above, above + below).pvalue if above + below else 1.0


# %%
adults, rates = subject.table.totals[0], outcomes["MLN-D"].fit.rates
share = rates[0] * rates[1]
lep = adults * share
both = pd.DataFrame({"whole": covariance(lep, lep), "parts": mspe_by_parts(adults, share)}) ** 0.5
assert np.allclose(both["whole"], refits["lep_se"])
both["ratio"] = both["parts"] / both["whole"].where(both["whole"] > 0)

by_class = both.groupby(subject.sizes, observed=True)
low, high = (by_class["ratio"].quantile(level) for level in (0.05, 0.95))
summary = by_class.median().assign(areas=by_class.size(), low=low, high=high).reset_index()
columns = {"size": "Respondents", "areas": ("Areas", COUNT), "whole": ("Eq. 51", ",.1f"), "parts": ("Eq. 38", ",.1f")}
columns |= {"ratio": ("Eq. 38 over eq. 51", ".3f"), "low": ("5% of ratios", ".2f"), "high": ("95% of ratios", ".2f")}
page.table(summary, columns, "Median standard error of the LEP count, whole and by parts")

# %% [markdown]
# Here is eq. 51 worked out for the area with the most LEP respondents, and the CV that follows from it.

# %% tags=["worked"]
area = subject.areas["n_lep"].idxmax()
counts = subject.table.totals[0, :, area] * rates[0, :, area] * rates[1, :, area]  # the full weight, then each refit
error = np.sqrt(4 * np.mean((counts[1:] - counts[0]) ** 2))
cv = Domains(refits).cv("lep")[area]
assert np.isclose(error, refits["lep_se"][area])
assert np.isnan(cv) or np.isclose(error / counts[0], cv)
template = (
    "Under MLN-D, {place} has {count:,.0f} LEP citizens, with a standard error of {error:,.1f}: a CV of {cv:.3f}."
)
page.say(template, place=subject.areas["geo_name"][area], count=counts[0], error=error, cv=error / counts[0])

# %% [markdown]
# ## The covariance that eq. 55 drops
#
# The 5% test is on a proportion, $p = \tilde{N} / \hat{C}$, where $\hat{C}$ is the direct count of all the area's adult
# citizens. To first order,
#
# $$\operatorname{MSPE}(p) = \frac{\operatorname{Var}(\tilde{N}) + p^2 \operatorname{Var}(\hat{C})}{\hat{C}^2} -
# \frac{2 p \operatorname{Cov}(\tilde{N}, \hat{C})}{\hat{C}^2}$$
#
# For the Bayesian groups, eq. 55 keeps the first term only. The paper expects that to err on the safe side, and leaves
# the question to later research. A posterior has no replicates, so the terms are measured on the MLN-D refits. Those
# also give the error of $p$ with no approximation (eq. 53), which the two terms together should match.


# %%
def proportion_terms(count, base):
    """Return the term of the MSPE that eq. 55 keeps, and the term that it drops."""
    proportion = count[0] / base[0]
    kept = covariance(count, count) + proportion**2 * covariance(base, base)
    return kept / base[0] ** 2, -2 * proportion * covariance(count, base) / base[0] ** 2


# %%
usable = (subject.table.base > 0).all(axis=0) & (refits["lep_prop_se"] > 0).to_numpy()
kept, dropped = proportion_terms(lep[:, usable], subject.table.base[:, usable])
exact, proportion = refits["lep_prop_se"][usable], refits["lep_prop"][usable]
terms = pd.DataFrame({"dropped": dropped / kept, "without": kept**0.5 / exact, "with": (kept + dropped) ** 0.5 / exact})
levels = pd.cut(proportion, [0, 0.01, 0.05, np.inf], labels=["Up to 1%", "1% to 5%", "Over 5%"]).rename("level")

by_level = terms.groupby(levels, observed=True)
summary = by_level.median().assign(areas=by_level.size(), least=by_level["without"].min()).reset_index()
columns = {"level": "LEP proportion", "areas": ("Areas", COUNT), "dropped": ("Dropped term over kept", "+.1%")}
columns |= {"without": ("Error by eq. 55 over eq. 53", ".3f"), "least": ("Its least value", ".3f")}
page.table(summary, columns | {"with": ("With both terms", ".3f")}, "Medians of the covariance's effect")
if not usable.all():
    page.say("Left out: {areas} with no error, or no citizen under some weight.", areas=plural((~usable).sum(), "area"))

# %% [markdown]
# ## Against the truth
#
# Only a synthetic population has a truth to compare with.

# %%
coverage = pd.DataFrame()
if run.truth is not None:
    coverage = local.interval_coverage(run.truth)
    page.say(
        "This population is synthetic, so we can count how often the run's 90% intervals hold the true LEP count. "
        "Where the truth is 0, a direct interval of no width holds it, and the model's may just miss."
    )
    held = {source: (source, ".0%") for source in Domains.SOURCES}
    page.table(coverage, by_size | held, "Intervals that hold the truth")
else:
    page.say("This run has none.")

# %% [markdown]
# ## Finding
#
# Two errors, or two CVs, are said to differ if a two-sided sign test over the areas has a p-value under 0.05. The two
# kinds of standard error are *alike* in a range if their median ratio is between 0.8 and 1.25. Intervals *fall short*
# if a one-sided binomial test against 90% has $p < 0.05 / (K + 1)$, over all domains or in one of the $K$ classes. The
# tests take areas as independent. They share the fitted parameters, so the p-values are approximate.


# %%
def usable_findings(kinds):
    """Count the usable estimates over all kinds of area."""
    for label, part in kinds.groupby("estimate", sort=False):
        totals = part.groupby("source")[["domains", "usable", "thin", "none"]].sum()
        model, direct = totals.loc["Model"], totals.loc["Direct"]
        verdict = f"{label}: {model['usable']:,} of {model['domains']:,} model estimates are usable."
        evidence = f"Direct estimates give {direct['usable']:,}."
        if model["thin"]:
            evidence += f" Not counted, for a small CV from under {LEAST} respondents: {model['thin']:,}."
        if model["none"]:
            evidence += f" Not counted, for an estimate or an error of 0: {model['none']:,}."
        yield verdict, evidence


# %%
def ratio_finding(subject, ratios, other):
    """Say whether `ratios` of the `subject` to the `other` lean to one side of 1."""
    ratios = ratios.dropna()
    if len(ratios) < 6:  # the sign test could not reach 5%
        median = f" Their median ratio is {ratios.median():.3f}." if len(ratios) else ""
        return f"{subject} cannot be tested against {other}.", f"Areas with both number {len(ratios)}.{median}"
    p, above, below = sign_test(ratios), (ratios > 1 + 1e-9).sum(), (ratios < 1 - 1e-9).sum()
    verdict = "not shown to differ from" if p >= 0.05 else f"more often {'over' if above > below else 'under'}"
    evidence = f"It is the larger in {above:,} of {len(ratios):,} and the smaller in {below:,} "
    evidence += f"(p {'under 0.001' if p < 0.001 else f'= {p:.3f}'}), and the median ratio is {ratios.median():.3f}."
    return f"{subject} is {verdict} {other}.", evidence


def gain_findings(domains, reductions, by_status):
    """Compare the model's CVs with the direct ones, and say where the comparison turns or means little."""
    for name, label in Domains.ESTIMATES.items():
        ratios = domains.cv(name) / domains.cv(f"{name}_direct")
        verdict, evidence = ratio_finding(f"{label}: the model's CV", ratios, "the direct one")
        if worse := [row["direct"] for _, row in reductions[label].iterrows() if row["50%"] < -0.005]:
            evidence += f" The model's is typically the larger where the direct CV is {', or '.join(worse)}."
        medians = by_status[by_status["estimate"] == label].set_index("source")["50%"].round(2)
        if medians.get("Synthetic", np.nan) < medians.get("From its own sample", np.nan):
            evidence += f" Estimates from nobody have a smaller median CV ({medians['Synthetic']:.2f}) than the rest "
            evidence += f"({medians['From its own sample']:.2f}), which is no sign of precision."
        yield verdict, evidence


# %%
def kind_findings(two_kinds):
    """Name the ranges in which the posterior's errors and the refits' are not alike."""
    if two_kinds.empty:
        yield "The two kinds of standard error cannot be compared.", "This group has no posterior, or no refit error."
        return
    for column, label in {"lep_se": "LEP count", "ill_se": "Illiterate count"}.items():
        ratios = two_kinds.set_index("range")[column].dropna()
        apart = ratios[~ratios.between(0.8, 1.25)]
        verdict = "differ" if len(apart) else "are alike in every range" if len(ratios) else "cannot be compared"
        cases = "; ".join(f"{ratio:.2f} times where the LEP error is {where}" for where, ratio in apart.items())
        evidence = f"Against the refits' error, the posterior's is typically {cases}." if cases else ""
        yield f"{label}: the two kinds of standard error {verdict}.", evidence


def coverage_findings(coverage):
    """Name the classes of sample size in which the 90% intervals fall short."""
    for source in Domains.SOURCES if len(coverage) else ():
        held = (coverage[source] * coverage["domains"]).round()
        total, level = coverage["domains"].sum(), 0.05 / (len(coverage) + 1)
        short = coverage[binom.cdf(held, coverage["domains"], 0.9) < level]
        falls = len(short) or binom.cdf(held.sum(), total, 0.9) < level
        evidence = f"They hold the true LEP count in {held.sum() / total:.0%} of all domains"
        evidence += "".join(f", in {row[source]:.0%} with {row['size']} respondents" for _, row in short.iterrows())
        yield f"{source} intervals {'fall' if falls else 'are not shown to fall'} short of 90%.", f"{evidence}."


# %%
findings = [*usable_findings(kinds), *gain_findings(local, reductions, by_status), *kind_findings(two_kinds)]
findings.append(ratio_finding("The LEP count's error by eq. 38", both["ratio"], "that by eq. 51"))
findings.append(ratio_finding("The LEP proportion's error by eq. 55", terms["without"], "that by eq. 53"))
if len(over_five := terms.loc[proportion > 0.05, "without"]):
    findings.append(ratio_finding("For proportions over 5%, the error by eq. 55", over_five, "that by eq. 53"))
findings += coverage_findings(coverage)
page.findings(findings)

# %% [markdown]
# **The paper's finding.** The median CV of the LEP count fell from 0.79 to 0.61, and that of the illiteracy rate from
# 0.60 to 0.41 (Table 15). Posterior errors were larger than those from refits where those were under 20 people,
# alike from 20 to 50, smaller from 50 to 300, and very slightly smaller beyond (section 4.2).
#
# ## References
#
# Slud, E., Franco, C., Hall, A. and Kang, J. (2022). *Statistical Methodology (2021) for Voting Rights Act,
# Section 203 Determinations*. US Census Bureau, Research Report Series, Statistics 2022-06.

# %%
page.versions()
