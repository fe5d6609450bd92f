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
# # Can published tables say which counties and towns are covered?
#
# The statute applies to counties and towns, and public microdata show neither: their smallest area is the PUMA, of
# 100,000 people or more. The Census Bureau does publish language tables for every county and town. They count the
# wrong people, such as speakers of a language of all ages, citizens or not. This notebook shows how the microdata
# convert those counts to the one that the statute asks for, and how near the result comes to the Bureau's own list.
# The method is ours, and is not in the Bureau's papers.

# %% tags=["parameters"]
run_dir = ""  # a run that had --tables; if empty, a small invented state is estimated now
lmg = ""  # one group; if empty, every group that the tables count
lists_folder = ""  # a folder with the Bureau's determinations of 2021, as files named 2021*.csv

# %%
from pathlib import Path

import numpy as np
import pandas as pd

import vra_lib
from vra_lib.workbench import COLOURS, COUNT, Conversion, Results, page, plural


# %%
def invented_inputs(counties=24, people=13_000):
    """Invent people in New Mexico's counties. Return a sample that shows only PUMAs, and table C16001 for all."""
    rng = np.random.default_rng(203)
    county = rng.integers(counties, size=people)
    hispanic = rng.random(people) < rng.beta(2, 4, counties)[county]
    limited = hispanic & (rng.random(people) < 0.3)
    records = pd.DataFrame({"SERIALNO": np.arange(people), "ST": 35, "PUMA": 100 + county // 2 * 100})
    records["RAC1P"] = rng.choice([1, 1, 1, 2, 3, 6, 8, 9], people)
    records = records.assign(AGEP=rng.integers(5, 85, people), HISP=1 + hispanic, ENG=3 * limited, PWGTP=200)
    records = records.assign(CIT=1 + 4 * (limited & (rng.random(people) < 0.5)), SCHL=rng.integers(6, 25, people))
    counts = {"C16001_001E": 100 * np.bincount(county), "C16001_005E": 100 * np.bincount(county, limited)}
    return records[::2], pd.DataFrame({"GEOID": 35001 + 2 * np.arange(counties), **counts})


if run_dir:
    run = vra_lib.load(run_dir).only(lmg)
else:
    records, published = invented_inputs()
    run = vra_lib.run(records, tables=published)
    page.say("**No run was given, so the people on this page are invented,** although the counties' codes are real.")
page.banner(run)
results = Results(run)
tabled = results.from_tables
page.stop_if_thin("No table counts it in any place." if tabled.empty else "")

# %% [markdown]
# ## From a table's count to the statute's
#
# Call the statute's count $T$: the group's adult citizens with limited English (LEP). A *measure* $X_s$ is a count that
# a table gives. The microdata can count both in a PUMA, and so give the log ratio $d_s = \log (T / X_s)$. Each measure
# then makes its own estimate for a place, $\log X_s + d_s$.
#
# A ratio differs from state to state, among a state's PUMAs, and among the places within one PUMA. The microdata can
# follow the first two kinds of difference. The third is the conversion's error, which no sample of PUMAs removes. The
# table gives each as a standard deviation of logarithms, so 0.2 is about 20%. They were measured on the 2024 microdata
# with PUMAs standing in for counties, and runs of four PUMAs for PUMAs. No list of determinations was used.

# %%
conversion = Conversion("hispanic")
levels = {"state": "Among states", "between": "Among PUMAs", "within": "Within a PUMA"}
columns = {"measure": "Measure", "tables": "Tables", "ratio": ("Usual ratio", ".2f")}
columns |= {level: (heading, ".2f") for level, heading in levels.items()}
page.table(conversion.measures, columns, "How the Hispanic ratios vary")

# %% [markdown]
# A PUMA's sample is small, so its observed ratios $\hat d$, with sampling covariance $V$, are drawn toward its state's,
# $\bar d$. If true ratios vary about the state's with covariance $\Omega$, the best linear predictor is
#
# $$\tilde d = \bar d + \Omega (\Omega + V)^{-1} (\hat d - \bar d).$$
#
# This is the model of Fay and Herriot (1979), for several ratios at once. States are drawn toward the nation in the
# same way. Without a crosswalk, a place takes its state's ratios, with a wider error.
#
# ## Weighing the measures
#
# The estimates' errors have a covariance $\Sigma$: the conversion's, plus the tables' own sampling errors, plus an
# allowance for any years between the tables and the records. The average with the least variance has the weights
#
# $$w = \frac{\Sigma^{-1} \mathbf 1}{\mathbf 1' \Sigma^{-1} \mathbf 1},$$
#
# and the variance $w' \Sigma w$. A measure whose weight would be negative is left out. The microdata are a subsample of
# the tables' respondents, so they never count as a second reading of a place's size, and the variance has a term for
# the respondents that the two share.
#
# Here is the sum for a large place whose PUMA's ratios are known, with two measures that agree.

# %% tags=["worked"]
pair = ["speakers", "citizens"]
covariance = conversion.covariance.loc[pair, pair].to_numpy()
weights = np.linalg.solve(covariance, np.ones(2))
weights /= weights.sum()
error = np.sqrt(weights @ covariance @ weights)

count, stated, used = conversion.combine(dict(10_000 / conversion.measures["ratio"][pair]))
assert np.allclose([count / 10_000, stated, *used], [1, error, *weights], atol=0.002)
template = "C16001 alone has an error of {first:.2f}, and Hispanic adult citizens alone {second:.2f}. "
template += "With {weight:.0%} of the weight on C16001, the two together have {error:.2f}."
page.say(template, first=covariance[0, 0] ** 0.5, second=covariance[1, 1] ** 0.5, weight=weights[0], error=error)

# %% [markdown]
# The two errors partly offset each other. Where many Hispanic people are recent immigrants, few of the limited-English
# speakers are citizens, but many of the citizens have limited English.
#
# ## This run's places
#
# The illiteracy rate is that of the place's PUMAs, since no table gives it. Groups that the tables do not count are
# left off these maps.

# %%
sources = tabled.merge(run.allocation.converted[["geo_type", "geo_id", "lmg", "sources", "log_se"]])
sources["sources"] = sources["sources"].map(lambda names: ", ".join(sorted(names.split(", "))))
summary = sources.groupby(["language", "kind", "sources"], as_index=False).agg(
    places=("lep", "size"), covered=("covered", "sum"), error=("log_se", "median")
)
columns = {"language": "Group", "kind": "Kind", "sources": "Tables", "places": ("Places", COUNT)}
page.table(summary, columns | {"covered": ("Covered", COUNT), "error": ("Median error", ".2f")}, "What the tables gave")
results.draw_maps(tabled)

# %% [markdown]
# ## Against the Bureau's list
#
# The list of 2021 comes from the confidential records of 2015 to 2019. It is used here only to score. A place is
# *missed* if the list covers it and this run does not, and *extra* if the reverse holds. The *error* is the absolute
# logarithm of our count over the Bureau's. Only legal units are scored: towns in eight states, and counties elsewhere.
# A listed place that this run does not estimate from tables, such as one in another state, is neither found nor missed.


# %%
def beside_list(estimates, files):
    """Add the Bureau's count, where it gives one, and its decision to the estimates of legal units."""
    listed = pd.concat(Results.read_published(file) for file in files).query("not is_overlap")
    listed = listed.rename(columns={"VACLEP": "official"}).drop_duplicates(["geo_type", "geo_id", "lmg"])
    both = Results.without_counties_of_towns(estimates).drop(columns="FLAG_COV", errors="ignore")
    both = both.merge(listed[["geo_type", "geo_id", "lmg", "official", "FLAG_COV"]], how="left")
    return both.assign(listed=both["FLAG_COV"] == 1)


def score(both):
    """Count the wrong decisions, and judge the counts and their intervals where the Bureau gives its own."""
    ours, counted = both["covered"] == 1, both[both["official"] > 0]
    inside = counted["official"].between(counted["lep_low"], counted["lep_high"])
    found = {"found": ours & both["listed"], "missed": ~ours & both["listed"], "extra": ours & ~both["listed"]}
    scores = {name: int(marked.sum()) for name, marked in found.items()}
    scores["error"] = np.log(counted["lep"] / counted["official"]).abs().median()
    for name, held in {"covered": inside[counted["listed"]], "uncovered": inside[~counted["listed"]]}.items():
        scores |= {f"{name}_counts": len(held), f"{name}_inside": int(held.sum())}
    return scores


# %%
files = sorted(Path(lists_folder).glob("2021*.csv")) if lists_folder else []
scores = pd.DataFrame()
if files:
    both = beside_list(tabled, files)
    by_group = both.groupby(["language", "kind"])
    scores = pd.DataFrame({"language": language, "kind": kind, **score(pairs)} for (language, kind), pairs in by_group)
    columns = {"language": "Group", "kind": "Kind", **{n: (n.title(), COUNT) for n in ("found", "missed", "extra")}}
    page.table(scores, columns | {"error": ("Median error", ".0%")}, "Scores")
    wrong = both[both["listed"] != (both["covered"] == 1)]
    columns = {"geo_name": "Place", "language": "Group", "lep": ("Our count", COUNT), "official": ("Bureau's", COUNT)}
    columns |= {"LEPPCT": ("% of citizens", ".2f"), "p_covered": ("Chance", ".0%"), "outcome": "Outcome"}
    page.table(wrong.assign(outcome=np.where(wrong["listed"], "missed", "extra")), columns, "Where the two differ")

# %%
if files and len(counted := both[both["official"] > 0]):
    with page.drawing("Our count over the Bureau's, with its 90% interval, against the Bureau's count.") as (ax,):
        for label, listed, colour in (("On the list", True, "model"), ("Not covered", False, "direct")):
            places = counted[counted["listed"] == listed]
            low, middle, high = (places[name] / places["official"] for name in ("lep_low", "lep", "lep_high"))
            ax.vlines(places["official"], low, high, color=COLOURS[colour], alpha=0.35, linewidth=1)
            ax.scatter(places["official"], middle, color=COLOURS[colour], s=14, label=label)
        ax.axhline(1, color=COLOURS["guide"], linewidth=1)
        ax.set(xscale="log", yscale="log", xlabel="The Bureau's count of LEP citizens", ylabel="Ours over the Bureau's")
        ax.set_yticks([0.25, 0.5, 1, 2], ["1/4", "1/2", "1", "2"])
        ax.xaxis.set_major_formatter("{x:,.0f}")
        ax.minorticks_off()

# %% [markdown]
# ## Finding
#
# Intervals are judged for covered and uncovered places apart, because a list of covered places favours counts that
# came out high. They *hold* if they take in 80% to 95% of the Bureau's counts. Fewer than 20 counts cannot tell.


# %%
def interval_finding(inside, counts, places):
    """Judge the 90% intervals of one class of places."""
    evidence = f"They take in {inside} of the Bureau's {counts} counts"
    if counts < 20:
        return f"The intervals of {places} cannot be judged.", f"{evidence}." if counts else "The list has no count."
    share = inside / counts
    verdict = "are too narrow" if share < 0.8 else "are wider than they need be" if share > 0.95 else "hold"
    return f"The intervals of {places} {verdict}.", f"{evidence}, or {share:.0%}."


def list_findings(scores):
    """Say how each group's decisions, counts and intervals compare with the list."""
    if scores.empty:
        yield "Nothing was scored.", "The parameter lists_folder names a folder with the Bureau's files of 2021."
    for row in scores.itertuples():
        who, listed = f"{row.language} ({row.kind})", row.found + row.missed
        verdict = "the list has none of this run's places"
        if listed:
            verdict = f"of the {plural(listed, 'listed place')} that this run estimates, {row.found} found"
        error = "" if np.isnan(row.error) else f"The median error of the count is {row.error:.0%}."
        yield f"{who}: {verdict}, and {row.extra or 'none'} extra.", error
        if error:
            yield interval_finding(row.covered_inside, row.covered_counts, "covered places")
            yield interval_finding(row.uncovered_inside, row.uncovered_counts, "uncovered places")


# %%
page.findings(list_findings(scores))

# %% [markdown]
# **What a score cannot show.** Tables of 2015 to 2019 come from the same respondents as the list, so agreement with it
# is not agreement with the truth. Tables of other years differ from it by real change too. The Bureau's files give
# counts mostly for places near or over a threshold, so they say little of the many places far below.
#
# ## References
#
# Fay, R. E. and Herriot, R. A. (1979). Estimates of income for small places: an application of James-Stein procedures
# to census data. *Journal of the American Statistical Association* 74, 269-277.

# %%
page.versions()
