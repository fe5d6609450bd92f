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
# # Which places are covered, and which nearly are?
#
# This notebook applies Section 203 to a run's estimates. It lists who is covered and why, who falls just short,
# where the model changed the answer, and what other thresholds would do. It follows sections 1 and 2 and Appendix
# A of Slud et al. (2022).

# %% tags=["parameters"]
run_dir = ""  # a run folder; if empty, the synthetic nation is estimated now
lmg = ""  # one group, or empty for all

# %%
import numpy as np
import seaborn as sns

import vra_lib
from vra_lib.workbench import COLOURS, COUNT, Results, page, plural

run = vra_lib.load(run_dir).only(lmg) if run_dir else vra_lib.run(lmg=lmg)
results, rule = Results(run), run.thresholds
rows = results.decisions
page.banner(run)

# %% [markdown]
# ## The rule
#
# It is applied to each language group in turn. "LEP" means voting-age citizens of the group with limited English.

# %%
page.say(
    """
    | Area | It is covered if its LEP citizens are | and |
    |---|---|---|
    | State | over {percent:g}% of its voting-age citizens | over {illiteracy:g}% of them are illiterate |
    | Jurisdiction | over {percent:g}% of its voting-age citizens, or over {count:,.0f} people | the same |
    | Tribal area | over {percent:g}% of its American Indian and Alaska Native voting-age citizens | the same |
    """,
    percent=rule.percent,
    count=rule.count,
    illiteracy=rule.national_illiteracy,
)

# %% [markdown]
# Coverage then travels in two ways. A covered tribal area, whether an American Indian area (AIA) or an Alaska
# Native regional corporation (ANRC), covers *every* jurisdiction that it touches. A covered state covers only
# those of its jurisdictions that are not under the percentage threshold; the others owe statewide materials only.
# In eight states the jurisdictions are cities and towns, and a county there is never covered.
#
# Counts are rounded to whole people, percentages are formed from the rounded counts and rounded to 0.01, and only
# then compared. Exactly 5.00% is not over 5%, so it covers no place in its own right. Nor is it under 5%, so a
# covered state does cover such a place. With $L$ LEP citizens, $I$ of them illiterate, $C$ citizens in all, and
# brackets for rounding to a whole number, the two percentages are
#
# $$\frac{1}{100} \left[ 10000 \, \frac{[L]}{[C]} \right] \qquad \text{and} \qquad
# \frac{1}{100} \left[ 10000 \, \frac{[I]}{[L]} \right]$$
#
# Here is the rule worked out, for the place that is nearest to a size threshold.

# %% tags=["worked"]
candidates = rows[rows["ILLRAT"].notna() & rows["LEPPCT"].notna()]
candidates = candidates[candidates["jurisdiction"] | (candidates["geo_type"] != "county")]
if len(candidates):
    place = candidates.loc[(candidates["closeness"] - 1).abs().idxmin()]
    lep, ill, citizens = (np.floor(place[count] + 0.5) for count in ("lep", "ill", "base"))  # halves go up
    percent, illiterate = np.floor(10_000 * lep / citizens + 0.5) / 100, np.floor(10_000 * ill / lep + 0.5) / 100
    large = percent > rule.percent or (place["jurisdiction"] and lep > rule.count)
    meets = large and illiterate > rule.national_illiteracy
    assert (percent, illiterate) == (place["LEPPCT"], place["ILLRAT"])
    assert meets == bool((place["FLAG5"] or place["FLAG10"]) and place["FLAG_EDU"])
    page.say(
        "{geo_name} has {VACLEP:,.0f} {language} LEP citizens, who are {LEPPCT:.2f}% of {base:,.0f}, and {ILLRAT:.2f}% "
        "of them are illiterate. So it {outcome} the rule in its own right.",
        **place,
        outcome="meets" if meets else "does not meet",
    )

# %% [markdown]
# ## Who is covered
#
# "Sample" is the number of voting-age respondents in the group, and ± is a 90% margin of error. A calibrated
# run adds "Chance": the probability that the place truly meets the rule.

# %%
covered = rows[rows["covered"] == 1].sort_values(["geo_id", "language"])
local = covered[covered["jurisdiction"]]
columns = {**Results.PLACE_AND_LANGUAGE, "reason": "Why", **results.tested_columns}
page.table(local, columns, "Covered jurisdictions")
page.table(covered[~covered["jurisdiction"]], columns, "Covered states and tribal areas")

# %% [markdown]
# The maps show each place by the group that comes nearest to covering it.

# %%
results.draw_maps(rows)

# %% [markdown]
# Each point below is one group in one place. It is drawn if it is covered, is too close to call (see below), or
# reaches a tenth of a size threshold. A point beyond a dashed line that is not covered fails the illiteracy test, or is
# a state or tribal area, where the count does not apply, or a county in a state of towns.
# A covered point inside both lines is covered from outside.
# Values under 1 person or 0.01%, and places with no respondent, are drawn at those values.


# %%
def points_to_draw(rows):
    """Return every place that is covered, close or not tiny, with a position that a logarithmic axis can show."""
    drawn = rows[(rows["covered"] == 1) | rows["close"] | (rows["closeness"] > 0.1)]
    return drawn.assign(
        people=drawn["VACLEP"].fillna(0).clip(lower=1),
        percent=drawn["LEPPCT"].fillna(0).clip(lower=0.01),
        answer=np.where(drawn["covered"] == 1, "Covered", "Not covered") + np.where(drawn["close"], ", too close", ""),
    ).sort_values(["covered", "close"])


# %%
points = points_to_draw(rows)
markers = {"Covered": "o", "Covered, too close": "^", "Not covered, too close": "v", "Not covered": "s"}
colours = dict(zip(markers, (COLOURS["model"], COLOURS["temporal"], COLOURS["dm"], "#bbbbbb"), strict=True))
if len(points):
    alt = "Places by count and percentage of limited-English citizens, with both thresholds marked."
    with page.drawing(alt, height=4.4) as (ax,):
        styles = {"hue": "answer", "style": "answer", "palette": colours, "markers": markers, "s": 24}
        sns.scatterplot(points, x="people", y="percent", **styles, linewidth=0.3, ax=ax)
        ax.axhline(rule.percent, **page.guide(label="Thresholds"))
        ax.axvline(rule.count, **page.guide())
        ax.set(xlabel="Limited-English citizens in one group (people)", ylabel="The same (% of voting-age citizens)")
        page.log_scale(ax, "x")
        page.log_scale(ax, "y")
else:
    page.say("No place comes near enough to be drawn.")

# %% [markdown]
# ## Too close to call
#
# The statute takes no account of margins of error. A place is *too close to call* if it would be covered with every
# estimate at the top of its 90% interval, and not with every one at the bottom. Its answer rests partly on who was
# sampled.

# %%
close = rows.assign(answer=rows["covered"].map({1: "Yes", 0: "No"})).query("close")
columns = {**Results.PLACE_AND_LANGUAGE, "answer": "Covered", "too_close": "In doubt on", **results.tested_columns}
page.table(close, columns, "Too close to call")

# %% [markdown]
# ## Near misses
#
# These are the places above that are not covered, with the test that each fails. The first map and the places'
# sheets call them *close*.

# %%
near = results.near_misses()
page.table(near, {**Results.PLACE_AND_LANGUAGE, "lacks": "Falls short on", **results.tested_columns}, "Near misses")

# %% [markdown]
# ## Where the model changes the answer
#
# The model pulls a small sample's rate toward that of similar places. That can take a place under the percentage
# threshold. It can also lift one over the illiteracy threshold: a sample that happens to hold no illiterate person
# has a direct rate of 0, while the model expects a few.

# %%
differ = results.disagreements()
compared = {
    "only": "Covered only by",
    "n": ("Sample", COUNT),
    "lep_prop": ("LEP share, model", ".2%"),
    "lep_prop_direct": ("direct", ".2%"),
    "ill_rate": ("Illiterate, model", ".1%"),
    "ill_rate_direct": ("direct", ".1%"),
}
page.table(differ, {**Results.PLACE_AND_LANGUAGE, **compared}, "Model and direct estimates disagree")

# %%
against_truth = results.against_truth()
if against_truth is not None:
    page.say(
        "This population is synthetic, so both can be scored against the truth, by pair of jurisdiction and group."
    )
    scores = {
        "found": ("Rightly covered", COUNT),
        "missed": ("Missed", COUNT),
        "extra": ("Wrongly covered", COUNT),
    }
    page.table(against_truth, {"source": "Estimates", **scores}, "Determinations against the truth")

# %% [markdown]
# ## Against the published list
#
# A pair is *found* if both sides cover it, *missed* if only the Bureau does, and *extra* if only this run does. A
# difference need not be an error: the Bureau had confidential records, and may have had other years.

# %%
OUTCOMES = ("found", "missed", "extra", "not compared")
if (comparison := run.comparison) is None:
    page.say("No list has been set beside this run. `vra compare RUN_DIR PUBLISHED_FILE` does that.")
else:
    counts = {name: (name.capitalize(), COUNT) for name in OUTCOMES}
    page.table(results.against_published(), {"group": "Group", **counts}, "Pairs of place and group")
    for outcome in ("missed", "extra"):
        page.table(comparison[comparison["outcome"] == outcome], Results.COMPARED, outcome.capitalize())
    apart = comparison.loc[comparison["outcome"] == "not compared", "why"].value_counts().reset_index()
    page.table(apart, {"why": "Why", "count": ("Pairs", COUNT)}, "Not compared")

# %% [markdown]
# ## What other thresholds would change
#
# Each panel moves one threshold and holds the other two. A steep line means that many places lie near it.

# %%
factors = [0.5, 0.75, 0.9, 1, 1.1, 1.25, 1.5]
sweeps = {name: results.threshold_sweep(name, [value * factor for factor in factors]) for name, value in rule}
results.draw_sweeps(sweeps)

# %% [markdown]
# ## Finding
#
# A *pair* is one place and one language group. These are counts from the tables and figures above, and the only
# test is that of being too close to call.


# %%
def coverage_findings(rows, near, differ):
    """Count who is covered, and how firmly."""
    covered = rows[rows["covered"] == 1]
    local, close = covered[covered["jurisdiction"]], rows[rows["close"]]
    evidence = f"With the groups, that makes {plural(len(local), 'pair')}. " if len(local) else ""
    evidence += f"States and tribal areas add {plural(len(covered) - len(local), 'covered pair')}."
    yield f"The rule covers {plural(local['geo_id'].nunique(), 'jurisdiction')}.", evidence
    evidence = ""
    if len(close):
        evidence = f"Of those, {close['covered'].sum():,} covered and {len(near):,} not, which are the near misses."
    yield f"Too close to call: {plural(len(close), 'pair')}.", evidence
    if differ.empty:
        yield "The direct estimates would decide every pair the same way.", ""
        return
    by_model = differ[differ["only"] == "model"]
    evidence = (
        f"The model alone covers {len(by_model):,}, and the direct estimates alone {len(differ) - len(by_model):,}."
    )
    if unseen := (by_model["ill_rate_direct"] == 0).sum():
        evidence += f" Of the model's, the sample holds no illiterate person in {unseen:,}."
    yield f"The direct estimates would decide {plural(len(differ), 'pair')} the other way.", evidence


# %%
def truth_finding(against_truth):
    """Compare the numbers of wrong determinations."""
    scores = against_truth.set_index("source")
    model, direct = (scores["missed"] + scores["extra"])[["Model", "Direct"]]
    verdict = (
        "as many pairs wrong as" if model == direct else f"{'fewer' if model < direct else 'more'} pairs wrong than"
    )
    evidence = [f"{row.Index}: {row.missed:,} missed and {row.extra:,} wrongly covered." for row in scores.itertuples()]
    return f"In this one sample, the model gets {verdict} the direct estimates do.", " ".join(evidence)


def published_finding(comparison):
    """Count the outcomes against the Bureau's list."""
    found, missed, extra, apart = ((comparison["outcome"] == name).sum() for name in OUTCOMES)
    if not found + missed + extra:
        return "No pair can be compared with the published list.", f"Not compared: {apart:,}."
    verdict = "differs from" if missed or extra else "agrees with"
    evidence = f"Found: {found:,}. Missed: {missed:,}. Extra: {extra:,}. Not compared: {apart:,}."
    return f"Where they can be compared, this run {verdict} the published list.", evidence


def sweep_finding(sweeps, rule):
    """Say what each threshold does at the two ends of its panel."""
    names = {"percent": "percentage", "count": "count", "national_illiteracy": "illiteracy"}
    evidence, swings = [], {}
    for name, sweep in sweeps.items():
        now = sweep["covered"][(sweep["threshold"] - getattr(rule, name)).abs().idxmin()]
        added, removed = sweep["covered"].iloc[0] - now, now - sweep["covered"].iloc[-1]
        swings[names[name]] = added + removed
        evidence.append(
            f"Halving the {names[name]} threshold would add {plural(added, 'pair')}, and raising it by half would "
            f"remove {plural(removed, 'pair')}."
        )
    if not any(swings.values()):
        return "No threshold changes the covered jurisdictions, over the range tried.", ""
    most = " and ".join(name for name, swing in swings.items() if swing == max(swings.values()))
    return f"Coverage of jurisdictions turns most on the {most} threshold.", " ".join(evidence)


# %%
findings = list(coverage_findings(rows, near, differ))
if against_truth is not None:
    findings.append(truth_finding(against_truth))
if comparison is not None:
    findings.append(published_finding(comparison))
findings.append(sweep_finding(sweeps, rule))
page.findings(findings)
page.say("What to know about this run:")
page.bullets(run.info["notices"])

# %% [markdown]
# **The paper's finding.** Most determinations were the same under the model as under direct estimates, with some
# exceptions in each direction. Of 140 domains that passed the illiteracy test, had under 10,000 LEP citizens and
# had a direct interval that took in 5%, the Bureau covered 59 (section 2.1).
#
# ## References
#
# Slud, E., Franco, C., Hall, A. and Kang, J. (2022). *Statistical Methodology (2021) for Voting Rights Act,
# Section 203 Determinations*. US Census Bureau, Research Report Series, Statistics 2022-06.

# %%
page.versions()
