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
# # Where is this group covered?
#
# This is the dossier of one language minority group. It gives the answer and a verdict on it, and then the evidence:
# what was fitted, how well that fits, and whether another model would answer differently. The method is that of Slud
# et al. (2022), sections 3.1 and 3.6 and Appendix D.

# %% tags=["parameters"]
run_dir = ""  # a run folder; if empty, the synthetic nation is estimated now
lmg = "navajo"

# %%
import re

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.ticker import MaxNLocator
from scipy import special, stats

import vra_lib
from vra_lib.workbench import COLOURS, COUNT, Dossier, Results, Subject, page, plural

run = vra_lib.load(run_dir).only(lmg) if run_dir else vra_lib.run(lmg=lmg)
group = run.group(lmg)
results, dossier = Results(run), Dossier(run, group.key)
scrutiny = dossier.scrutiny
rows = scrutiny.rows.assign(status=scrutiny.rows["covered"].map({0: "no", 1: "yes"}))
areas = results.table(group.key)
estimates = results.estimates(areas)
page.banner(run)

# %% [markdown]
# ## 1. The answer

# %%
sampled_unit = Results.KINDS.get(areas.geography, "jurisdiction")
unit = "jurisdiction" if run.is_allocated else sampled_unit
covered, close = rows[rows["covered"] == 1], rows[rows["too_close"] != ""]
page.say(
    "**The {name} group is covered in {covered}{others}, and {close} too close to call.** The data are {source}, "
    "and the estimates are by {method}. The group has {respondents} in {sampled}, standing for about {adults}. Of "
    "these an estimated {lep:,.0f} are citizens with limited English (LEP).",
    name=group.name,
    covered=plural(covered["jurisdiction"].sum(), unit),
    others=f" and {plural(more, 'state or tribal area', 'states or tribal areas')}"
    if (more := (~covered["jurisdiction"]).sum())
    else "",
    close=plural(len(close), "place is", "places are"),
    source=results.data_source,
    method=results.method_name,
    respondents=plural(estimates["n"].sum(), "voting-age respondent"),
    sampled=plural(len(estimates), sampled_unit),
    adults=plural(round(estimates["vot"].sum()), "adult"),
    lep=estimates["lep"].sum(),
)
if tabled := (rows["model"] == "tables").sum():
    page.say(
        "**In {places}, the LEP count comes from the Bureau's published tables,** and not from the model on this "
        "page. There the model and its checks bear only on the illiteracy rate, and the sample and the direct "
        "estimates are shares of a wider area's. Section 4 sets the tables against the records, and section 5 decides "
        "without them. The study `counties-from-tables` has the method.",
        places=plural(tabled, "place"),
    )
if not estimates["lep_direct"].any():
    page.say("No respondent has limited English, so that last figure is the model's guess and should not be quoted.")
page.say(
    "A place is covered if the group's LEP citizens are over {percent:g}% of all its voting-age citizens, or over "
    "{count:,.0f} people, and if over {national_illiteracy:g}% of them are illiterate. A covered state or tribal area "
    "can also cover the places in it.",
    **run.thresholds.model_dump(),
)
everything = {"limit": len(rows)}
page.table(covered, {**Results.PLACE, "reason": "Why", **results.tested_columns}, "Covered places", **everything)

# %% [markdown]
# A place is *too close to call* if a 90% interval takes in a threshold that decides it. That is, it would be covered
# with every estimate at the top of its interval, and not with every estimate at the bottom.

# %%
columns = {**Results.PLACE, "status": "Covered", "too_close": "Close to", **results.tested_columns}
page.table(close, columns, "Places too close to call", **everything)
if run.is_allocated or run.outlines is not None:
    results.draw_maps(rows)


# %%
def is_notable(rows, large=0.8):
    """Mark the sampled places that are covered, too close to call, or at this share of a size threshold."""
    return rows["n"].notna() & ((rows["covered"] == 1) | (rows["too_close"] != "") | (rows["closeness"] >= large))


def places_to_draw(rows, most=40, large=0.8):
    """Return the notable places, as many as fit, and a sentence on any that do not."""
    notable = rows[is_notable(rows, large)]
    if notable.empty:
        return rows[rows["n"].notna()].head(8), "No place is covered or near a threshold. These come nearest."
    if len(notable) <= most:
        return (
            notable,
            f"These are all the sampled places that are covered, too close, or at {large:.0%} of a size threshold.",
        )
    nearest = notable.loc[(notable["closeness"] - 1).abs().nsmallest(most // 2).index.sort_values()]
    return nearest, (
        f"{len(notable):,} sampled places are covered, too close, or at {large:.0%} of a size threshold. The first "
        f"figure has every such jurisdiction, and the second the {len(nearest)} places nearest to a size threshold."
    )


drawn, which = places_to_draw(rows)
page.say(
    "{which} A place must pass the dashed line for the percentage or the count, and that for illiteracy. The count "
    "does not apply to states or tribal areas. Bars are 90% intervals. *Direct* estimates use the place's own "
    "respondents alone.",
    which=which,
)
if len(drawn) < is_notable(rows).sum():
    results.draw_triggers(rows)
counts = {name: drawn[name].where(drawn["jurisdiction"]) for name in drawn.filter(regex="^lep(_direct|_low|_high)?$")}
results.draw_intervals(drawn.assign(**counts))

# %% [markdown]
# ## 2. The verdict


# %%
def answer_in_words(answer, checks):
    """Return what follows the answer to one question: the checks that led to it, and how many could not be made."""
    failed = [checks[checks["result"] == level] for level in ("unreliable", "care")]
    faults = [
        f"{check.name}: {check.value:{check.format}}" + (f" ({check.where})" if check.where else "")
        for check in pd.concat(failed).itertuples()
    ]
    made = int((checks["result"] != "").sum())
    found = f"Of {made} checks, {len(faults)} went past a limit. {'. '.join(faults)}." if faults else ""
    text = found or f"All {made} checks that could be made are passed."
    if answer == Dossier.UNTESTED:
        text = "No fault was found, but so few limited-English respondents, or so few areas, could hardly show one."
    inapplicable = int(checks["inapplicable"].sum())
    if too_thin := len(checks) - made - inapplicable:
        text += f" The sample is too thin for {too_thin} more."
    if inapplicable:
        text += f" Another {inapplicable} cannot be made of a user's model, which shows only its estimates."
    return text


def readable_checks(checks):
    """Return the table of checks as text, each number in its own format, with any that failed first."""
    has_failed = checks["result"].isin(["care", "unreliable"])
    lines = []
    for check in pd.concat([checks[has_failed], checks[~has_failed]]).to_dict("records"):
        form, side = check["format"], "under" if check.get("at_least") is True else "over"
        text = {level: f"{side} {check[level]:{form}}" for level in ("care", "unreliable") if pd.notna(check[level])}
        result = {"": "Not made", "sound": "Passed"}.get(check["result"]) or Dossier.VERDICTS[check["result"]]
        by_chance = check["result"] == "sound" and side == "over" and check["value"] > check["care"]
        text["result"] = f"{result}, as chance explains it" if by_chance else result
        text["value"] = "" if pd.isna(check["value"]) else format(check["value"], f"z{form}")
        text["p"] = "" if pd.isna(check["p"]) else "<0.001" if check["p"] < 0.001 else f"{check['p']:.2g}"
        text["question"] = check["question"].title()
        lines.append(check | text)
    return pd.DataFrame(lines)


said = {}
for question, answer in scrutiny.answers.items():
    why = answer_in_words(answer, scrutiny.checks[scrutiny.checks["question"] == question])
    said |= {question: f"{Dossier.QUESTIONS[question]} {Dossier.ANSWERS[question][answer]}.", f"{question}_why": why}
page.callout(
    scrutiny.verdict,
    """
    **{verdict}.** This is the worse of two answers.

    - **{sample}** {sample_why}
    - **{fit}** {fit_why}

    Both are about the group as a whole. Neither is a promise about one place: for that, read its own interval.
    """,
    verdict=Dossier.VERDICTS[scrutiny.verdict],
    **said,
)
dossier.hand_over_verdict()  # for the front page
page.say(
    "Each answer is the worst result of its checks; section 4 has the evidence. Most checks look at every stage and "
    "kind of area, and show their worst look. Where chance could produce a value, it counts only if its p-value, "
    "multiplied by the number of looks, is under {level:g}. Passing the checks does not make the errors small: the "
    "sample's size decides those.",
    level=dossier.limits["level"],
)
columns = {"name": "Check", "question": "Bears on", "result": "Result", "value": "Value", "p": "p-value"}
columns |= {"where": "Worst in", "care": "Take care if", "unreliable": "Do not rely if"}
page.table(readable_checks(scrutiny.checks), columns | {"reason": "Why these limits"}, "The checks")

# %% [markdown]
# ## 3. What was fitted
#
# The number of adults in each area is the survey's direct estimate. Three rates then take it down in *stages*: the
# share of adults who are citizens, of citizens who are LEP, and of LEP citizens who are illiterate. In the model
# called MLN-D, a stage has $y_j$ successes among $m_j$ respondents in area $j$. Its rate $p_j$ follows the area's
# covariates $x_j$, plus an *area effect* $u_j$:
#
# $$y_j \sim \operatorname{Binomial}(m_j, p_j), \qquad \operatorname{logit} p_j = x_j^{\top} \beta + u_j, \qquad
# u_j \sim N(0, \sigma^2)$$
#
# The estimate is the mean of $p_j$ given the area's sample. In MLN-F an area's three effects may be correlated, and
# its Bayesian form also averages over $\beta$ and $\sigma$. In DM the rate has a beta distribution with precision
# $\tau$. The calibrated method fits MLN-D to effective sample sizes, under mild priors. A *pooled rate* is one rate
# for all areas. States keep their direct estimates.
#
# Jurisdictions, American Indian areas (AIAs) and Alaska Native Regional Corporations (ANRCs) are fitted apart. Fixed
# rules choose each stage's covariates.


# %%
def formula(terms):
    """Write one stage's fitted model from its ``terms``, a mapping from name to estimate."""
    if "intercept" not in terms:
        return f"p = {terms['rate']:.4f} everywhere" if "rate" in terms else "p = (y + ½) / (m + 1)"
    slopes = [f"{value:+.3g} {name}" for name, value in terms.items() if name not in ("intercept", "sd", "tau")]
    linear = re.sub(r" ([+-])", r" \1 ", " ".join([f"{terms['intercept']:.3g}", *slopes])).replace(
        "-", "\N{MINUS SIGN}"
    )
    if "sd" in terms:
        return f"logit p = {linear} + u, with sd {terms['sd']:.2f}"
    return f"logit of the mean of p = {linear}" + (f", with tau {terms['tau']:,.3g}" if "tau" in terms else "")


STAGE_KEYS = ["geo_type", "region", "stage"]
models, parameters = (frame[frame["lmg"] == group.key] for frame in (run.models, run.parameters))
terms = {key: dict(zip(fit["term"], fit["estimate"], strict=True)) for key, fit in parameters.groupby(STAGE_KEYS)}
fitted = dossier.readable(models).assign(
    formula=[formula(terms.get(key, {})) for key in models[STAGE_KEYS].itertuples(index=False)],
    requested=models["requested"].str.replace(" ", ", "),
)
columns = {"where": "Areas", "stage": "Stage", "rule": "Rule", "requested": "It asks for", "model": "Model"}
if run.user_model:
    page.say(
        "**None of those gave this run's rates. They come from {name} ({source}),** whose SHA-256 checksum is "
        "{sha256}. The run keeps its estimates and not its code, so this page cannot say what it fitted.",
        **run.user_model | {"sha256": run.user_model["sha256"] or "unknown"},
    )
else:
    page.table(fitted, columns | {"formula": "As fitted"}, "The models")

# %%
ACTIONS = {
    r"dropped (\S+)": r"the covariate \1 was left out",
    r"used the pooled rate": "all areas were given one rate",
    r"used the per-area rate": "each area was given a rate from its own respondents alone",
    r"used (mln\S+|dm) for (\S+)": r"the simpler model \1 was fitted in place of \2",
    r"used every area": "small samples were kept in the fit",
    r"pooled the regions": "the four regions were fitted together",
}
CAUSES = {
    r"only (\d+) area\(s\) with a sample": r"the areas with a sample, \1, are too few",
    r"the (\w+) has only (\d+) area\(s\)": r"the \1ern areas with a sample, \2, are too few",
    r"only (\d+) state\(s\)": r"the states in the data, \1, are too few",
    r"not significant (.*)": r"chance could explain its coefficient \1",
    r"sd is below .*": "the areas differ no more than chance explains",
    r"constant, or collinear.*|covariates are collinear": "it adds nothing to the other covariates",
    r"covariates separate the outcomes": "the covariates predict some outcomes perfectly, so no coefficient is finite",
    r"the spread between areas is not identified": "the samples cannot show how much areas differ",
    r"not available from this input": "the data lack it",
    r"no sample": "there is no respondent at this stage",
    r"did not converge": "the fit did not converge",
}


def lower_case(title):
    """Return a stage's title as it stands inside a sentence."""
    return title[0].lower() + title[1:]


def in_plain_words(step):
    """Turn a step of the fallback ladder, which is an action, a colon and its cause, into a clause."""
    parts = step.split(": ", 1)
    for position, wordings in enumerate([ACTIONS, CAUSES][: len(parts)]):
        matches = (
            match.expand(plain) for rule, plain in wordings.items() if (match := re.fullmatch(rule, parts[position]))
        )
        parts[position] = next(matches, parts[position])
    return ", because ".join(parts)


def one_step_a_row(fits):
    """Repeat each fit's row for each step of its ``fallback``."""
    return (
        fits.assign(step=[text.split("; ") for text in fits["fallback"]])
        .explode("step")
        .astype({"step": str})
        .query("step != ''")
    )


def fallback_sentences(fitted):
    """Return a sentence for each step away from the rules. A step that all three stages took is said once."""
    steps = one_step_a_row(fitted).groupby(["where", "step"], sort=False)["stage"]
    stages = steps.agg(lambda titles: "all stages" if len(titles) == 3 else " and ".join(map(lower_case, titles)))
    return [f"{where}, {which}: {in_plain_words(step)}." for (where, step), which in stages.items()]


sentences = fallback_sentences(fitted)
if sentences:
    page.say("Where the data could not support a rule's choice, the fit fell back:")
    page.bullets(sentences)
elif not run.user_model:
    page.say("No fit had to fall back.")

# %%
if not run.user_model:
    page.say(
        "A coefficient is the change in the log-odds for one unit of its covariate, and shares run from 0 to 1. `sd` "
        "is that of the area effects, and a `corr` is the correlation of two stages' effects. A Bayesian fit gives "
        "posterior means and standard deviations."
    )
    page.table(dossier.readable(parameters), Dossier.PARAMETER_COLUMNS, "Coefficients")
    if len(glossary := results.glossary(parameters["term"])):
        page.table(glossary, Results.GLOSSARY, "The covariates")

    page.say(
        "Under maximum likelihood, standard errors come from fitting again under each of the survey's replicate "
        "weights. A refit is *unsettled* if it found no finite maximum."
    )
    columns = {"where": "Areas", "stage": "Stage", "areas": ("With a sample", COUNT), "status": "The fit"}
    page.table(fitted, columns | {"replicates_unsettled": ("Unsettled refits", COUNT)}, "Convergence")

# %%
if len(bayesian := fitted[fitted["min_ess"].notna()].drop_duplicates("where")):
    page.say(
        "A Bayesian fit is sampled. *Effective draws* is the number of independent draws that the worst parameter's "
        "are worth. Importance sampling can be trusted if the tail of its weights has a Pareto $k$ under 0.7. It has "
        "no chains, and so no R-hat; chains of NUTS must agree, with an R-hat of at most 1.02."
    )
    columns = {"min_ess": ("Effective draws", COUNT), "pareto_k": ("Pareto k", ".2f"), "r_hat": ("R-hat", ".3f")}
    page.table(bayesian, {"where": "Areas", "sampler": "Sampler", **columns}, "Sampling")

# %% [markdown]
# ## 4. Does it fit?
#
# ### Totals by sample size
#
# One area's direct estimate is too noisy to judge a model by, but a sum over many areas is not. In a class $C$ of
# areas, with modelled counts $\tilde N_j$ and direct ones $\hat N_j$, the *standardised discrepancy* is (Appendix F)
#
# $$D = \frac{\sum_{C} \tilde N_j - T}{\operatorname{SE}(T)}, \qquad T = \sum_{C} \hat N_j, \qquad
# \operatorname{SE}(T)^2 = \frac{4}{80} \sum_{r} (T_r - T)^2$$
#
# where $T_r$ is the total under the $r$th of 80 replicate weights. The calibrated method gives some adults to
# areas with no respondent, so its rates are first applied to each area's direct number of adults. Both totals are then
# of the same people. Here is $D$ for the LEP count in all areas.

# %% tags=["worked"]
by_weight = areas.totals[2].sum(axis=1)  # the full weight's total, then each replicate's
error = np.sqrt(4 * np.mean((by_weight[1:] - by_weight[0]) ** 2))
modelled = (estimates["lep"] / estimates["vot"]).fillna(0).to_numpy() @ areas.totals[0, 0]
by_hand = (modelled - by_weight[0]) / error if error else np.nan
gaps = scrutiny.gaps_on_same_adults
library = gaps.set_index(["geo_type", "stage", "size"])["standardized"]
assert np.isclose(by_hand, library[areas.geography, "lep", Dossier.ALL_SIZES], equal_nan=True)
page.say("The direct total is {total:,.0f}, with a standard error of {error:,.0f}.", total=by_weight[0], error=error)

# %% [markdown]
# A direct total that is low by chance has a low standard error too, so $D$ overstates the evidence in thin classes.
# The checks therefore use $z$, which divides by the larger of that error and the one that the model's shares
# $\pi_j$ imply, $\sqrt{\sum_C V_j^2 \, \pi_j (1 - \pi_j) / n_j}$, for $n_j$ respondents standing for $V_j$ adults.
# Inside the grey band, chance explains a gap.

# %%
STAGE_TITLES = {"cit": "Citizen", "lep": "Limited-English", "ill": "Illiterate"}
PALETTE = dict.fromkeys(Results.GEOGRAPHIES.values(), COLOURS["model"]) | {"AIAs": "#882255", "ANRCs": "#999933"}
gaps = gaps.assign(where=gaps["geo_type"].map(Results.GEOGRAPHIES))
order = sorted(set(gaps["size"]), key=lambda size: int(re.match(r"\d*", size)[0] or 10**6))
alt = "Standardised discrepancies of the three counts, by class of sample size. The table has the values."
with page.drawing(alt, 3, height=3.6, sharex=True, sharey=True) as axes:
    for ax, (stage, title) in zip(axes, STAGE_TITLES.items(), strict=True):
        ax.axvspan(-2, 2, color="#dddddd", linewidth=0)
        of_stage = gaps[gaps["stage"] == stage]
        sns.stripplot(
            of_stage, x="standardized", y="size", hue="where", order=order, palette=PALETTE, jitter=0, size=7, ax=ax
        )
        ax.set(title=title, xlabel="D (standard errors)", ylabel="Respondents in the area")
columns = {"where": "Kind", "stage": "Count", "size": "Respondents", **Subject.GAP_COLUMNS}
columns |= {"standardized": ("D", ".1f"), "z": ("z", ".1f")}
page.table(gaps, columns, "Modelled and direct totals")


# %%
def gap_findings(gaps):
    """Name every gap of over two standard errors, and every total that the model more than doubles or halves."""
    doubled = (gaps["relative"] > 1) | (gaps["relative"] < -0.5) | (gaps["direct"] == 0) & (gaps["delta"] >= 1)
    notable = gaps[(gaps["standardized"].abs() > 2) | doubled]
    findings = []
    for gap in notable.itertuples():
        place = gap.where + ("" if gap.size == Dossier.ALL_SIZES else f" with {gap.size} respondents")
        size = f"is {gap.delta:,.0f} where the direct one is 0"
        if gap.direct:
            size = f"is {abs(gap.relative):.0%} {'above' if gap.delta > 0 else 'below'} the direct one"
        evidence = f"z = {gap.z:.1f}"
        if pd.notna(gap.standardized):
            evidence = f"D = {gap.standardized:.1f}, {evidence}"
        chance = "more than chance usually gives" if abs(gap.z) > 2 else "which so few respondents could give by chance"
        findings.append(
            f"{place}: the modelled {lower_case(STAGE_TITLES[gap.stage])} total {size} ({evidence}), {chance}."
        )
    return findings or ["No gap is over two standard errors, and no total is doubled or halved."]


page.bullets(gap_findings(gaps))

# %% [markdown]
# ### Each area's residual
#
# Before its sample is seen, the model gives an area's count of successes $Y$ the distribution
#
# $$F(y) = \int \Pr(Y \le y \mid m, p) \, dG(p)$$
#
# where $G$ is the law of the area's rate. The *randomised quantile residual* is $\Phi^{-1}(v)$, with $v$ drawn
# uniformly between $F(y - 1)$ and $F(y)$ (Dunn and Smyth, 1996). If the model is right it is standard normal, whether
# the area has one respondent or 10,000. It needs whole counts, so $m$ is the number of respondents, and $y$ is the
# weighted rate times $m$, rounded. Respondents are taken as independent, and a model that joins the stages is fitted
# again with them apart. Here is $F$ for the area of middling sample size, by brute force.

# %% tags=["worked"]
for stage in [stage for stage in scrutiny.stages if stage.stage == "lep"][:1]:
    middle = np.argsort(stage.areas["trials"].to_numpy())[len(stage.areas) // 2]
    area = stage.areas.iloc[middle]
    scores = np.linspace(-7, 7, 14_001)  # the area's effect, in standard deviations
    rates = stage.law.select([middle]).rates(scores)
    by_hand = np.average(stats.binom.cdf(area["successes"], area["trials"], rates), weights=stats.norm.pdf(scores))
    assert np.isclose(by_hand, area["no_more"], atol=2e-3)
    page.say("{geo_name} has y = {successes:,.0f} of m = {trials:,.0f}, and F(y) is {f:.3f}.", f=by_hand, **area)

# %%
criticised = [stage for stage in scrutiny.stages if len(stage.areas) > 1]
residuals = [stage.areas.assign(where=Results.GEOGRAPHIES[stage.geography], stage=stage.stage) for stage in criticised]
residuals = pd.concat(residuals, ignore_index=True) if residuals else pd.DataFrame(columns=["stage", "effect"])


def draw_residuals(ax, points, against, label):
    """Draw residuals against a column, with their mean and its 95% interval in each fifth of that column."""
    faint = {"s": 9, "alpha": 0.25, "linewidth": 0} if len(points) > 200 else {"s": 20, "alpha": 0.7, "linewidth": 0}
    sns.scatterplot(points, x=against, y="residual", hue="where", palette=PALETTE, ax=ax, **faint)
    if len(points) >= Dossier.MIN_AREAS:
        fifth = points.groupby(np.ceil(5 * points[against].rank(pct=True)))
        means, margins = fifth[[against, "residual"]].mean(), 1.96 / np.sqrt(fifth.size())
        ax.errorbar(means[against], means["residual"], margins, fmt="o-", color="black", ms=4, label="Mean of a fifth")
    ax.axhline(0, **page.guide())
    ax.set(xlabel=label, ylabel="Residual")
    ax.xaxis.set_major_locator(MaxNLocator(3))


rate_name = "estimated" if run.user_model else "synthetic"
if len(residuals) and run.user_model:
    page.say(
        "A user's model gives no law of an area's rate, so here the rate is taken to be just its estimate. That "
        "estimate has seen the sample, so the band may be narrower than -2 to 2, and the checks then take a pattern as "
        "a share of a variance of 1. Even a right model's residuals rise with its estimates. So they are set against "
        "the number of respondents, where the band should be level."
    )
elif len(residuals):
    page.say(
        "The residuals should form a level band, mostly between -2 and 2, and each mean's bar should nearly always "
        "cross 0. First they are set against the *synthetic* rate, which the covariates alone give, and then against "
        "each covariate."
    )
if len(residuals):
    present = [stage for stage in STAGE_TITLES if stage in set(residuals["stage"])]
    against, label = ("trials", "Respondents") if run.user_model else ("percent", "Synthetic rate (%)")
    with page.drawing(
        f"Quantile residuals against the {label.lower()}, at each stage.", len(present), sharey=True
    ) as axes:
        for ax, stage in zip(axes, present, strict=True):
            of_stage = residuals[residuals["stage"] == stage].assign(percent=lambda rows: 100 * rows["fitted"])
            draw_residuals(ax, of_stage, against, label)
            ax.set_title(STAGE_TITLES[stage])
else:
    page.say("No stage has a model with two sampled areas, so there are no residuals to draw.")

# %%
used = [(stage.stage, name) for stage in criticised for name in stage.covariates]
if used := sorted(dict.fromkeys(used), key=lambda pair: list(STAGE_TITLES).index(pair[0])):
    lines, across = -(-len(used) // 3), min(len(used), 3)
    alt = "Quantile residuals against each covariate of each stage."
    with page.drawing(alt, across, rows=lines, height=0.8 + 2.3 * lines, sharey=True) as axes:
        for ax, (stage, name) in zip(axes, used, strict=False):
            draw_residuals(ax, residuals[residuals["stage"] == stage].dropna(subset=name), name, name)
            ax.set_title(STAGE_TITLES[stage])
        for ax in axes[len(used) :]:
            ax.set_visible(False)

# %% [markdown]
# The checks measure a pattern by the share of the residuals' variance that lies between classes of area,
# $1 - s^2_{\text{within}} / s^2_{\text{all}}$, and take $p$ from the $F$ test. The classes are those of sample size,
# the states, and the fifths of the synthetic rate and of each covariate, whether the model has it or not.
#
# ### The areas and states that fit worst
#
# A fault in one area's records hardly shows in a pattern, so the largest residuals are named. Here each is the value
# nearest to 0 that its random draw could have given, and none goes beyond 7. Under the model, the largest of 100 is
# usually under 3, and the largest of 10,000 under 4.2. A state's $z$ is the mean of its $k$ areas' residuals, times
# $\sqrt k$.


# %%
def furthest_finding(areas, states, rate_name):
    """Name the area and the state whose samples are furthest from the model. Both tables have those first."""
    if areas.empty:
        return "No area has a residual."
    area = areas.iloc[0]
    text = (
        f"The largest residual, {area['surprise']:z.1f}, is that of {area['geo_name']}: its "
        f"{lower_case(STAGE_TITLES[area['stage']])} rate is {area['observed']:.1%} among "
        f"{plural(area['trials'], 'respondent')}, and its {rate_name} rate is {area['fitted']:.1%}."
    )
    if states["state"].nunique() < 2:
        return text
    state = states.iloc[0]
    return (
        f"{text} Of the states, {state['geo_name']} is furthest: its {lower_case(STAGE_TITLES[state['stage']])} rates "
        f"run {'above' if state['z'] > 0 else 'below'} the model's (z = {state['z']:z.1f})."
    )


worst_areas, worst_states = dossier.furthest_areas(criticised), dossier.furthest_states(criticised)
page.say("{finding}", finding=furthest_finding(worst_areas, worst_states, rate_name))
worst_areas, worst_states = worst_areas.head(10), worst_states.head(5)
columns = {"geo_name": "Area", "geo_id": "Code", "stage": "Stage", "trials": ("Respondents", COUNT)}
columns |= {"observed": ("Direct rate", ".1%"), "fitted": (f"{rate_name.capitalize()} rate", ".1%")}
page.table(worst_areas, columns | {"surprise": ("Residual", ".1f")}, "Areas with the largest residuals")
columns = {"geo_name": "State", "stage": "Stage", "areas": ("Areas", COUNT), "mean": ("Mean residual", ".2f")}
page.table(worst_states, columns | {"z": ("z", ".1f")}, "States with the largest residuals")

# %% [markdown]
# ### The area effects
#
# An estimated effect is shrunk, so it is not normal even if the true one is. But one random draw from each area's
# posterior is normal, if the model is right. These are the draws of $u_j / \sigma$ in areas whose sample says more than
# the model does, $\sigma^2 m_j \, p_j (1 - p_j) > 1$ at the synthetic rate. They should follow the dashed line. Ends
# that bend away from it, down on the left and up on the right, are heavy tails. The draws are pulled toward the
# line, so the check measures the tails by the *excess kurtosis* of these areas' residuals, $\overline{r^4} /
# (\overline{r^2})^2 - 3$ about their mean, which is 0 for a normal law.

# %%
effects = residuals.dropna(subset="effect").groupby("stage").filter(lambda areas: len(areas) >= 5)
if present := [stage for stage in STAGE_TITLES if stage in set(effects["stage"])]:
    rank = effects.groupby(["stage", "where"])["effect"]
    effects = effects.assign(expected=special.ndtri((rank.rank() - 0.5) / rank.transform("size")))
    with page.drawing(
        "Draws of the area effects against normal quantiles.", len(present), sharex=True, sharey=True
    ) as axes:
        for ax, stage in zip(axes, present, strict=True):
            of_stage = effects[effects["stage"] == stage]
            sns.scatterplot(of_stage, x="expected", y="effect", hue="where", palette=PALETTE, s=16, linewidth=0, ax=ax)
            ax.axline((0, 0), slope=1, **page.guide())
            ax.set(title=STAGE_TITLES[stage], xlabel="Normal quantile", ylabel="Area effect (sds)")
if run.user_model:
    page.say("A user's model does not show its effects.")
elif absent := [lower_case(title) for stage, title in STAGE_TITLES.items() if stage not in present]:
    page.say("Under five areas have so telling a sample at these stages: {stages}.", stages=", ".join(absent))

# %% [markdown]
# ### Samples simulated from the model
#
# Each stage is simulated 200 times, with new area effects and the same numbers of respondents. Two things are counted
# each time: the share of areas with no respondent of the rarer kind, and the standard deviation of the areas' direct
# rates $y_j / m_j$. The real sample should look like one of the 200.

# %%
EMPTY = {"cit": "no non-citizen", "lep": "no LEP respondent", "ill": "no illiterate respondent"}
simulated = pd.DataFrame(
    [
        {"geo_type": stage.geography, "region": stage.region, "stage": stage.stage, **row}
        | {"statistic": f"Areas with {EMPTY[stage.stage]}" if row["statistic"] == "empty" else "Sd of direct rates"}
        for stage in criticised
        for row in stage.predictive.to_dict("records")
    ]
)
columns = {"where": "Areas", "stage": "Stage", "statistic": "Statistic", "observed": ("Real", ".1%")}
columns |= {
    "expected": ("Simulated", ".1%"),
    "sd": ("Its sd", ".1%"),
    "z": ("Gap in sds", ".1f"),
    "as_far": ("Simulations as far out", ".1%"),
}
if len(simulated):
    simulated["z"] = (simulated["observed"] - simulated["expected"]) / simulated["sd"].where(simulated["sd"] > 0)
    simulated = dossier.readable(simulated)
why_none = (
    "A user's model cannot be simulated from." if run.user_model else "No stage has a model with two sampled areas."
)
page.table(simulated, columns, "Predictive checks", empty=why_none)


# %%
def predictive_findings(simulated):
    """Name every statistic that is over two standard deviations from its simulated mean."""
    if simulated.empty:
        return []
    return [
        f"{row.where}, {lower_case(row.stage)} stage. {row.statistic}: {row.observed:.1%} in the real sample, which is "
        f"{abs(row.z):.1f} sds {'above' if row.z > 0 else 'below'} the model's {row.expected:.1%}. "
        f"Of the simulations, {row.as_far:.1%} are as far out."
        for row in simulated.itertuples()
        if abs(row.z) > 2
    ] or ["Every statistic is within two standard deviations of the model's."]


page.bullets(predictive_findings(simulated))

# %% [markdown]
# ### Weights and households
#
# A run keeps sums of weights $w$, and no person's own. But the heaviest of some people's weights is at least
# $\sum w^2 / \sum w$, and near that where one weight rules their count. An area's *usual* weight is the mean over the
# group's adults or over all adults, whichever is less.

# %%
columns = {"geo_name": "Area", "geo_id": "Code", "n": ("Sample", COUNT), "heaviest": ("Heaviest, at least", COUNT)}
columns |= {"usual": ("Usual weight", COUNT), "times": ("Ratio", ",.1f")}
page.table(scrutiny.weights.nlargest(5, "times"), columns, "Areas with the most outsize weights")

# %% [markdown]
# A replicate reweights whole households, so the more alike their members are, the more a rate varies over replicates.
# Their *design effect* is that variance over $p (1 - p) / n_K$, where $n_K = (\sum w)^2 / \sum w^2$ is Kish's size. It
# is pooled over areas, and drawn toward the usual 1.3 where those are few. It is 1 for independent people, and 2 for
# couples who always answer as one. Real families are much alike in citizenship, so the check leaves that stage out.

# %%
likeness = pd.DataFrame(dossier.household_effects(areas).items(), columns=["stage", "effect"])
columns = {"stage": "Stage", "effect": ("Design effect", ".2f")}
caption = f"How alike households are, in {Results.GEOGRAPHIES[areas.geography]}"
page.table(likeness, columns, caption, empty="Too few areas have enough respondents to tell.")

# %% [markdown]
# ### From PUMAs to counties

# %%
county_checks = set(scrutiny.checks["check"]) & {"divided", "tables"}
if not county_checks:
    page.say("This run did not take that step for this group. Each estimate is of an area that the records name.")
if "divided" in county_checks:
    page.say(
        "A place that shares a PUMA is given a share of its count, though the group may live mostly in one part. The "
        "range below is a 90% interval for that error alone, whose size is assumed. These places would be covered at "
        "one end of it and not at the other, however large the sample."
    )
    columns = {"geo_name": "Place", "lep": ("LEP citizens", COUNT), "low": ("From", COUNT), "high": ("To", COUNT)}
    page.table(dossier.turning_on_division(), columns, "Places that turn on how a PUMA is divided")
if "tables" in county_checks:
    page.say(
        "The counts from tables should add up to about the state's direct estimate; z is the gap in standard errors. "
        "Tables of other years than the records also differ by real change. A state is left out if the two differ by "
        "a tenth in its adult citizens. This cannot show that people are in the wrong county of the right state."
    )
    columns = {"geo_name": "State", "by_tables": ("By the tables", COUNT), "by_records": ("By the records", COUNT)}
    caption = "LEP citizens by the tables and by the records"
    page.table(
        dossier.tables_against_records(), columns | {"z": ("z", ".1f")}, caption, empty="No state can be compared."
    )

# %% [markdown]
# ## 5. Does the answer depend on the model?
#
# The statute is applied again, with the same thresholds, to the estimates of seven other methods.
#
# | Variant | Its estimates |
# |---|---|
# | Direct | Each place's own respondents, with no model |
# | DM | Beta-distributed rates, as in 2016 |
# | MLN-D | Independent normal effects, by maximum likelihood |
# | MLN-F | Correlated effects, by maximum likelihood |
# | minsamp 5 | MLN-D, fitted only to areas with five respondents or more |
# | No covariates | MLN-D with intercepts alone |
# | Calibrated | Effective sample sizes, and mild priors |
#
# States keep their direct estimates throughout. The paper's models keep any stage that a rule pools. Nothing
# is refitted in a kind of area where the group's adults are too few for any model to cover a place.


# %%
def dependence_finding(grid):
    """Say how many determinations change with the model, and which variant differs most from this run."""
    changing = grid[grid["on_model"]]
    covered_by_some = grid[list(Dossier.VARIANTS)].any(axis=1).sum()
    if not covered_by_some:
        return "None of these methods covers any place, so the answer does not depend on the model."
    if changing.empty:
        return "No determination depends on the model."
    differences = changing[list(Dossier.VARIANTS)].ne(changing[Dossier.AS_RUN], axis=0).sum()
    return (
        f"Of {plural(covered_by_some, 'place')} that some method covers, the answer for {len(changing):,} depends on "
        f"the model. This run covers {changing[Dossier.AS_RUN].sum():,} of those. The most differences from this run, "
        f"{differences.max():,}, are under {' and '.join(differences.index[differences == differences.max()])}."
    )


def tables_finding(grid):
    """Say how many determinations change when shares of PUMAs take the place of the tables' counts."""
    changing = grid[grid["on_tables"]]
    if changing.empty:
        return "No determination depends on the tables."
    by_model, by_direct = ((changing[name] != changing[Dossier.AS_RUN]).sum() for name in Dossier.WITHOUT_TABLES)
    return (
        f"The answer for {plural(len(changing), 'place')} depends on the tables. The model's shares differ "
        f"from this run in {by_model:,}, and the direct shares in {by_direct:,}."
    )


variants = scrutiny.variants
page.say("**{finding}**", finding=dependence_finding(variants.answers))
if variants.has_tables:
    page.say(
        "Those methods move no count that comes from the tables, only its illiteracy rate. So two more variants put "
        "a share of the PUMAs' count, or the state's, in its place: *Model's shares* divides this run's estimates, and "
        "*Direct shares* the direct ones. A share is the rougher estimate, so a difference shows how much rests on the "
        "tables, and not that they are wrong."
    )
    page.say("**{finding}**", finding=tables_finding(variants.answers))

not_varied = ["the thresholds", "the weights", "each place's number of adult citizens"]
if run.is_allocated:
    not_varied.append("each place's share of a PUMA or state")
if variants.has_tables:
    not_varied.append("the tables' figures, their years and their conversion")
page.say("**Not varied:** {what}.", what="; ".join(not_varied))

# %%
grid = variants.answers
if grid.empty:
    grid = rows[["geo_type", "geo_id", "geo_name"]].head(8)
    grid = grid.assign(**dict.fromkeys(variants.names, 0), on_model=False, on_tables=False)
    page.say("The grid has the places that come nearest to a size threshold.")
else:
    page.say("The grid has every place that any variant covers, with those that change first.")
grid = grid.merge(rows[["geo_type", "geo_id", "too_close"]], how="left")
grid = grid.sort_values(["on_model", "on_tables"], ascending=False, kind="stable").assign(
    kind=grid["geo_type"].map(Results.KINDS), close=grid["too_close"].fillna("") != ""
)
grid = grid.assign(**{name: np.where(grid[name], "yes", "no") for name in (*variants.names, "close")})
columns = {**Results.PLACE, "geo_id": "Code", **{name: name for name in variants.names}, "close": "Too close"}
page.table(grid, columns, "Whether each variant covers the place", limit=len(grid), file_name=f"variants-{group.key}")

# %%
gave_way = one_step_a_row(scrutiny.variants.fallbacks).merge(
    one_step_a_row(models)[[*STAGE_KEYS, "step"]], how="left", indicator=True
)
gave_way = gave_way[gave_way["_merge"] == "left_only"]
if len(gave_way):
    page.say("A variant falls back as the run does. These are the steps that the run itself did not take.")
    gave_way = dossier.readable(gave_way).assign(step=gave_way["step"].map(in_plain_words))
    gave_way = gave_way.groupby(["where", "stage", "step"], sort=False)["variant"].agg(", ".join).reset_index()
    columns = {"variant": "Variants", "where": "Areas", "stage": "Stage", "step": "What happened"}
    page.table(gave_way, columns, "Where a variant is simpler than its name")

# %% [markdown]
# ## 6. Further studies, and what the data cannot show

# %%
dossier.show_study_links()
page.bullets(dossier.cautions())
columns = {**Results.PLACE, "status": "Covered", **results.tested_columns}
page.table(rows, columns, "All places, the nearest to a size threshold or over it first", limit=15)

# %% [markdown]
# **The paper's finding.** Model estimates were more precise than direct ones in most domains (section 4.1), but
# areas with four respondents or fewer tended to be overestimated (Tables 3 to 7).
#
# ## References
#
# Dunn, P. K. and Smyth, G. K. (1996). Randomized quantile residuals. *Journal of Computational and Graphical
# Statistics* 5, 236-244.
#
# Slud, E., Franco, C., Hall, A. and Kang, J. (2022). *Statistical Methodology (2021) for Voting Rights Act,
# Section 203 Determinations*. US Census Bureau, Research Report Series, Statistics 2022-06.

# %%
page.versions()
