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
# # Is a group's size independent of its rates?
#
# A predicted count is a product: the direct estimate of the group's adults, times a modelled share. The model takes
# the two to be independent, and so does the Bayesian standard error (eq. 7 and 40). This notebook looks for
# dependence in the two ways of section 3.7.1 of Slud et al. (2022).

# %% tags=["parameters"]
run_dir = ""  # a run folder; if empty, the synthetic nation is estimated now
lmg = "chinese"
areas_file = ""  # or your own table of areas, as `vra fit` takes it, in place of the run's group
cit_covariates = ""  # that table's covariates for each stage, such as "poverty, no_college"
lep_covariates = ""
ill_covariates = ""

# %%
import numpy as np
import pandas as pd
from scipy import stats

import vra_lib
from vra_lib.workbench import COUNT, STAGE_LABELS, Subject, page, size_class

if areas_file:
    subject = Subject.from_table(areas_file, cit=cit_covariates, lep=lep_covariates, ill=ill_covariates)
else:
    run = vra_lib.load(run_dir) if run_dir else vra_lib.run(lmg=lmg)
    subject = Subject.of(run, lmg)
page.introduce(subject)
page.stop_if_thin(subject.thinness)

# %% [markdown]
# ## Within an area, across replicates
#
# The assumption is about sampling: if another sample had found more adults in an area, would it also have found a
# higher share of them with limited English? The 80 replicate weights stand in for other samples. MLN-D is refitted
# under each, and in every area the 80 totals $\hat{N}_r$ are correlated with the 80 predicted shares $\hat{\pi}_r$
# (eq. 4):
#
# $$\rho = \frac{\sum_r (\hat{N}_r - \bar{N})(\hat{\pi}_r - \bar{\pi})}
# {\sqrt{\sum_r (\hat{N}_r - \bar{N})^2 \sum_r (\hat{\pi}_r - \bar{\pi})^2}}$$
#
# Each $\rho$ is itself noisy, so look at where they centre. The sign test asks whether positive and negative ones
# are equally common. All areas share each replicate's fitted parameters, so its p-value is only a guide. The paper
# calls a correlation large if it is 0.25 or more from zero. The two tables below are the halves of its Table 10. An
# area has no correlation if its total or its share is the same in every replicate.

# %%
if subject.replicates_were_built:
    page.callout(
        "care",
        "**This run built its own replicates,** because some or all of its records came without replicate weights. "
        "They reweight whole households, and miss the survey's strata and its controls to population totals. Both "
        "bear on how an area's total moves with its shares, so the correlations and p-values across replicates can "
        "differ greatly from those of the survey's own weights. To test the assumption, use records that have them.",
    )
elif not subject.has_replicates:
    page.callout("care", "**This table has no replicate totals,** so nothing in this section can be worked out.")

# %%
outcome = subject.fit("mln-d", replicates=True)
page.fallbacks({"MLN-D": outcome})
vot, rates = subject.table.totals[0], outcome.fit.rates
correlations = subject.correlations_across_replicates(outcome)
summary = subject.summarize_correlations(correlations)
columns = {"lower": ("Lower quartile", ".3f"), "median": ("Median", ".3f"), "upper": ("Upper quartile", ".3f")}
columns |= {"areas": ("Sampled areas", COUNT), "defined": ("With a correlation", COUNT)}
columns |= {"p_value": ("Sign test p", ".2g")}
page.table(summary, {"stage": "Share of adults", **columns}, "Correlations across replicates")

# %%
columns = {"large_sample": ("Median sample", ",.1f"), "large_sample_upper": ("Upper quartile of sample", ",.2f")}
columns |= {"large": ("Areas", COUNT), "large_positive": ("Of them positive", COUNT)}
page.table(summary, {"stage": "Share of adults", **columns}, "Areas with a large correlation")

# %% [markdown]
# Here is $\rho$ worked out, for the limited-English share of the area with the most respondents.

# %% tags=["worked"]
area = subject.areas["n"].idxmax()
totals, shares = vot[1:, area], rates[0, 1:, area] * rates[1, 1:, area]  # row 0 is the full weight
if pd.notna(correlations["lep"][area]):
    x, y = totals - totals.mean(), shares - shares.mean()
    rho = np.sum(x * y) / np.sqrt(np.sum(x**2) * np.sum(y**2))
    assert np.isclose(rho, correlations["lep"][area])
    page.say("{place} has a correlation of {rho:.3f}.", place=subject.areas["geo_name"][area], rho=rho)
elif subject.has_replicates:
    page.say("Its total or its share is the same in every replicate, so it has no correlation.")

# %% [markdown]
# An overall median can hide a trend. In a small area, one household with a large weight moves both the total and the
# share, which gives large correlations of either sign. A drift away from zero in the *large* areas would matter more,
# so the sign test is made again in each class of sample size.

# %%
sizes = size_class(subject.areas["n"], ends=[1, 3, 6, 10, 40, 100])
if subject.has_replicates:
    subject.draw_correlations(correlations, sizes)
by_size = pd.concat(
    subject.summarize_correlations(part).assign(size=size) for size, part in correlations.groupby(sizes, observed=True)
).sort_values("stage", key=lambda stages: stages.map(list(correlations).index), kind="stable")
columns = {"stage": "Share of adults", "size": "Respondents", "defined": ("With a correlation", COUNT)}
columns |= {"median": ("Median", ".3f"), "p_value": ("Sign test p", ".2g")}
page.table(by_size, columns, "Correlations by sample size")

# %% [markdown]
# ## Across areas
#
# A second question is whether larger communities have different rates. It is not the same assumption, but if they
# do, the model draws small areas toward a rate that belongs to large ones. The paper correlates shares with the size
# itself, which one huge area can dominate, so the logarithm is shown as well.

# %%
over_areas = subject.correlations_across_areas(outcome)
columns = {"stage": "Share of adults", "size": ("With the size", ".2f"), "log_size": ("With its logarithm", ".2f")}
page.table(over_areas, columns, "Correlations across areas")

# %% [markdown]
# ## Finding
#
# Each of the three shares is judged. Across replicates, the assumption *fails* if the quartiles do not bracket zero,
# which is the paper's test. It is *in doubt* if the sign test has $p < 0.01$ over all areas, or $p < 0.01 / K$ in one
# of the $K$ classes of sample size. Under eight areas cannot reach that level, and leave it untested.
#
# Across $J$ areas, a correlation $r$ counts if $\sqrt{J - 3} \, |\operatorname{artanh} r|$ is over 1.96 (Fisher's
# test at 5%). The predicted shares have parameters in common, so this too is a guide.


# %%
def replicate_findings(summary, by_size, built=False):
    """Judge each share's correlations across replicates, over all areas and in each class. Say if they were `built`."""
    replicates = "replicates that this run built" if built else "replicates"
    for row in summary.itertuples():
        share = f"{STAGE_LABELS[row.stage]} share, across {replicates}"
        if row.defined < 8:
            yield f"{share}: the assumption is untested.", f"Areas with a correlation number {row.defined}."
            continue
        classes = by_size[(by_size["stage"] == row.stage) & (by_size["defined"] > 0)]
        drifting = classes[classes["p_value"] < 0.01 / len(classes)]
        evidence = f"The median correlation is {row.median:z.3f}, with quartiles of {row.lower:z.3f} and "
        evidence += f"{row.upper:z.3f}, and the sign test has p = {row.p_value:.2g}."
        for size, median in zip(drifting["size"], drifting["median"], strict=True):
            evidence += f" One sign prevails in areas with {size} respondents, where the median is {median:z.3f}."
        if not row.lower <= 0 <= row.upper:
            yield f"{share}: the assumption fails.", evidence
        elif row.p_value < 0.01 or len(drifting):
            yield f"{share}: the assumption passes the paper's test, but is in doubt.", evidence
        else:
            yield f"{share}: there is no sign of dependence.", evidence


# %%
def area_findings(over_areas, areas):
    """Judge each share's two correlations with the size, over so many `areas`."""
    critical = np.tanh(stats.norm.ppf(0.975) / np.sqrt(areas - 3))
    for stage, size, log_size in over_areas[["stage", "size", "log_size"]].itertuples(index=False):
        share = f"{STAGE_LABELS[stage]} share, across areas"
        if np.isnan([size, log_size]).any():
            yield f"{share}: there is no correlation.", "Every area has the same share or the same size."
            continue
        if abs(log_size) <= critical:
            alone = "a trend shows only in the size itself, which a few huge areas can decide"
            verdict = alone if abs(size) > critical else "no trend with size is shown"
        elif abs(size) > critical and size * log_size < 0:
            verdict = "the two correlations disagree"
        else:
            verdict = f"larger communities have {'higher' if log_size > 0 else 'lower'} shares"
        evidence = f"Its correlation is {size:z.2f} with the size and {log_size:z.2f} with the logarithm"
        yield f"{share}: {verdict}.", f"{evidence}; chance gives up to {critical:.2f} either way."


# %%
page.findings(replicate_findings(summary, by_size, built=subject.replicates_were_built))
page.findings(area_findings(over_areas, len(subject.areas)))

# %% [markdown]
# **The paper's finding.** Correlations across replicates centred on zero in 11 of 12 groups. The exception was AIAN
# people of unspecified tribe, with a median of 0.29 for the limited-English share (Table 10). Across areas, that
# share's correlation with size ran from 0.02 to 0.25 (Table 11).
#
# ## References
#
# Slud, E., Franco, C., Hall, A. and Kang, J. (2022). *Statistical Methodology (2021) for Voting Rights Act,
# Section 203 Determinations*. US Census Bureau, Research Report Series, Statistics 2022-06.

# %%
page.versions()
