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
# # How wrong is a count that is borrowed from elsewhere?
#
# A *synthetic* estimate gives a place the rates of a larger whole. Its standard error says how well the whole was
# measured, and nothing of how the place differs. Keller measures that missing part for census undercounts, with an
# effect for every block. This notebook follows his paper, and then asks the same of Section 203.

# %% tags=["parameters"]
run_dir = ""  # a run folder, for the last section; if empty, the synthetic nation is estimated now
lmg = "thai"
blocks_file = ""  # your table of coverage by block; if empty, blocks are simulated
nations = 4  # simulated again, to test the intervals

# %%
import numpy as np
import pandas as pd
from scipy import stats

import vra_lib
from vra_lib.workbench import (
    COUNT,
    Blocks,
    Subject,
    against_ninety,
    coverage_error,
    joined,
    listed,
    margin,
    page,
    plural,
)

run = vra_lib.load(run_dir) if run_dir else vra_lib.run(lmg=lmg)
seed = run.info["seed"]
rng = np.random.default_rng(seed)
blocks = Blocks.read(blocks_file) if blocks_file else Blocks.simulate(rng)
rows, domains = blocks.rows, blocks.domains
page.banner(run)
page.say(
    "The blocks are **{source}**: {blocks:,} of them in {domains}, with {sampled:,} in the sample.",
    source="from your table" if blocks_file else "simulated",
    blocks=sum(domain.data_defined.shape[1] for domain in domains),
    domains=plural(len(domains), "domain"),
    sampled=sum(domain.sampled for domain in domains),
)

# %% [markdown]
# ## Two rates
#
# After a census, a survey goes back to a sample of blocks. It checks the census records there, which gives the rate of
# *correct enumeration* (CE). It also lists people afresh and looks for them in the census, which gives the *match*
# rate. Only a *data-defined* (DD) record says enough to be checked or matched. The dual-system estimate of the
# population is then (eq. 1)
#
# $$\text{census count} \times \text{DD rate} \times \frac{\text{CE rate}}{\text{match rate}}.$$
#
# The synthetic estimate (eq. 2) takes all three rates from all domains together, within *post-strata*: owners and
# renters, and any finer groups that a table names. It assumes that blocks are alike. These are the first domain's, each
# dot as large as its census count.

# %%
blocks.draw_rates()

# %% [markdown]
# ## An effect for every block
#
# In block $b$, each rate is binomial with
#
# $$\text{logit}(p) = \mu + \alpha \cdot \text{owner} + \epsilon_b.$$
#
# The block's two effects are normal, with standard deviations $\sigma$ and a correlation $\rho$. The priors are
# half-Cauchy on each $\sigma$ and uniform on $\rho$. Each domain has its own fit, of ten chains. They start far
# apart, so their agreement, which R-hat measures, means something.

# %%
fits = blocks.fit(seed)
blocks.draw_chains(fits[0], {"intercept match": "Match intercept", "correlation": "Correlation"})

# %%
fitted = blocks.parameters(fits)
columns = {
    "sampled": ("Blocks", COUNT),
    "r_hat": ("Largest R-hat", ".3f"),
    "min_ess": ("Fewest effective draws", COUNT),
}
page.table(fitted, {"domain": "Domain", **columns, "divergences": ("Divergences", COUNT)}, "How the chains behaved")
page.bullets(
    f"Domain {fit.domain.name} did not converge, so it has no model estimate." for fit in fits if not fit.converged
)
page.stop_unless(fitted["converged"].any(), "No domain has a model estimate.")
if not blocks_file:
    fitted = pd.concat([fitted, blocks.true_parameters().to_frame().T.assign(domain="Nation's truth")])
columns = {term: (term.capitalize().replace(" ce", ", CE").replace(" m", ", m"), ".2f") for term in Blocks.TERMS}
page.table(fitted, {"domain": "Domain", **columns}, "Posterior means")

# %% [markdown]
# ## Could the model have made these data?
#
# At each draw, the model surveys the same blocks again. If it is right, the observed ratio of the CE rate to the match
# rate should look like those of its new samples. So should that ratio's jackknife standard error, which is the harder
# test, since it measures how much blocks differ. Both tests are lenient: the blocks keep the effects that were fitted
# to them. The number of checks that fail is put to a one-sided binomial test against 5%, at the 5% level.

# %%
checks = blocks.predictive_checks(fits, rng)
checks["verdict"] = np.where(checks["inside"], "Yes", "No")
columns = {"observed": ("Observed", ".4f"), "low": ("95% from", ".4f"), "high": ("to", ".4f"), "verdict": "Inside"}
page.table(checks.query("statistic == 'ratio'"), {"domain": "Domain", **columns}, "The ratio of the rates (Table 1.A)")
page.table(checks.query("statistic == 'error'"), {"domain": "Domain", **columns}, "Its standard error (Table 1.B)")

# %% [markdown]
# ## The undercount
#
# The model's estimate adds up every block's own dual-system estimate, from the block's own data-defined records
# (section 3.1). A sampled block has its fitted effects, and any other gets a new draw of them. With a census count of
# $C_j$ in the domain's post-stratum $j$, and $C$ in all, the synthetic estimate and the ends of either method's 90%
# interval of the undercount are
#
# $$\hat{N} = \sum_j C_j \, \text{DD rate}_j \frac{\text{CE rate}_j}{\text{match rate}_j}, \qquad
# 1 - \frac{C}{\hat{N} \pm 1.645 \, \text{se}}.$$

# %%
low, high = blocks.undercount_interval(census=1_000_000, estimate=1_010_000, error=5000)
page.say(
    "In the paper's example, a census of 1,000,000 and an estimate of 1,010,000 with a standard error of 5,000 give "
    "an undercount of {low:.2%} to {high:.2%}.",
    low=low,
    high=high,
)
undercounts = blocks.undercounts(fits, rng)
blocks.draw_undercounts(undercounts)
columns = {"census": ("Census", COUNT), "estimate": ("Estimate", COUNT), "error": ("Standard error", COUNT)}
columns |= {"low": ("Undercount from", ".2%"), "high": ("to", ".2%")}
columns |= {} if blocks_file else {"true_undercount": ("Truth", ".2%")}
page.table(undercounts, {"domain": "Domain", "method": "Method", **columns}, "Undercount intervals (Table 2)")

# %% [markdown]
# Here is the first row, from the table of blocks. Each rate is a ratio of weighted sums. With $w_b$ for the sampling
# weight of block $b$,
#
# $$\text{match rate}_j = \frac{\sum_b w_b \, \text{matched}_{bj}}{\sum_b w_b \, \text{listed}_{bj}},$$
#
# and the CE rate likewise. The DD rate is of the whole census, and needs no sample. If the table has no weights, a
# domain's sampled blocks share its blocks equally.

# %% tags=["worked"]
in_sample, strata = rows[rows["e_sample"] + rows["p_sample"] > 0], list(rows.filter(["post_stratum", "owner"]))
equal = rows.groupby("domain")["block"].nunique() / in_sample.groupby("domain")["block"].nunique()
weight = in_sample.get("weight", in_sample["domain"].map(equal))
counts = in_sample[["correct", "e_sample", "matched", "p_sample"]].mul(weight, axis=0)
sums = counts.groupby([in_sample[name] for name in strata]).sum()
everyone = rows.groupby(strata)[["census", "data_defined"]].sum()
rates = pd.DataFrame({"census": everyone["census"], "dd": everyone["data_defined"] / everyone["census"]})
rates = rates.assign(ce=sums["correct"] / sums["e_sample"], match=sums["matched"] / sums["p_sample"])
rates["correction"] = rates["dd"] * rates["ce"] / rates["match"]

first_domain, library = rows[rows["domain"] == rows["domain"].iloc[0]], undercounts.iloc[0]
population = (first_domain.groupby(strata)["census"].sum() * rates["correction"]).sum()
ends = 1 - first_domain["census"].sum() / (population + np.array([-1.645, 1.645]) * library["error"])
assert np.allclose([population, *ends], [library["estimate"], library["low"], library["high"]])
page.say(
    "The estimate is {people:,.0f}, an undercount of {low:.2%} to {high:.2%}.",
    people=population,
    low=ends[0],
    high=ends[1],
)

# %%
by_stratum = rates.reset_index().replace({"owner": {0: "Renters", 1: "Owners"}})
columns = {name: {"post_stratum": "Group", "owner": "Tenure"}[name] for name in strata} | {"census": ("Census", COUNT)}
columns |= {"dd": ("DD rate", ".1%"), "ce": ("CE rate", ".1%"), "match": ("Match rate", ".1%")}
page.table(
    by_stratum, columns | {"correction": ("Coverage correction factor", ".3f")}, "The post-strata, over all domains"
)

# %% [markdown]
# ## What weights and post-strata change
#
# The survey of 2000 had 416 post-strata, and blocks with unequal weights. Both belong to the synthetic estimate.
# Keller's model has neither: tenure is its one fixed effect, and he kept to a sampling stratum that was not
# subsampled. If your table has the column `weight` or `post_stratum`, the synthetic estimate is made again here
# without each. A change is *large* if it is over that estimate's standard error. The simulated blocks have both: large
# blocks are sampled twice as often as others, and young adults live where coverage is poor.


# %%
def changes_without(rows):
    """Return how far each domain's synthetic estimate moves without each optional column, in its standard errors."""
    estimate, error = Blocks(rows).synthetic_estimates()
    given = rows.filter(["weight", "post_stratum"])
    moved = {name: Blocks(rows.drop(columns=name)).synthetic_estimates()[0] - estimate for name in given}
    return pd.DataFrame(moved, index=rows["domain"].unique()).div(np.maximum(error, 1e-9), axis=0)


changes = changes_without(rows)
unequal = list(weight.groupby(in_sample["domain"]).nunique().loc[lambda kinds: kinds > 1].index)
OPTIONAL = {"weight": "weights", "post_stratum": "finer post-strata"}
columns = {"index": "Domain"} | {name: (f"Without the {OPTIONAL[name]}", "+.2f") for name in changes}
caption, absent = "Change in the synthetic estimate, in standard errors", "These blocks have neither column."
page.table(changes.dropna(how="all").reset_index(), columns, caption, empty=absent)

# %% [markdown]
# ## Which interval holds the truth?
#
# Only a simulation can say. In the first world below, a block's census count is fixed first, and says nothing of its
# coverage, as the model assumes. In the second its people are fixed first, so a badly covered block has a low count.
# The model then applies average corrections to counts that are not average, which can bias it. In both worlds,
# domains' intercepts differ a little. The more they did, the worse the synthetic intervals would do.
#
# Width, bias and root mean squared error (RMSE) are relative to the true population. A nation's domains share its
# synthetic rates, so each test is a $t$ test over nations, at the 5% level: of the coverage against 90%, of the bias
# against zero, and of the two methods' mean squared errors in the domains that both estimate. The four tests of bias
# share their 5%. What passes is called *clear*. A few nations can agree by luck, so the Monte Carlo error of $m$
# intervals' coverage is never taken to be under $\sqrt{0.9 \times 0.1 / m}$.

# %%
seeds = range(seed + 1, seed + 1 + nations)
worlds = {"Census first": False, "People first": True}
simulated = {world: Blocks.simulated_intervals(seeds, people_first=flag) for world, flag in worlds.items()}


def with_margins(intervals):
    """Score each method in one world, with the margins of its coverage and its bias."""
    scores = Blocks.score(intervals).set_index("method")
    by_nation = intervals.groupby(["method", "seed"])["bias"].mean().groupby("method")
    scores = scores.assign(nations=by_nation.size(), bias_se=by_nation.sem())
    scores["held_se"] = coverage_error(scores["held_se"], scores["intervals"])
    scores["held_margin"] = margin(scores["held_se"], scores["nations"])
    scores["bias_margin"] = margin(scores["bias_se"], scores["nations"], tests=4)
    return scores.reset_index()


held = pd.concat(with_margins(intervals).assign(world=world) for world, intervals in simulated.items())
columns = {"intervals": ("Intervals", COUNT), "unconverged": ("Unconverged", COUNT), "held": ("Hold the truth", ".0%")}
columns |= {"held_se": ("Monte Carlo error", ".0%"), "width": ("Width", ".1%"), "bias": ("Bias", "+.2%")}
columns |= {"bias_se": ("Its Monte Carlo error", ".2%"), "rmse": ("RMSE", ".2%")}
page.table(held, {"world": "World", "method": "Method", **columns}, "Simulated 90% intervals")

# %% [markdown]
# ## The same question for Section 203
#
# Where a group has no limited-English respondent, its illiteracy rate is purely synthetic. So is its limited-English
# rate where no respondent is a citizen. Errors from replicate weights measure how well the parameters are known. Like
# the synthetic intervals above, they leave out the area's own effect, whose size MLN-D has estimated.
#
# Each error below is a root mean square over those areas. The *stated* one is the replicate standard error. That of the
# *area effect* is the sd of $\text{expit}(x \beta + u)$ over the fitted normal law of $u$. *Both* adds their squares.
# Where the truth is known, the *actual* error has a rough 95% interval, from a chi-square on the areas scored. It is
# compared with the other errors of those same areas.

# %%
subject = Subject.of(run, lmg)
outcome = subject.fit("mln-d", replicates=True)
borrowed = subject.purely_synthetic(outcome).replace({"lep": "Limited English", "ill": "Illiteracy"})
page.say("{about}", about=subject.description)
page.fallbacks({"MLN-D": outcome})
columns = {"areas": ("Areas", COUNT), "share": ("Of all", ".0%"), "rate": ("Mean rate", ".1%")}
columns |= {"stated": ("Stated error", ".1%"), "effect": ("Area effect", ".1%"), "total": ("Both", ".1%")}
if "actual" in borrowed:
    columns |= {"scored": ("Areas scored", COUNT), "stated_scored": ("Their stated error", ".1%")}
    columns |= {"total_scored": ("With their area effect", ".1%"), "actual": ("Their actual error", ".1%")}
    page.say(
        "The actual error is scored where the rate is of {least} people or more, and includes their luck.",
        least=Subject.FEWEST_SCORED,
    )
page.table(
    borrowed, {"stage": "Rate", **columns}, "Purely synthetic rates", empty="Every area has its own respondents."
)

# %% [markdown]
# ## Finding


# %%
def answer(held):
    """Give each method's coverage in each world, and test it against 90%."""
    for method, method_rows in held.groupby("method", sort=False):
        parts = (
            f"{row.held:.0%} of the time with {row.world.lower()}, {against_ninety(row.held, row.held_margin)}"
            for row in method_rows.itertuples()
        )
        yield f"{method} 90% intervals hold the true population {', and '.join(parts)}."


def accuracy_finding(world, intervals):
    """Compare the two methods' widths and errors in the domains that both estimate, and report any clear bias."""
    has_both = intervals.groupby(["seed", "domain"])["method"].transform("size") == 2
    if not has_both.any():
        return f"With {world.lower()}, no fit converged."
    scores = with_margins(intervals[has_both]).set_index("method")
    squares = intervals[has_both].pivot(index=["seed", "domain"], columns="method", values="square")
    gaps = (squares["Model"] - squares["Synthetic"]).groupby("seed").mean()
    clear = abs(gaps.mean()) > margin(gaps.sem(), len(gaps))
    verdict = ("clearly smaller" if gaps.mean() < 0 else "clearly larger") if clear else "a difference within chance"
    model, synthetic = scores.loc["Model"], scores.loc["Synthetic"]
    text = f"With {world.lower()}, the model's intervals are {model['width'] / synthetic['width']:.1f} times as wide. "
    text += f"Its RMSE is {model['rmse']:.2%} against {synthetic['rmse']:.2%}: {verdict}."
    for method, row in scores.iterrows():
        verdict = "clear" if abs(row["bias"]) > row["bias_margin"] else "within chance"
        text += f" The {method.lower()} estimates' bias, {row['bias']:+.2%}, is {verdict}."
    if unconverged := (~has_both).sum():
        text += f" Left out: {plural(unconverged, 'fit')} that did not converge."
    return text


# %%
def check_finding(checks):
    """Count the predictive checks that fail, name their domains, and test their number."""
    failed = checks[~checks["inside"]]
    if failed.empty:
        return f"All {len(checks)} predictive checks hold the observed value."
    too_many = stats.binomtest(len(failed), len(checks), 0.05, alternative="greater").pvalue < 0.05
    verdict = "more than chance explains, so the model does not fit" if too_many else "no more than chance explains"
    where = joined(f"domain {name}" for name in failed["domain"].unique())
    return f"The observed value is outside {len(failed)} of {len(checks)} predictive checks, in {where}: {verdict}."


def undercount_finding(undercounts):
    """Say how the two methods' intervals of the undercount stand to each other, and to any truth."""
    by_domain = undercounts.set_index("domain")
    synthetic, model = (by_domain[by_domain["method"] == name] for name in ("Synthetic", "Model"))
    lacking, synthetic = synthetic.index.difference(model.index), synthetic.loc[model.index]
    higher, ratio = (model["estimate"] > synthetic["estimate"]).sum(), (model["error"] / synthetic["error"]).median()
    text = f"In Table 2, the model's estimate is the higher in {higher} of {plural(len(model), 'domain')}, and its "
    text += f"standard error is a median of {ratio:.1f} times the synthetic one."
    apart = model.index[(model["low"] > synthetic["high"]) | (model["high"] < synthetic["low"])]
    text += f" Domains whose two intervals do not meet: {joined(apart) if len(apart) else 'none'}."
    if model["true_undercount"].notna().any():
        ours, theirs = (rows["true_undercount"].between(rows["low"], rows["high"]).sum() for rows in (model, synthetic))
        text += f" The model's interval holds the truth in {ours}, and the synthetic one in {theirs}."
    return text + (f" Domains with no model estimate: {joined(lacking)}." if len(lacking) else "")


# %%
def design_findings(changes, unequal):
    """Say what the table's weights and post-strata change, and where the model's neglect of weights may matter."""
    for name, moves in changes.abs().items():
        large = f"a large change in {plural((moves > 1).sum(), 'domain')}" if moves.max() > 1 else "no large change"
        most = f"{moves.max():.1f} standard errors"
        yield f"Without the {OPTIONAL[name]}, synthetic estimates move by up to {most}: {large}."
    if unequal:
        yield (
            f"Weights differ within {plural(len(unequal), 'domain')} ({listed(unequal)}). The model ignores them. That "
            "biases it only if blocks were chosen for their coverage; if so, make each sampling stratum a domain."
        )


# %%
def rate_finding(row):
    """Set one purely synthetic rate's stated error beside that with the area effect, and beside any actual one."""
    rate = {"Limited English": "limited-English", "Illiteracy": "illiteracy"}[row["stage"]]
    text = f"the {rate} rate is purely synthetic in {plural(row['areas'], 'area')} ({row['share']:.0%} of all), with a "
    text += f"stated error of {100 * row['stated']:.1f} points."
    has_effect = not np.isnan(row["effect"])
    if has_effect:
        text += f" With the area effect it is {100 * row['total']:.1f}."
    else:
        text += " Its area effect could not be estimated."
    if not (scored := row.get("scored", 0)):
        return f"{text} No area has a true rate to check that against."
    claims = {"their stated error": row["stated_scored"]}
    if has_effect:
        claims["that with the area effect"] = row["total_scored"]
    low, high = row["actual"] * np.sqrt(scored / stats.chi2.ppf([0.975, 0.025], scored))
    verdicts = []
    for name, error in claims.items():
        verdict = "too small" if error < low else "too large" if error > high else "in that range"
        verdicts.append(f"{name} ({100 * error:.1f}) is {verdict}")
    text += f" In {plural(scored, 'area')} scored, the actual error is {100 * row['actual']:.1f}"
    return f"{text} ({100 * low:.1f} to {100 * high:.1f}): {joined(verdicts)}."


def section_203_findings(group, borrowed):
    """Report on each rate that is purely synthetic somewhere."""
    found = [f"For {group}, {rate_finding(row)}" for row in borrowed.to_dict("records")]
    return found or [f"For {group}, no rate is purely synthetic: every area has its own respondents."]


# %%
page.say("**{lead}**", lead=" ".join(answer(held)))
page.bullets(
    [
        *(accuracy_finding(world, intervals) for world, intervals in simulated.items()),
        check_finding(checks),
        undercount_finding(undercounts),
        *design_findings(changes, unequal),
        *section_203_findings(subject.group.name, borrowed),
    ]
)

# %% [markdown]
# **The paper's finding.** In eight states, all of Keller's predictive intervals held the observed values. His model's
# undercount intervals were wider than the published synthetic ones, and mostly higher. He had no truth to score them.
#
# ## References
#
# Keller, A. *Assessing Synthetic Error Via Markov Chain Monte Carlo Techniques*. US Census Bureau.

# %%
page.versions("pymc", "nutpie")
