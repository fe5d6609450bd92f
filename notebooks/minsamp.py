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
# # Should the smallest samples be left out of the fit?
#
# An area with one respondent has a direct rate of 0% or 100%. In 2016 the Census Bureau estimated its parameters
# only from areas with at least `minsamp` respondents, and then predicted everywhere. In 2021 it used them all. This
# notebook tries both, following section 3.3.1 of Slud et al. (2022).

# %% tags=["parameters"]
run_dir = ""  # a run folder; if empty, the synthetic nation is estimated now
lmg = "bangladeshi"
areas_file = ""  # or your own table of areas, as `vra fit` takes it, in place of the run's group
cit_covariates = ""  # that table's covariates for each stage, such as "poverty, no_college"
lep_covariates = ""
ill_covariates = ""
thresholds = [1, 3, 5]

# %%
import numpy as np
import pandas as pd

import vra_lib
from vra_lib.workbench import COUNT, STAGE_LABELS, Subject, page

if areas_file:
    subject = Subject.from_table(areas_file, cit=cit_covariates, lep=lep_covariates, ill=ill_covariates)
else:
    run = vra_lib.load(run_dir) if run_dir else vra_lib.run(lmg=lmg)
    subject = Subject.of(run, lmg)
page.introduce(subject)
page.stop_if_thin(subject.thinness)

# %% [markdown]
# ## What each threshold leaves out
#
# Small areas can be many and still hold few respondents. So a threshold throws away little information about the
# overall rate, and much about what small places are like.

# %%
sizes = subject.areas["n"]
thresholds = sorted(set(thresholds))
left_out = pd.DataFrame(
    {"minsamp": least, "areas": (sizes < least).sum(), "of_areas": (sizes < least).mean()}
    | {"of_sample": sizes[sizes < least].sum() / sizes.sum()}
    for least in thresholds
)
columns = {
    "areas": ("Areas left out", COUNT),
    "of_areas": ("Of all areas", ".1%"),
    "of_sample": ("Of all respondents", ".1%"),
}
page.table(left_out, {"minsamp": ("minsamp", COUNT), **columns}, "What is left out")

# %% [markdown]
# ## The same model, fitted to fewer areas
#
# MLN-D is fitted at each threshold, with the same covariates. An area that is left out of the fit is still
# predicted from its own sample; it only has no say in the parameters.

# %%
outcomes = {f"minsamp {least}": subject.fit("mln-d", minsamp=least) for least in thresholds}
page.fallbacks(outcomes)
parameters = subject.parameters({label: outcome.fit for label, outcome in outcomes.items()})
lowest, highest = f"minsamp {thresholds[0]}", f"minsamp {thresholds[-1]}"
columns = {"stage": "Stage", "term": "Term", **{label: (label, ",.3f") for label in outcomes}}
columns[f"{lowest}_se"] = (f"Standard error at {lowest}", ",.3f")
page.table(parameters, columns, "Parameters at each threshold")

# %% [markdown]
# ## Do the predictions add up?
#
# Summed over many areas, direct estimates are unbiased, so a good model should come close to their total in every
# class of sample size. If small places differ from large ones, a fit that never sees them will miss in the first
# class. With predictions $\tilde N_j$, a class $C$ has a *gap* $\Delta$, which is judged as a share of the direct
# total $\hat T$, and in that total's standard errors:
#
# $$\Delta = \sum_{j \in C} \tilde N_j - \hat T, \qquad
# \operatorname{se}(\hat T) = \sqrt{\frac{4}{R} \sum_{r=1}^{R} (\hat T_r - \hat T)^2}$$
#
# Here $\hat T_r$ is the total under the $r$th of $R$ replicate weights. Inside the grey band, sampling error can
# explain the gap. The band is lenient, since the predictions lean on the same sample (section 3.3). A class with no
# such respondent has no standard error, and no point. The first table is the paper's Table 4.

# %%
by_size = {
    "LEP citizens": subject.gaps(outcomes, "lep"),
    "Illiterate LEP citizens": subject.gaps(outcomes, "ill"),
}
subject.draw_gaps(by_size, "Respondents in the area")
for caption, rows in by_size.items():
    subject.show_gaps(rows, "Respondents", f"{caption}: model less direct, as % of direct")

# %% [markdown]
# Here is that sum worked out, for the smallest class that has a limited-English (LEP) respondent.

# %% tags=["worked"]
row = by_size["LEP citizens"].query("fit == @highest and direct > 0").iloc[0]
inside = (subject.sizes == row["class"]).to_numpy()
adults, _, limited, _ = subject.table.totals[..., inside]  # each is (weights, areas), with the full weight first
citizen_rate, lep_rate, _ = outcomes[highest].fit.rates[:, 0, inside]
totals = limited.sum(axis=1)
gap = np.sum(adults[0] * citizen_rate * lep_rate) - totals[0]
assert np.allclose([gap, gap / totals[0]], [row["delta"], row["relative"]])
template = "At {fit}, areas with {class} respondents have a gap of {gap:+,.0f} people. Their direct total is "
if subject.has_replicates:
    error = np.sqrt(4 * np.mean((totals[1:] - totals[0]) ** 2))
    assert error == 0 or np.isclose(gap / error, row["standardized"], equal_nan=True)
    page.say(template + "{direct:,.0f}, with a standard error of {error:,.0f}.", **row, gap=gap, error=error)
else:
    page.say(template + "{direct:,.0f}.", **row, gap=gap)

# %% [markdown]
# The paper's Table 3 gives all three measures for the lowest and the highest threshold.

# %%
for caption, rows in by_size.items():
    ends = rows[rows["fit"].isin([lowest, highest])].sort_values("class", kind="stable")
    page.table(ends, {"class": "Respondents", "fit": "Fit", **Subject.GAP_COLUMNS}, f"{caption} in full")

# %% [markdown]
# ## Finding
#
# Each higher threshold is set against the lowest, in every class and for both counts. It *harms* a class if it widens
# the gap by more than half a standard error, and *helps* if it narrows it by as much. It *moves* a parameter that it
# changes by more than one standard error. Whatever the threshold, a class is named if its gap is over two standard
# errors, or over half of its direct total.


# %%
def threshold_finding(by_size, lowest, higher):
    """Say what the fit `higher` does to the gaps of the fit `lowest`."""
    both = pd.concat({title: rows.set_index(["class", "fit"]) for title, rows in by_size.items()})
    before, after = (both.xs(fit, level="fit") for fit in (lowest, higher))
    widening = (after["standardized"].abs() - before["standardized"].abs()).dropna()
    if widening.empty:
        return f"The effect of {higher} cannot be tested.", "No class has a standard error."
    harms, helps = (widening > 0.5).any(), (widening < -0.5).any()
    verdict = "does harm" if harms else "helps" if helps else "makes little difference to the totals"
    verdict = "helps some classes and harms others" if harms and helps else verdict
    changes = [
        f"{title}, {'all areas' if size == Subject.ALL_AREAS else f'{size} respondents'}: the gap goes from "
        f"{before['standardized'][title, size]:+.1f} to {after['standardized'][title, size]:+.1f} standard errors."
        for title, size in widening.index[widening.abs() > 0.5]
    ]
    evidence = " ".join(changes) or f"No gap's size changes by more than {widening.abs().max():.2f} standard errors."
    return f"Against {lowest}, {higher} {verdict}.", evidence


# %%
def parameter_finding(parameters, lowest, higher):
    """Name the parameters that the fit `higher` moves, or that only one of the two fits has."""
    names = parameters["term"] + " (" + parameters["stage"].map(STAGE_LABELS) + ")"
    change = (parameters[higher] - parameters[lowest]).abs()
    kinds = {
        "Moved": change > parameters[f"{lowest}_se"],
        "Changed, with no standard error to judge by": (change > 0.01) & parameters[f"{lowest}_se"].isna(),
        "In one fit only": parameters[higher].isna() != parameters[lowest].isna(),
    }
    evidence = " ".join(f"{kind}: {', '.join(names[marked])}." for kind, marked in kinds.items() if marked.any())
    return f"At {higher}, {'the parameters change' if evidence else 'no parameter moves'}.", evidence


def minsamp_findings(left_out, parameters, by_size):
    """Judge every threshold against the lowest, and then the gaps themselves."""
    lowest, *higher = (f"minsamp {least}" for least in left_out["minsamp"])
    if left_out["areas"].nunique() == 1:
        yield "The threshold makes no difference here.", "Each one tried leaves out the same areas of this group."
    else:
        for label in higher:
            yield threshold_finding(by_size, lowest, label)
            yield parameter_finding(parameters, lowest, label)
    yield from Subject.gap_findings(by_size)


# %%
findings = minsamp_findings(left_out, parameters, by_size)
page.findings(findings)
if not areas_file:
    template = "This run used minsamp {used}. To use another, put `minsamp: 3` in a file for `vra run --params`."
    page.say(template, used=subject.minsamp)

# %% [markdown]
# **The paper's finding.** In most groups, a higher threshold made the predictions for the smallest areas worse: for
# Bangladeshi LEP citizens, from 47% too high to 67% (Table 3). The Bureau chose a threshold of 1.
#
# ## References
#
# Slud, E., Franco, C., Hall, A. and Kang, J. (2022). *Statistical Methodology (2021) for Voting Rights Act,
# Section 203 Determinations*. US Census Bureau, Research Report Series, Statistics 2022-06.

# %%
page.versions()
