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
# # What if the census asked only a sample?
#
# Voting rights cases need the adults of each race in every block. A Census Bureau study of 1990 data asked what those
# counts would lose if only some addresses were canvassed. This notebook follows it: two designs and three estimators,
# with their bias and variance worked out for every block, address register area (ARA) and district office.

# %% tags=["parameters"]
run_dir = ""  # a run folder, for the banner
lmg = ""  # not used: the study has its own groups
cases_file = ""  # your table of addresses; if empty, a district office is simulated
blocks = 2600  # in the simulated office
percents = [10, 20, 30, 40, 50, 60, 70]  # the sampling rates

# %%
import numpy as np
import pandas as pd
import seaborn as sns

import vra_lib
from vra_lib.workbench import COLOURS, COUNT, SampleCensus, joined, page, plural

if run_dir:
    page.banner(vra_lib.load(run_dir))
rng = np.random.default_rng(vra_lib.DEFAULT_SEED)
rates = [percent / 100 for percent in percents]
census = SampleCensus.read(cases_file, rates) if cases_file else SampleCensus.simulate(blocks, rates, rng)
cases = census.cases
GROUPS = {"black": "Black", "hispanic": "Hispanic", "other": "Other", "total": "All adults"}
RACES = ["black", "hispanic", "other"]
WITH_YOUNG = {f"{race}_under_18": f"{GROUPS[race]} under 18" for race in RACES} | {"population": "All ages"}
LEVELS = {"block": "Block", "ara": "ARA", "office": "District office"}
PLACES = {"block": "blocks", "ara": "ARAs", "office": "district offices"}
ESTIMATORS = {"ratio": "Block design", "royall": "Royall", "horvitz-thompson": "Horvitz-Thompson"}
adults = cases[RACES].sum()
focus = "black" if adults["black"] else adults.idxmax()
page.say(
    "The addresses are **{source}**: {cases:,} of them, in {blocks} and {aras}. Of their adults, {black:.0%} are Black "
    "and {hispanic:.0%} are Hispanic and not Black.",
    source="from your table" if cases_file else "simulated",
    cases=len(cases),
    blocks=plural(census.count("block"), "block"),
    aras=plural(census.count("ara"), "ARA"),
    **adults / adults.sum(),
)

# %% [markdown]
# ## Two designs
#
# Blocks are clustered into strata, by their number of *cases* (addresses) and their ARA's mix of races. Those with ten
# cases or fewer are always counted in full, as are group quarters.
#
# **The block design** samples whole blocks, at least ten from each stratum, and takes the very largest with certainty.
# A sampled block is counted. Any other gets its $M_i$ cases times the adults per case in its stratum's sample.
#
# **The case design** samples $n_i$ cases in every block, and finds $t_i$ adults there. It has two estimators:
#
# $$\text{Horvitz-Thompson: } \frac{M_i}{n_i} t_i, \qquad \text{Royall: } t_i + (M_i - n_i) \frac{\sum t_k}{\sum n_k}.$$
#
# Royall's sums run over the stratum. Horvitz-Thompson is unbiased. The other two borrow, and are biased for any block
# that is unlike its stratum. Minimums and rounding move the share canvassed a little from the rate.

# %%
RATE = {"rate": ("Rate", ".0%")}
columns = {"strata": ("Strata", COUNT), "certain": ("Certain blocks", COUNT), "blocks": ("Sampled blocks", COUNT)}
columns |= {"block_design_share": ("Canvassed: block design", ".1%"), "case_design_share": ("Case design", ".1%")}
page.table(census.sample_sizes(), RATE | columns, "Sample sizes")

# %% [markdown]
# Costs depend on how a case is reached. Most are *mailed* a form. One whose address cannot be mailed is still sampled,
# but is reached by other means. Group quarters, and the list/enumerate and update/leave areas that have no mail-out,
# are canvassed in full. If block $i$ has $K_i$ cases of one kind, and the block design takes it with chance $\pi_i$,
# the two designs expect to canvass
#
# $$\sum_i \pi_i K_i \qquad \text{and} \qquad \sum_i \frac{n_i}{M_i} K_i.$$
#
# The table also gives the expected number of blocks with any such case to canvass (the paper's Tables 4 and 5).

# %%
work = census.canvassed()
columns = {"design": "Design", **RATE, "delivery": "Kind", "of": ("Cases in all", COUNT)}
columns |= {"cases": ("Cases canvassed", COUNT), "blocks": ("In blocks", COUNT)}
page.table(work, columns, "Mail and other cases", empty="Your table has no column named delivery.")

# %% [markdown]
# ## Formulas, and a check on them
#
# The whole population is known, so no sample need be drawn: each estimator's expectations and covariances have
# formulas. Those of the case design are exact. Those of the block design treat its ratio as linear, which is least
# accurate at the lowest rate. So here is that rate, by both routes. The comparison is made area by area, since an
# estimator could put everyone in the wrong block and still get the total right.
#
# With 300 samples, an area's mean is off by about 0.06 of its standard error by chance alone, and the worst of some
# thousands by about 0.25. Its standard error is off by a few percent, and by more where the group is rare. So a
# formula *fails* if it misses any area's mean by half a standard error, or a level's standard errors by a quarter on
# average. The check takes in every office, race and age. It counts only the areas that have a sampling error, since in
# the others there is nothing to get wrong. The notebook stops if an exact formula misses a mean.

# %%
MOST_GAP, MOST_ERROR_GAP = 0.5, 0.25
all_ages = census.moments()
areas = all_ages[all_ages["characteristic"].isin(GROUPS)]
lowest, names = min(rates), {"characteristic": GROUPS | WITH_YOUNG, "level": LEVELS, "estimator": ESTIMATORS}


def show(rows, columns, caption, **options):
    """Show a table with its groups, levels and estimators spelled out."""
    spelled = {name: rows[name].map(labels) for name, labels in names.items() if name in rows}
    page.table(rows.assign(**spelled), columns, caption, **options)


# %%
check = census.against_samples(lowest, 300, rng)
assert (check.query("estimator != 'ratio'")["worst_mean"] < MOST_GAP).all()
over_offices = {"uncertain": "sum", "worst_mean": "max", "error_gap": "max"}
check = check.groupby(["characteristic", "estimator", "level"], as_index=False, sort=False).agg(over_offices)
check = check[check["uncertain"] > 0]
columns = {"characteristic": "Group", "estimator": "Estimator", "level": "Level", "uncertain": ("Areas checked", COUNT)}
columns |= {"worst_mean": ("Means: largest gap, in standard errors", ".2f")}
columns |= {"error_gap": ("Standard errors: mean gap, in the worst office", ".1%")}
show(check, columns, "The formulas against 300 samples", empty="No area has a sampling error.")

# %% [markdown]
# ## One block, by hand
#
# Let block $i$ have $T_i$ adults of a group, with variance $S_i^2$ between its cases. Its sampled total $t_i$ has mean
# $\mu_i = n_i T_i / M_i$ and variance $v_i = n_i (1 - n_i / M_i) S_i^2$. Write $b_i = (M_i - n_i) / \sum n_k$. Then
# Royall's estimate has expectation and variance
#
# $$E_i = \mu_i + b_i \sum \mu_k, \qquad V_i = (1 + 2 b_i) \, v_i + b_i^2 \sum v_k.$$
#
# People who are counted in full add to both $T_i$ and $E_i$. Every estimator is then scored by its coefficient of
# variation (CV), its relative bias, and its relative root mean squared error (RMSE):
#
# $$\frac{\sqrt{V_i}}{E_i}, \qquad \frac{|E_i - T_i|}{T_i}, \qquad \frac{\sqrt{V_i + (E_i - T_i)^2}}{T_i}.$$

# %% tags=["worked"]
design, column = census.designs[lowest][0], list(GROUPS).index(focus)
office = design.office
stratum = design.strata[0] if design.strata else [office.cases.argmax()]  # or a block that is counted in full
by_block = pd.Series(office.values[:, column]).groupby(office.block_of).agg(M="size", total="sum", S2="var")
stratum_blocks = by_block.reindex(stratum).fillna(0).assign(n=design.cases_sampled[stratum])
M, n, totals = stratum_blocks["M"], stratum_blocks["n"], stratum_blocks["total"]
mu, v = n * totals / M.clip(1), n * (1 - n / M.clip(1)) * stratum_blocks["S2"]

i = totals.idxmax()
b, in_full = (M[i] - n[i]) / max(n.sum(), 1), office.in_full[i, column]
true, expected = totals[i] + in_full, mu[i] + b * mu.sum() + in_full
variance = (1 + 2 * b) * v[i] + b**2 * v.sum()
rmse = np.sqrt(variance + (expected - true) ** 2)

library = areas.query("rate == @lowest and characteristic == @focus and estimator == 'royall' and level == 'block'")
library = library.merge(office.blocks.loc[[i]])[["true", "expected", "variance", "rmse"]]
assert np.allclose([[true, expected, variance, rmse]], library)
page.say(
    "Of its stratum, block {block} has the most {group} adults: {true:,.0f}. At {rate:.0%}, Royall's estimate of them "
    "has an expectation of {expected:,.1f} and a variance of {variance:,.1f}, and so an RMSE of {rmse:,.1f}.",
    block=office.blocks["block"][i],
    group=GROUPS[focus],
    true=true,
    rate=lowest,
    expected=expected,
    variance=variance,
    rmse=rmse,
)

# %% [markdown]
# ## The error, by size of area
#
# An area's estimate is the sum of its blocks', so the levels always add up. The means below are over areas where the
# true count is above zero. Over a whole stratum Royall's borrowing nearly cancels out, so in a district office
# Horvitz-Thompson's line may hide it. These errors come from formulas, and have no Monte Carlo error. One formula is
# approximate, though, so the finding calls an estimator *best* whenever its error is within a twentieth of the least.

# %%
summary = census.summarize(areas)
for group in summary["characteristic"].unique().remove_unused_categories():
    page.say("**{name}**", name=GROUPS[group])
    census.draw_errors(summary.query("characteristic == @group"), LEVELS, ESTIMATORS)
CELL = {"characteristic": "Group", "level": "Level", "estimator": "Estimator", **RATE, "areas": ("Areas", COUNT)}
columns = {"cv": ("CV", ".1%"), "bias": ("Relative bias", ".1%"), "rmse": ("Relative RMSE", ".1%")}
show(summary, CELL | columns, "Mean errors")

# %% [markdown]
# An area with nobody of a group has no relative error, so those are kept apart. An estimator that borrows can put
# people there.

# %%
columns = {"expected": ("Expected count", ".2f"), "se": ("Standard error", ".2f"), "rmse": ("RMSE", ".2f")}
zeros = census.true_zeros(areas)
show(zeros, CELL | columns, "Means where the true count is zero")

# %% [markdown]
# ## People under 18
#
# The paper also counts each race under 18, and everyone. The samples and the formulas are the same, with $T_i$ and
# $S_i^2$ now those of the children. The designs are still planned for adults. The figure gives the least error of the
# three estimators at the lowest rate, over the blocks that have both adults and children of the race. The last table's
# means cannot be compared across ages: a block with a race's adults and none of its children has few of them, and so a
# large relative error, which counts only toward the adults' mean.


# %%
def by_age(all_ages):
    """Return each race's least mean relative RMSE at the lowest rate, over the `blocks` that have both its ages."""
    rows = all_ages[(all_ages["level"] == "block") & (all_ages["rate"] == all_ages["rate"].min())]
    rows = rows[rows["true"] > 0].assign(relative=lambda rows: rows["rmse"] / rows["true"])
    wide = rows.pivot(index=["estimator", "office", "ara", "block"], columns="characteristic", values="relative")
    found = {}
    for race in RACES:
        both = wide.reindex(columns=[race, f"{race}_under_18"]).dropna().groupby("estimator", observed=True)
        if both.ngroups:
            found[GROUPS[race]] = (*both.mean().min(), both.size().max())
    return pd.DataFrame.from_dict(found, orient="index", columns=["18 and over", "Under 18", "blocks"])


# %%
with_young = census.summarize(all_ages)
ages = by_age(all_ages)
if len(ages):
    with page.drawing("Each race's least mean relative error in blocks, for adults and for children.", height=2.8) as (
        ax,
    ):
        bars = (100 * ages.drop(columns="blocks")).reset_index().melt("index", var_name="Age")
        sns.barplot(bars, x="index", y="value", hue="Age", palette=[COLOURS["guide"], COLOURS["model"]], ax=ax)
        ax.set(xlabel="Race", ylabel="Mean relative RMSE (%)")
    columns = {"index": "Race", "blocks": ("Blocks with both", COUNT)} | {age: (age, ".1%") for age in ages.columns[:2]}
    page.table(ages.reset_index(), columns, "The least mean relative RMSE, on the same blocks")
columns = {"cv": ("CV", ".1%"), "bias": ("Relative bias", ".1%"), "rmse": ("Relative RMSE", ".1%")}
young, absent = with_young[with_young["characteristic"].isin(WITH_YOUNG)], "Your table has no columns for them."
show(young, CELL | columns, "Children and all ages: mean errors", empty=absent)

# %% [markdown]
# ## Three oddities
#
# **A larger sample can have a larger variance.** Royall's estimator counts its own cases at face value, and their
# variance, in proportion to $f (1 - f)$, grows until the rate $f$ is a half. The mean squared error adds the
# square of the bias.

# %%
parts = census.royall_variance(focus)
labels = {"own": "Own cases", "stratum": "Stratum's mean", "covariance": "Covariance", "variance": "Variance"}
columns = {name: (label, ",.2f") for name, label in (labels | {"mse": "Mean squared error"}).items()}
page.table(parts, RATE | columns, f"Royall's estimate of {GROUPS[focus]} adults in a block that is not certain")

# %% [markdown]
# **A larger area can have a larger relative bias.** Blocks with a true zero drop out of the blocks' mean, but the
# people wrongly put in them still count in their ARA.

# %%
bias = census.bias_by_level(summary)
columns = {level: (label, ".1%") for level, label in LEVELS.items()}
show(bias, {"characteristic": "Group", **RATE, **columns}, "Royall's mean relative bias")

# %% [markdown]
# **A standard error can fall while the CV rises.** The CV divides by the expected estimate. That moves with the rate,
# toward the block's own count, and jumps when the strata are drawn again.

# %%
trends = census.conflicting_trends(areas, focus)
columns = {"se": ("Mean standard error", ".2f"), "cv": ("Mean CV", ".1%")}
columns |= {"falls": ("Blocks whose error fell", COUNT), "conflicts": ("Of those, CV rose", COUNT)}
page.table(trends, RATE | columns, f"The block design's estimate of {GROUPS[focus]} adults, against the rate before")

# %% [markdown]
# ## Finding


# %%
def with_best(summary):
    """Mark the estimators whose error is within a twentieth of the least for that group, level and rate."""
    least = summary.groupby(["characteristic", "level", "rate"], observed=True)["rmse"].transform("min")
    return summary.assign(best=summary["rmse"] <= 1.05 * least + 1e-9)


def adults_of(group):
    return "all adults" if group == "total" else f"{GROUPS[group]} adults"


def group_finding(summary, group):
    """Give a group's least error at each level, at the lowest rate and at the highest."""
    group_rows, found = with_best(summary[summary["characteristic"] == group]), []
    if group_rows["rmse"].max() < 1e-9:
        return f"Every estimator counts {adults_of(group)} exactly."
    subject = f"the least mean relative RMSE for {adults_of(group)}"
    for rate in sorted({group_rows["rate"].min(), group_rows["rate"].max()}):
        best = group_rows[group_rows["best"] & (group_rows["rate"] == rate)].groupby("level", observed=True)
        parts = (
            f"{rows['rmse'].min():.1%} in {PLACES[level]} ({' or '.join(map(ESTIMATORS.get, rows['estimator']))})"
            for level, rows in best
        )
        found.append(f"At a rate of {rate:.0%}, {'it' if found else subject} is {joined(parts)}.")
    return " ".join(found)


def estimator_findings(summary):
    """For each level, count the groups and rates at which each estimator is best, and give the worst error."""
    for level, level_rows in with_best(summary).groupby("level", observed=True):
        wins = level_rows.groupby("estimator", observed=True)["best"].sum()
        worst = level_rows.loc[level_rows["rmse"].idxmax()]
        counts = joined(f"{ESTIMATORS[name]} in {count}" for name, count in wins.items())
        text = f"In {PLACES[level]}, of {len(level_rows) // len(wins)} pairs of group and rate, the best is {counts}."
        if worst["rmse"] > 1e-9:
            text += f" The worst error is {worst['rmse']:,.1%}: {ESTIMATORS[worst['estimator']]}, for "
            text += f"{adults_of(worst['characteristic'])} at {worst['rate']:.0%}."
        yield text


# %%
def check_finding(check):
    """Say whether the formulas stood up to the samples, in means and in standard errors, and on how much."""
    if check.empty:
        return "The formulas could not be checked: at the lowest rate, no area has a sampling error."
    fails = check[(check["worst_mean"] >= MOST_GAP) | (check["error_gap"] >= MOST_ERROR_GAP)]
    labels, failures = GROUPS | WITH_YOUNG, []
    for (estimator, level), rows in fails.groupby(["estimator", "level"], sort=False):
        failures.append(f"{ESTIMATORS[estimator]} in {PLACES[level]} ({joined(rows['characteristic'].map(labels))})")
    text = "The formulas pass their check."
    if failures:
        text = f"Some formulas fail their check, so these errors are rough: {'; '.join(failures)}."
    text += (
        f" Over {check['uncertain'].sum():,} estimates of {plural(check['characteristic'].nunique(), 'group')}, the "
    )
    text += (
        f"largest gap in a mean is {check['worst_mean'].max():.2f} standard errors, and a level's standard errors are "
    )
    text += f"off by up to {check['error_gap'].max():.0%} on average."
    if unchecked := [name for key, name in ESTIMATORS.items() if key not in set(check["estimator"])]:
        text += f" There was nothing to check for {joined(unchecked)}."
    return text


def zero_finding(zeros):
    """Give the most people that an estimator puts, on average, in areas that have none."""
    wrong = zeros[zeros["expected"] > 1e-9]
    if wrong.empty:
        return "No estimator puts a group in an area that has nobody of it."
    cases = (
        f"{row['expected']:,.1f} in {PLACES[row['level']]} ({ESTIMATORS[row['estimator']]}, for "
        f"{adults_of(row['characteristic'])} at {row['rate']:.0%})"
        for _, row in wrong.loc[wrong.groupby("level", observed=True)["expected"].idxmax()].iterrows()
    )
    return f"Where the true count is zero, the mean expected count reaches {joined(cases)}."


# %%
def age_findings(ages):
    """Say for which races children's counts are the less accurate, by over a twentieth, and for which the more."""
    if len(ages):
        adults, young = ages["18 and over"], ages["Under 18"]
        verdicts = np.select([young > 1.05 * adults, adults > 1.05 * young], ["larger", "smaller"], "about the same")
        rows = zip(ages.index, verdicts, young, adults, strict=True)
        parts = (
            f"{verdict} for {race} people ({child:.0%} against {adult:.0%})" for race, verdict, child, adult in rows
        )
        where = "At the lowest rate, in the blocks that have both ages"
        yield f"{where}, the least error under 18, beside that for adults, is {joined(parts)}."


def mail_findings(work):
    """Give each design's cases by mail and by other means at the lowest rate, and the blocks that the others are in."""
    for design, design_rows in work[work["rate"] == work["rate"].min()].groupby("design") if len(work) else ():
        cases = design_rows.set_index("delivery")["cases"]
        unmailed = design_rows.loc[design_rows["delivery"] == "not mailed", "blocks"].sum()
        mailed = cases.get("mailed", 0)
        text = f"At {design_rows['rate'].min():.0%}, the {design} design expects to mail {mailed:,.0f} cases, "
        text += f"and to reach {cases.sum() - mailed:,.0f} by other means."
        if unmailed:
            text += f" The unmailable ones among those are in {unmailed:,.0f} blocks."
        yield text


# %%
def variance_finding(parts):
    """Say at which rates Royall's variance, and its mean squared error, are above those at the rate before."""
    parts = parts.dropna()
    if len(parts) < 2:
        return "Royall's variance has no trend to show: that takes two rates, and sampled blocks with the group."
    found = []
    for name, label in {"variance": "Royall's variance", "mse": "Its mean squared error"}.items():
        rising = parts["rate"][parts[name].diff() > 1e-9].map("{:.0%}".format)
        trend = f"rises on the way to {joined(rising)}" if len(rising) else "never rises with the rate"
        found.append(f"{label} {trend}, and goes from {parts[name].iloc[0]:,.1f} to {parts[name].iloc[-1]:,.1f}.")
    return " ".join(found)


def bias_finding(bias):
    """Name the groups whose relative bias is larger in ARAs than in blocks, each with its widest gap."""
    gaps, cases = bias.assign(gap=bias["ara"] - bias["block"]), []
    for group, larger in gaps[gaps["gap"] > 1e-9].groupby("characteristic", observed=True):
        widest = larger.loc[larger["gap"].idxmax()]
        sizes = f"{widest['ara']:.0%} against {widest['block']:.0%} at {widest['rate']:.0%}"
        cases.append(f"{adults_of(group)} at {len(larger)} of {plural(bias['rate'].nunique(), 'rate')} (up to {sizes})")
    return f"Royall's relative bias is larger in ARAs than in blocks for {joined(cases) if cases else 'no group'}."


def conflict_finding(trends):
    """Count the times that a block's CV rises though its standard error falls."""
    falls, conflicts = trends["falls"].sum(), trends["conflicts"].sum()
    if not falls:
        return "Under the block design, no block's standard error falls from one rate to the next."
    return (
        f"Under the block design, a block's standard error falls from one rate to the next {plural(falls, 'time')}, "
        f"and its CV rises in {conflicts:,} of those."
    )


# %%
page.say("**{lead}**", lead=group_finding(summary, focus))
page.bullets(
    [
        *(group_finding(summary, group) for group in summary["characteristic"].unique() if group != focus),
        *estimator_findings(summary),
        zero_finding(zeros),
        *age_findings(ages),
        *mail_findings(work),
        check_finding(check),
    ]
)
page.say("Of the three oddities, with the first and the last for {group}:", group=adults_of(focus))
page.bullets([variance_finding(parts), bias_finding(bias), conflict_finding(trends)])

# %% [markdown]
# **The paper's finding.** In South Boston, Royall's variance for Black adults rose from 8.1 at 10% to 14.4 at 40%,
# while its mean squared error fell from 1,646 to 200. In another office, its relative bias for Hispanic adults was 1.1
# in blocks and 4.4 in ARAs. It shows the third oddity in four blocks, between 50% and 60%.
#
# ## References
#
# US Census Bureau. A study of sampling for the count, on four district offices of the 1990 census.

# %%
page.versions()
