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
# # Why not just count the respondents?
#
# The statute asks how many citizens of one language group, in one place, have limited English. The American
# Community Survey (ACS) asks exactly that of a sample of people. This notebook follows a person's answers into a
# weighted count, gives that count a standard error, and shows why it is so often too noisy to decide with. It
# follows sections 2.1, 2.2 and 2.4 of Slud et al. (2022).

# %% tags=["parameters"]
run_dir = ""  # a run folder; if empty, the synthetic nation is estimated now
lmg = ""  # one group, or empty for all

# %%
import numpy as np
import pandas as pd

import vra_lib
from vra_lib.workbench import COUNT, Domains, Results, page, plural

run = vra_lib.load(run_dir).only(lmg) if run_dir else vra_lib.run(lmg=lmg)
results = Results(run)
page.banner(run)

# %% [markdown]
# ## From a person to four counts
#
# Each person faces four tests in turn, and drops out at the first that they fail.
#
# | Count | Test |
# |---|---|
# | VOT | Aged 18 or over |
# | CIT | and a citizen |
# | LEP | and speaks another language at home, and English less than "very well" |
# | ILL | and did not finish the fifth grade |
#
# So a non-citizen with little English is not LEP here, and neither is a child. Take one made-up household.

# %%
household = pd.DataFrame(
    [
        ("Grandmother", 74, True, True, True),
        ("Mother", 45, True, True, False),
        ("Father", 47, False, True, False),
        ("Daughter", 19, True, False, False),
        ("Son", 9, True, False, True),
    ],
    columns=["person", "age", "citizen", "limited_english", "under_fifth_grade"],
)
household["counts"] = [", ".join(counts).upper() or "none" for counts in results.counted_in(household)]
headings = ["Person", ("Age", COUNT), "Citizen", "Limited English", "Under fifth grade", "Counted in"]
page.table(
    household.replace({True: "yes", False: "no"}),
    dict(zip(household, headings, strict=True)),
    "One household",
)

# %% [markdown]
# A person counts toward every language group that they belong to, and toward every area that they live in: a
# state, a jurisdiction and perhaps a tribal area. One area and one group make a *domain*.
#
# Each respondent $i$ carries a weight $w_i$, the number of people whom they stand for. The *direct estimate* of a
# count is the sum of the weights of those who pass its tests (eq. 5). Added over a whole group, the four counts
# nest like this, with areas to scale (Figure 1). The three rings and the core are the categories that are modelled.

# %%
group = results.table(run.largest_group)
page.say(
    "The group is **{name}**, over {areas}.",
    name=run.group(group.lmg).name,
    areas=plural(len(group.areas), "area"),
)
results.draw_nested_counts(group)

# %% [markdown]
# ## Eighty more weights give a standard error
#
# Each respondent also has 80 *replicate weights*, which raise some households and lower their neighbours in a
# balanced pattern. Any estimate $\hat{t}$ is computed again under each, and the spread of the results
# $\hat{t}_r$ is its sampling variance (eq. 48):
#
# $$\operatorname{Var}(\hat{t}) = \frac{4}{80} \sum_{r=1}^{80} (\hat{t}_r - \hat{t})^2$$
#
# The 4 is there because the replicates disturb the weights only half as much as a new sample would. Here is that
# sum by hand, for a domain in the middle of those that have a limited-English respondent.

# %% tags=["worked"]
candidates = group.areas[group.areas["n_lep"] >= min(1, group.areas["n_lep"].max())].sort_values("n")
row = candidates.index[len(candidates) // 2]
totals = group.totals[2, :, row]
by_hand = np.sqrt(4 / len(totals[1:]) * np.sum((totals[1:] - totals[0]) ** 2))
stored = results.estimates(group).loc[row]
assert np.isclose(by_hand, stored["lep_direct_se"], equal_nan=True)

results.draw_replicates(totals)
page.say(
    "{place} has {sample} in the group. Its direct estimate is {total:,.0f} limited-English citizens, with a "
    "standard error of {error:,.1f}, as in `estimates.csv`.",
    place=stored["geo_name"],
    sample=plural(stored["n"], "voting-age respondent"),
    total=totals[0],
    error=by_hand,
)

# %% [markdown]
# ## The groups
#
# The statute names four kinds of language minority. The Census Bureau divides them into 73 groups: one Hispanic, 21
# Asian, and 51 of American Indians and Alaska Natives (AIAN). A dash marks one that this run did not estimate.
# The paper names a group by its number among all 73, or by its label in Table 20.

# %%
groups = results.groups()
within = (groups.groupby("family").cumcount() + 1).astype(str)
groups["label"] = (groups["family"].map({"asian": "AS ", "aian": "AI "}) + within).fillna("HSP")
columns = {"number": ("Paper's number", COUNT), "label": "Its label", "name": "Group", "key": "Key"}
page.table(groups, columns | {"n": ("Respondents", COUNT), "vot": ("Adults", COUNT)}, "The language minority groups")

# %% [markdown]
# ## Most domains have hardly any sample
#
# A domain with no respondent gets no estimate at all. Of the rest, see how many lie in the first few columns.

# %%
sizes = results.domains_by_size()
page.table(
    sizes,
    {"geography": "Areas"} | {name: (name, COUNT) for name in sizes.columns[1:]},
    "Domains by sample size",
)

# %% [markdown]
# ## So direct estimates are noisy
#
# The *coefficient of variation* (CV) is the standard error divided by the estimate. The Census Bureau wants most
# of its key estimates under 0.30, and calls one over 0.61 unreliable. The paper's Table 1 is generous: it keeps
# only jurisdictions with at least 25 limited-English citizens and two respondents behind the number. Those are
# limited-English respondents for the count, and illiterate ones for the rate. Where all of them are illiterate, the
# rate is 100% under every weight. Its standard error of 0 is not precision, so it gives no CV, and is counted apart.

# %%
sampled = results.domains.rows
local = results.domains.in_jurisdictions().rows
LEVELS = [0.25, 0.5, 0.75, 0.8, 0.9, 0.95]


def cv_quantiles(local, least_lep, least_sample):
    """Yield the rows of Table 1, for domains with so many estimated LEP citizens and so many respondents."""
    for label, name, respondents in (("LEP count", "lep", "n_lep"), ("Illiteracy rate", "ill_rate", "n_ill")):
        kept = local[(local["lep_direct"] >= least_lep) & (local[respondents] >= least_sample)]
        cv = Domains(kept).cv(f"{name}_direct")
        about = {"estimate": label, "least_lep": least_lep, "least_sample": least_sample}
        about |= {"domains": cv.count(), "no_error": cv.isna().sum()}
        yield about | {f"{level:.0%}": cv.quantile(level) for level in LEVELS}


# %%
precision = pd.DataFrame(cv_quantiles(local, 25, 2))
quantiles = {f"{level:.0%}": (f"{level:.0%} point", ".2f") for level in LEVELS}
counted = {"domains": ("Domains with a CV", COUNT), "no_error": ("With no error", COUNT)}
page.table(precision, {"estimate": "Direct estimate", **quantiles, **counted}, "Quantiles of the CV")

# %% [markdown]
# The answer depends on which domains are let in, so the paper also tries a stricter and a looser cut.

# %%
other_cuts = pd.DataFrame([*cv_quantiles(local, 50, 5), *cv_quantiles(local, 15, 1)])
columns = {"least_lep": ("Fewest LEP citizens", COUNT), "least_sample": ("Fewest respondents", COUNT)}
columns |= {"50%": quantiles["50%"], "90%": quantiles["90%"], **counted}
page.table(other_cuts, {"estimate": "Direct estimate", **columns}, "The CV under other cuts")

# %% [markdown]
# Noise matters only near a threshold. Each line below is a domain whose 90% interval takes in the percentage
# threshold: on its direct estimate alone, another sample could well have decided it the other way.
# As in the paper's Figure 2, they stand in order of the group's own number of citizens. A domain with no
# limited-English respondent has an estimate of 0 and an error of 0, so it is not drawn, though it may be in doubt too.

# %%
undecided = results.undecided_by_direct()
if len(undecided):
    results.draw_undecided(undecided)
else:
    page.say("In this run no domain's interval takes in the threshold.")

# %% [markdown]
# The doubt decides coverage only where the illiteracy test is passed and the count threshold is not.

# %%
by_direct = results.apply_law(undecided, lep="lep_direct", ill="ill_direct")
by_model = results.apply_law(undecided)
is_critical = by_direct["over_illiteracy"] & ~by_direct["over_count"]
critical = undecided[is_critical]
page.say(
    "On the direct estimates, that is so in {domains}. This run's own estimates put {over} of them over {percent:g}%.",
    domains=plural(len(critical), "domain"),
    over=(is_critical & by_model["over_percent"]).sum(),
    percent=run.thresholds.percent,
)

# %% [markdown]
# ## Some groups have nothing to model
#
# Nearly all AIAN people are citizens, and a small group's sample may hold nobody
# with limited English. A logistic model of a rate that is 0 or 1 everywhere has no finite answer, so such a stage
# gets one pooled rate. Below, "rarely" means a group's overall rate is under 0.5%, nobody included (Table 2). A
# group with no LEP citizen has no illiteracy rate, and is in neither of its columns.

# %%
stages = {"non_citizen": "non-citizen", "lep": "LEP", "ill": "illiterate"}
columns = {f"{name}_none": (f"Nobody {label}", COUNT) for name, label in stages.items()}
columns |= {f"{name}_rare": (f"Rarely {label}", COUNT) for name, label in stages.items()}
extremes = results.extreme_rates()
page.table(
    extremes,
    {"geography": "Areas", "groups": ("AIAN groups", COUNT), **columns},
    "Groups with extreme rates",
    empty="This run has no AIAN group.",
)

# %% [markdown]
# ## What the models get to work with
#
# A model sees each domain's totals scaled down to its sample size $n$ (eq. 6), because it is the respondents, not
# the people whom they stand for, who carry the information:
#
# $$Y_k = n \, \frac{\hat{N}_k}{\hat{N}_{\mathrm{VOT}}}$$
#
# With unequal weights these counts are fractions, and they are never rounded.
#
# It also sees covariates. None of the paper's describes the domain itself, which would be as noisy as the outcome.
# They describe either all adults of the area, or the *complement*: the same group in the rest of the state, or the
# other AIAN people of the same tribal area. The one without a name in the paper serves the calibrated method.

# %%
page.table(results.glossary(), Results.GLOSSARY, "The covariates")

# %% [markdown]
# ## Finding
#
# A median CV is set against the Bureau's 0.30 and 0.61, if ten domains or more stand behind it.


# %%
def sample_findings(sampled, undecided, critical):
    """Say how small the samples are, and how many jurisdictions' direct estimates leave the answer open."""
    verdict = f"{(sampled['n'] <= 5).mean():.0%} of the domains with a sample have five respondents or fewer."
    yield verdict, f"That is {(sampled['n'] <= 5).sum():,} of {len(sampled):,}."
    local = Domains(sampled).in_jurisdictions().rows
    domains = plural(len(local), "domain")
    verdict = f"The direct interval takes in the percentage threshold in {len(undecided):,} of {domains}."
    evidence = "These leave tribal areas aside."
    if len(undecided):
        evidence += f" The doubt decides coverage in {len(critical):,}."
    if blind := (~(local["lep_prop_direct_se"] > 0)).sum():
        evidence += f" There is no interval to judge by in {blind:,} more, for want of a standard error above 0."
    yield verdict, evidence


def precision_findings(precision):
    """Judge the median CV of each direct estimate in Table 1."""
    for row in precision.to_dict("records"):
        apart = f" Left out, for an error of 0: {row['no_error']:,}." if row["no_error"] else ""
        if row["domains"] < 10:
            yield f"{row['estimate']}: too few domains have a CV to judge.", f"They number {row['domains']}.{apart}"
            continue
        cv = row["50%"]
        verdict = "is unreliable" if cv > 0.61 else "misses the standard" if cv > 0.3 else "meets the standard"
        evidence = f"Over the {row['domains']:,} better-sampled domains, the median CV is {cv:.2f}, and one in ten is "
        yield f"{row['estimate']}: the typical direct estimate {verdict}.", f"{evidence}over {row['90%']:.2f}.{apart}"


def extreme_findings(extremes):
    """Count the AIAN groups whose rates leave little or nothing to model."""
    for row in extremes.itertuples():
        if row.non_citizen_rare or row.lep_rare or row.ill_rare:
            evidence = f"Of {plural(row.groups, 'group')}, the rate is under 0.5% for non-citizens in "
            evidence += f"{row.non_citizen_rare}, for LEP in {row.lep_rare}, and for illiteracy in {row.ill_rare}."
            yield f"{row.geography}: some AIAN groups have a stage with next to nothing to model.", evidence


# %%
findings = [*sample_findings(sampled, undecided, critical), *precision_findings(precision), *extreme_findings(extremes)]
page.findings(findings)

# %% [markdown]
# **The paper's finding.** On the confidential 2015 to 2019 records, the median CV of the direct limited-English
# count was 0.47 (Table 1), and 226 domains had an interval that took in 5% (Figure 2). In 140 of them the doubt
# decided coverage, and 59 of those were covered.
#
# ## References
#
# Slud, E., Franco, C., Hall, A. and Kang, J. (2022). *Statistical Methodology (2021) for Voting Rights Act,
# Section 203 Determinations*. US Census Bureau, Research Report Series, Statistics 2022-06.

# %%
page.versions()
