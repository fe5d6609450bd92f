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
# # Does the calibrated method beat the official one?
#
# The official method takes every respondent for an independent draw, and its errors leave out part of what is
# unknown. Its authors name effective sample sizes and smoothed variances as work that they had no time for (sections
# 3 and 5.2 of Slud et al., 2022). The calibrated method adds them. This notebook scores both, and direct estimates,
# where the answer is known. It does not use the run's own estimates.

# %% tags=["parameters"]
run_dir = ""  # a run folder, for the banner
lmg = ""  # one group, or empty for a handful
samples = 3  # each is a new nation, and a new sample of it
fraction = 0.05  # of a full-size nation
candidates = False  # also try the calibrated method's other choices, which takes several times as long
pums_folder = ""  # PUMS person files, for the tests on real data
worlds = "Rare illiteracy"  # nations that break the model, with commas between them; or all
stress_samples = 1  # of each of those, and of the real population

# %%
import numpy as np
import pandas as pd
from scipy import stats

import vra_lib
from vra_lib.workbench import COUNT, Trials, against_ninety, coverage_error, joined, margin, page, size_class

if run_dir:
    page.banner(vra_lib.load(run_dir))

# %% [markdown]
# ## What the calibrated method does
#
# 1. **A sample counts for what it is worth.** Weights are unequal and households are alike, so $n$ respondents say
#    less than $n$ independent ones. The effective size is an area's weighted total over what one independent
#    respondent usually stands for in such an area.
# 2. **Priors are learned** from the other groups of the same family. They replace the fallback ladder.
# 3. **The number of adults is modelled too**, so a place has an estimate even if nobody in the group was sampled there.
# 4. **Respondents are known.** Only the people who were not sampled are predicted.
# 5. **Every source of error is drawn**: the parameters, the area's effect, its number of adults, and the luck of who
#    lives there. Intervals run from the 5% point of the draws to the 95% point, and `p_covered` is the share of draws
#    that meet the rule.
#
# ## On fictional nations
#
# Each trial builds a synthetic nation, samples it once, and estimates it by each method. The seeds are not those on
# which the method was chosen. A *domain* is one group in one area. Over a trial's $D$ sampled domains, the root mean
# squared error (RMSE) of the limited-English (LEP) share of adults is
#
# $$x = \sqrt{\frac{1}{D} \sum_d \left( \frac{\hat{L}_d}{\hat{V}_d} - \frac{L_d}{V_d} \right)^2},$$
#
# where $L$ counts LEP citizens, $V$ counts adults, and a hat marks an estimate. The tables give the mean of a score $x$
# over the $S$ trials. MC is its Monte Carlo error, $\text{sd}(x) / \sqrt{S}$: how much it would move with other seeds.

# %%
groups = [lmg] if lmg else ["hispanic", "chinese", "vietnamese", "korean", "navajo", "yupik"]
others = {label: method for label, method in Trials.CANDIDATES.items() if candidates and label != "As chosen"}
contenders = Trials.METHODS | others
seeds = range(201, 201 + max(samples, 2))
trials = Trials.on_nations(fraction, seeds, contenders, groups)
page.say(
    "These places are **fictional**: {count} nations, each {size:.0%} of full size.", count=len(seeds), size=fraction
)


def with_errors(measures):
    """Return columns for each measure and its Monte Carlo error."""
    return {
        name + end: (label or heading, form)
        for name, (heading, form) in measures.items()
        for end, label in (("", ""), ("_se", "MC"))
    }


errors = Trials.mean_scores(trials.scores())
measures = {"lep_share": ("LEP share of adults", ".4f"), "ill_rate_error": ("Illiteracy rate", ".4f")}
page.table(errors, {"method": "Method", **with_errors(measures)}, "Root mean squared error")

# %% [markdown]
# A determination can be wrong in two ways. A *missed* one leaves voters without materials that the law gives them,
# and an *extra* one puts a duty on a place that does not owe it.

# %%
measures = {"missed": ("Missed", ".1f"), "extra": ("Extra", ".1f"), "wrong": ("Both", ".1f")}
page.table(errors, {"method": "Method", **with_errors(measures)}, "Wrong determinations in one sample")

# %% [markdown]
# ## Which differences are more than chance?
#
# Every method sees the same samples, so two are compared trial by trial. A difference is *clear* if its mean exceeds
# its margin, which is its Monte Carlo error times Student's $t$ on $S - 1$ degrees of freedom. The 5% level is shared
# among the five scores. A few trials give wide margins: raise `samples` to narrow them. A difference that was the same
# in every trial has no margin, and is not called clear.

# %%
SCORES = {
    "lep_share": "RMSE of the LEP share",
    "ill_rate_error": "RMSE of the illiteracy rate",
    "missed": "missed determinations",
    "extra": "extra determinations",
    "wrong": "wrong determinations of both kinds",
}


def paired(scores, names):
    """Return the calibrated method's mean scores less each rival's, with margins. `scores` is by method and seed."""
    rows = []
    for rival in scores.index.unique("method").drop("Calibrated"):
        for name, label in names.items():
            gaps = scores[name]["Calibrated"] - scores[name][rival]
            allowed = float(margin(gaps.sem(), gaps.count(), len(names)))
            rows.append((rival, label, scores[name][rival].mean(), gaps.mean(), allowed, abs(gaps.mean()) > allowed))
    return pd.DataFrame(rows, columns=["rival", "score", "theirs", "gap", "margin", "clear"])


def show_gaps(gaps, caption):
    """Show paired differences."""
    columns = {"rival": "Rival", "score": "Score", "gap": ("Calibrated less rival", "+.3g")}
    columns |= {"margin": ("Margin", ".3g"), "clear": "Clear"}
    page.table(gaps.assign(clear=np.where(gaps["clear"], "Yes", "No")), columns, caption)


gaps = paired(trials.scores(), SCORES)
show_gaps(gaps, "Paired differences")

# %% [markdown]
# ## Are the intervals honest?
#
# A 90% interval should hold the truth nine times in ten, whatever the sample size. The direct and official ones are
# the estimate plus or minus 1.645 standard errors. The illiteracy rate is scored where the area has any LEP citizen.
#
# The score is the share of a trial's domains with $\text{low}_d \le \text{truth}_d \le \text{high}_d$. It differs
# clearly from 90% by the same $t$ test, with the 5% shared among the classes of sample size. A few trials can agree by
# luck, so the Monte Carlo error of $m$ intervals is never taken to be under $\sqrt{0.9 \times 0.1 / m}$.

# %%
INTERVALS, ALL = {"lep_held": "LEP count", "ill_rate_held": "illiteracy rate"}, "All"


def coverage(trials):
    """Return how often intervals hold the truth, in each class of sample size and in all, with margins about 90%."""
    sizes = size_class(trials["n"], Trials.SIZE_CLASSES).cat.add_categories(ALL)
    twice = pd.concat([trials.assign(size=sizes), trials.assign(size=pd.Series(ALL, trials.index, sizes.dtype))])
    by_trial = twice.groupby(["size", "method", "seed"], observed=True)[list(INTERVALS)]
    shares, counts = (part.groupby(["size", "method"], observed=True) for part in (by_trial.mean(), by_trial.count()))
    held = shares.mean()
    tests = np.where(held.index.get_level_values("size") == ALL, 1, sizes.nunique())
    for name in INTERVALS:
        held[f"{name}_se"] = coverage_error(shares[name].sem(), counts[name].sum())
        held[f"{name}_margin"] = margin(held[f"{name}_se"], shares[name].count(), tests)
    return held.reset_index()


# %%
every = coverage(trials.rows)
held = every[~every["method"].isin(list(others))]
Trials.draw_coverage(held[held["size"] != ALL])
measures = {"lep_held": ("LEP count", ".1%"), "ill_rate_held": ("Illiteracy rate", ".1%")}
page.table(held, {"size": "Respondents", "method": "Method", **with_errors(measures)}, "Intervals that hold the truth")
if others:
    columns = {"method": "Method", **with_errors(measures)}
    page.table(every[every["size"] == ALL], columns, "The same for every candidate, over all sizes")

# %% [markdown]
# Here are both kinds of score for the official method, from its estimates and the truth.

# %% tags=["worked"]
official = trials.rows.query("method == 'Official' and n > 0")
squares = (official["lep"] / official["vot"] - official["lep_true"] / official["vot_true"]) ** 2
rmse = squares.groupby(official["seed"]).mean() ** 0.5
library = errors.set_index("method").loc["Official"]
assert np.allclose([rmse.mean(), rmse.std() / len(rmse) ** 0.5], library[["lep_share", "lep_share_se"]].astype(float))

inside = official["lep_true"].between(official["lep_low"] - 1e-9, official["lep_high"] + 1e-9)  # allowing for rounding
shares = inside.groupby(official["seed"]).mean()
assert np.isclose(shares.mean(), library["lep_held"])
page.say(
    "Trial by trial, the RMSE is {rmse}, and the intervals of the LEP count hold it {held} of the time. Their means "
    "are those in the tables.",
    rmse=joined(f"{value:.4f}" for value in rmse),
    held=joined(f"{value:.1%}" for value in shares),
)

# %% [markdown]
# ## Does `p_covered` mean what it says?
#
# Of the domains given about a 30% chance, about 30% should truly be covered. Each row has an exact binomial test of
# that, which takes its domains to be independent. The 5% level is shared among the rows.


# %%
def with_p_values(reliability):
    """Test each class's number of truly covered domains against its mean stated chance."""
    rows = reliability[["domains", "found", "stated"]].itertuples(index=False)
    return reliability.assign(p_value=[stats.binomtest(round(n * found), n, p).pvalue for n, found, p in rows])


reliability = with_p_values(trials.of_method("Calibrated").reliability())
columns = {"domains": ("Domains", COUNT), "stated": ("Mean p_covered", ".1%"), "found": ("Truly covered", ".1%")}
page.table(reliability, columns | {"p_value": ("p-value", ".3f")}, "Reliability")

# %% [markdown]
# ## In worlds that the method was not written for
#
# One project wrote both the method and the nation above. So we break the nation: its rates are made ten times rarer or
# commoner, or given heavy tails or spatial clusters, or its limited-English households answer less often. Given real
# files, we also take their records for a whole population, and sample 2% and 10% of its households with unequal
# chances. The truth is then a count of real people.

# %%
makers = {name: (world, fraction, groups) for name, world in Trials.worlds(worlds).items()}
if pums_folder:
    population = Trials.real_population(pums_folder)
    makers |= {f"Real people, {share:.0%}": (population, share, population.groups()) for share in (0.02, 0.1)}
stressed = pd.concat(
    Trials.in_world(source, size, seed, world_groups).rows.assign(world=name)
    for seed in range(201, 201 + max(stress_samples, 1))
    for name, (source, size, world_groups) in makers.items()
).reset_index(drop=True)

# %% [markdown]
# An equal-tailed interval should miss 5% of the time on each side. A small count is often 0, and no truth lies below
# that, so an interval that starts at 0 should hold 95% or more. The illiteracy rate is scored where some respondent is
# LEP.

# %%
calibrated = Trials(stressed).of_method("Calibrated")
columns = {"world": "World", "size": "Respondents", "domains": ("Domains", COUNT), "held": ("Held", ".1%")}
columns |= {"above": ("Truth above", ".1%"), "below": ("Truth below", ".1%"), "from_zero": ("Start at 0", ".0%")}
misses = calibrated.misses("lep", ["world", "size"])
page.table(misses, columns | {"width": ("Mean width", COUNT)}, "Calibrated intervals of the LEP count")

# %%
rate_misses = calibrated.misses("ill_rate", ["world", "size"])
page.table(rate_misses, columns | {"width": ("Mean width", ".1%")}, "Calibrated intervals of the illiteracy rate")

# %% [markdown]
# The *Brier score* is the sum over jurisdictions of $(\text{chance} - \text{truth})^2$, where the truth is 1 or 0. For
# a plain yes or no, that is the number of wrong determinations, so the first four columns of numbers can be compared.
# The next two are over the places that were given a chance. One with no respondent gets none if it would be 1% or less.

# %%
decided = pd.DataFrame({name: Trials(rows).decisions() for name, rows in stressed.groupby("world")}).T
headings = {method: f"Wrong: {method.lower()}" for method in ("Direct", "Official", "Calibrated")}
headings |= {"Brier": "Brier score of p_covered", "stated": "Sum of p_covered", "truly": "Truly covered"}
headings |= {"unlisted": "Covered, and given no chance"}
columns = {"world": "World"} | {name: (heading, ".1f") for name, heading in headings.items()}
page.table(decided.rename_axis("world").reset_index(), columns, "Determinations in one sample")

# %% [markdown]
# ## On held-out households
#
# The real weights can be kept too, though the truth is then unknown. Each method gets a random fifth of the real
# households, and predicts the Hispanic LEP share of adults in the other four fifths, PUMA by PUMA. Those are a sample
# too, so even a perfect method would have some error here. Each trial splits the same households anew, so the margins
# allow for the luck of the split, and not for that of the survey.

# %%
if pums_folder:
    scores = Trials.held_out(pums_folder, seeds, contenders)
    scores["change"] = scores["mse"].div(scores["mse"]["Official"], level="seed") - 1
    real = Trials.mean_scores(scores)
    measures = {"mse": ("Mean squared error", ".5f"), "change": ("Against official", ".1%")}
    page.table(real, {"method": "Method", "pumas": ("PUMAs", COUNT), **with_errors(measures)}, "Held-out error")
    real_gaps = paired(scores, {"mse": "mean squared error"})
    show_gaps(real_gaps, "Paired differences on real data")
else:
    page.say("No real files were given, so this test was not run. Give `--set pums_folder=FOLDER`.")

# %% [markdown]
# ## Finding


# %%
def answer(gaps, samples):
    """Answer the title's question from the scores on which the two methods clearly differ."""
    official_gaps = gaps[gaps["rival"] == "Official"]
    better = (official_gaps["clear"] & (official_gaps["gap"] < 0)).sum()
    worse = (official_gaps["clear"] & (official_gaps["gap"] > 0)).sum()
    counts = [f"clearly {word} on {count}" for word, count in (("better", better), ("worse", worse)) if count]
    verdict = joined(counts) if counts else "not clearly different on any"
    text = f"Against the official method, on {len(official_gaps)} scores of error, the calibrated one is {verdict}."
    if samples < 5:
        text += f" With only {samples} trials, even a large difference can be within chance: "
        text += "raise samples to 5 or more."
    return text


def gap_findings(gaps, where):
    """For each rival, sort the scores into clearly lower, clearly higher, and within chance."""
    kinds = np.where(gaps["clear"], np.where(gaps["gap"] < 0, "Clearly lower", "Clearly higher"), "Within chance")
    for rival, rival_gaps in gaps.assign(kind=kinds).groupby("rival", sort=False):
        values = [f" ({row.theirs + row.gap:.3g} against {row.theirs:.3g})" for row in rival_gaps.itertuples()]
        named = rival_gaps["score"] + values
        parts = [f"{kind}: {joined(scores)}." for kind, scores in named.groupby(rival_gaps["kind"])]
        yield f"{where}, calibrated against {rival}. {' '.join(parts)}"


# %%
def interval_finding(method_held, name):
    """Say how one method's intervals of one quantity do overall, at their worst, and in which classes they fail."""
    method_held = method_held.dropna(subset=name).set_index("size")
    if method_held.empty:
        return f"No interval of the {INTERVALS[name]} could be scored."
    overall, classes = method_held.loc[ALL], method_held.drop(ALL)
    gap, allowed = classes[name] - 0.9, classes[f"{name}_margin"]
    text = (
        f"Those of the {INTERVALS[name]} hold it {overall[name]:.0%} of the time, "
        f"{against_ninety(overall[name], overall[f'{name}_margin'])}, and least often with {gap.idxmin()} respondents "
        f"({classes[name].min():.0%})."
    )
    for word, beyond in {"under": gap < -allowed, "over": gap > allowed}.items():
        text += f" They are clearly {word} with {joined(gap.index[beyond])} respondents." if beyond.any() else ""
    return text


def interval_findings(held):
    """Report on every method's intervals."""
    for method, method_held in held.groupby("method", sort=False):
        yield f"{method} intervals. " + " ".join(interval_finding(method_held, name) for name in INTERVALS)


def reliability_finding(reliability):
    """Name the classes whose stated chance fails its test, or else the one that comes nearest to failing."""
    failed = reliability[reliability["p_value"] < 0.05 / len(reliability)]
    named = failed if len(failed) else reliability.nsmallest(1, "p_value")
    cases = "; ".join(
        f"of {row.domains:,} given about {row.stated:.1%}, {row.found:.1%} are covered (p = {row.p_value:.2g})"
        for row in named.itertuples()
    )
    if len(failed):
        return f"p_covered fails its test in {len(failed)} of {len(reliability)} classes of domains: {cases}."
    return f"p_covered fails its test in no class of domains. The nearest to failing: {cases}."


# %%
def world_findings(misses, decided):
    """Say for each world how the LEP intervals hold, overall and at their worst, and how the determinations fare."""
    for world, by_size in misses.groupby("world"):
        scores = decided.loc[world]
        large = by_size[by_size["domains"] >= min(100, by_size["domains"].max())]
        share_held = np.average(by_size["held"], weights=by_size["domains"])
        worst = large.loc[large["held"].idxmin()]
        yield (
            f"{world}. The calibrated LEP intervals hold {share_held:.0%} of the "
            f"time, and least often with {worst['size']} respondents ({worst['held']:.0%}), leaving out thin classes. "
            f"Wrong determinations in a sample: {scores['Calibrated']:.1f} calibrated, {scores['Official']:.1f} "
            f"official and {scores['Direct']:.1f} direct. p_covered adds up to {scores['stated']:.1f}, and "
            f"{scores['truly']:.1f} are truly covered. Another {scores['unlisted']:.1f} are covered and were given no "
            "chance. No margins go with these figures."
        )


# %%
page.say("**{lead}**", lead=answer(gaps, len(seeds)))
page.bullets(
    [
        *gap_findings(gaps, "On fictional nations"),
        *interval_findings(every),
        reliability_finding(reliability),
        *world_findings(misses, decided),
        *(gap_findings(real_gaps, "On real data") if pums_folder else []),
    ]
)

# %% [markdown]
# **The papers' position.** Slud et al. considered effective sample sizes and did not implement them. Franco proposes
# three and leaves their comparison to a simulation, which `candidates` runs.
#
# ## References
#
# Franco, C. *Multinomial Logit Normal Temporal Model*, section 1. Undated note.
#
# Slud, E., Franco, C., Hall, A. and Kang, J. (2022). *Statistical Methodology (2021) for Voting Rights Act,
# Section 203 Determinations*. US Census Bureau, Research Report Series, Statistics 2022-06.

# %%
page.versions()
