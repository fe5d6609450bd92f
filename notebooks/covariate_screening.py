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
# # Which covariates are worth having?
#
# Covariates tell the model what to expect of an area before it sees the area's sample. This notebook screens them
# for one group as the paper did, and measures what the survivors add. It then screens the group's whole size class,
# and the American Indian areas (AIAs), and writes each result to a file that `vra run` accepts. It follows sections
# 3.6 and 5.2 of Slud et al. (2022).

# %% tags=["parameters"]
run_dir = ""  # a run folder; if empty, the synthetic nation is estimated now
lmg = "chinese"
areas_file = ""  # or your own table of areas, as `vra fit` takes it, in place of the run's group
cit_covariates = ""  # that table's covariates for each stage, such as "poverty, no_college"
lep_covariates = ""
ill_covariates = ""
geography = "jurisdiction"  # or "aia", for an AIAN group; PUMAs stand in for jurisdictions
critical_z = 2.0  # a covariate passes if its coefficient is this many standard errors from 0
size_terms = ""  # classes of sample size to screen too, such as "n_1_to_4, n_1_to_4:no_college"
groups_compared = 10  # how many of the run's largest groups to show side by side, and to screen in a class
class_share = 0.5  # a class takes a covariate that passes in more than this share of its screened groups

# %%
import numpy as np
import pandas as pd
import seaborn as sns
from scipy import special, stats

import vra_lib
from vra_lib.workbench import COUNT, STAGE_LABELS, Screening, Subject, page, plural

if areas_file:
    subject = Subject.from_table(areas_file, cit=cit_covariates, lep=lep_covariates, ill=ill_covariates)
else:
    run = vra_lib.load(run_dir) if run_dir else vra_lib.run(lmg=lmg)
    subject = Subject.of(run, lmg, geography=geography)
screening = Screening(subject, critical_z, size_terms)
page.introduce(subject)
page.stop_if_thin(subject.thinness)

# %% [markdown]
# ## One at a time
#
# The candidates are the paper's covariates, and any that the run was given with `--area-covariates`. A *domain* is one
# group in one area. Nothing estimated from the domain's own sample is offered, because it would share the outcome's
# sampling error (sections 2.2 and 5.1). A table of your own offers all its columns of numbers, so leave any such out.
#
# The first screen is cheap: an ordinary logistic regression on each covariate alone, at each of the three stages.
# The table gives $z = \hat\beta / \operatorname{se}(\hat\beta)$, the coefficient divided by its standard error. A dash
# means that the covariate does not apply to that stage, or could not be fitted.

# %%
single = screening.single()
described = single.assign(meaning=screening.meanings(single.index)).reset_index()
scores = {stage: (STAGE_LABELS[stage], ".2f") for stage in single}
page.table(described, {"covariate": "Covariate", "meaning": "Meaning", **scores}, "z for each covariate alone")
page.bullets(
    f"{name} was not screened: these areas do not have it." for name in screening.extra if name not in single.index
)

# %% [markdown]
# Here is the largest $z$ worked out. With $y$ successes in $m$ trials, rates $p = \operatorname{logit}^{-1}(X\beta)$
# and the information $I = X^\top \operatorname{diag}(m p (1 - p)) X$, Newton's method adds $I^{-1} X^\top (y - m p)$
# to $\beta$ until it settles. The standard error is the root of the slope's entry in $I^{-1}$.

# %% tags=["worked"]
if single.notna().any(axis=None):
    name, stage = single.abs().stack().idxmax()
    m, y = subject.stage_counts(stage)
    X = np.column_stack([np.ones(len(m)), stats.zscore(subject.columns([name])[name])])
    beta = np.array([special.logit(y.sum() / m.sum()), 0])
    for _ in range(200):
        p = special.expit(X @ beta)
        information = X.T * (m * p * (1 - p)) @ X
        step = np.linalg.solve(information, X.T @ (y - m * p))
        beta += step / max(1, 2 * np.abs(step).max())  # short steps do not overshoot
    z = beta[1] / np.sqrt(np.linalg.inv(information)[1, 1])
    assert np.isclose(z, single.loc[name, stage], rtol=1e-3)
    page.say("{stage} stage: {name} has a z of {z:.2f}.", stage=STAGE_LABELS[stage], name=name, z=z)

# %% [markdown]
# ## Together, and then with area effects
#
# Covariates overlap, so those that pass alone are fitted together, and the weakest is removed until all pass.
#
# That is still far too generous. With no area effects, the regression takes a county of 50,000 respondents for
# 50,000 separate pieces of evidence about a covariate, when it is one place. So the survivors go into MLN-D, and those
# that pass there are fitted once more. A covariate is kept if it passes this second time too. Two that overlap
# can hide each other in the first pass, so one that is lost there need not be worthless.

# %%
survivors = screening.stepwise(single)
wald, passes = screening.two_pass(survivors)
choice = screening.significant(wald)
wald["kept"] = ["Yes" if row.term in choice[row.stage] else "No" for row in wald.itertuples()]
columns = {"stage": "Stage", "term": "Covariate", "first": ("z, first pass", ".2f")}
columns |= {"second": ("z, second pass", ".2f"), "kept": "Kept"}
page.table(wald, columns, "The stepwise survivors in MLN-D", empty="None survived.")
page.fallbacks(passes)

# %% [markdown]
# ## What does each one add?
#
# The count of limited-English (LEP) citizens is now predicted with all the covariates, with none, and without each
# in turn (the paper's Table 7). That count comes through the citizenship stage and the LEP stage, so a covariate is
# taken out of both. Each cell below is the *relative discrepancy* in a class $C$ of areas,
#
# $$D_C = \frac{\sum_{j \in C} (\tilde N_j - \hat N_j)}{\sum_{j \in C} \hat N_j},$$
#
# where $\tilde N_j$ is the predicted LEP count of area $j$ and $\hat N_j$ is the direct one.

# %%
studied = choice if choice["lep"] else subject.covariates
if not choice["lep"]:
    whose = "those named for the table" if areas_file else "the run's own"
    page.say("No covariate passed at the LEP stage, so {whose} are examined, if it has any.", whose=whose)
variants = screening.drop_one(studied)
page.fallbacks(variants)
by_variant = subject.gaps(variants, "lep")
subject.show_gaps(by_variant, "Respondents", "By sample size")

# %% [markdown]
# The next table gives the first of those fits in full. The one after it gives what each fit leaves unexplained: the
# standard deviation of the areas' effects at the LEP stage, on the logit scale.

# %%
full = {"LEP citizens by sample size": by_variant.query("fit == 'All covariates'")}
page.table(full["LEP citizens by sample size"], {"class": "Respondents", **Subject.GAP_COLUMNS}, "With all covariates")
spreads = pd.Series({label: fit.rungs[1].fit.estimates.get("sd", np.nan) for label, fit in variants.items()}, name="sd")
page.table(spreads.reset_index(), {"index": "Fit", "sd": ("Standard deviation", ".2f")}, "Spread between areas")

# %% [markdown]
# Classes of sample size mix high and low values of a covariate, so its effect mostly cancels. Class the areas by an
# LEP covariate itself, and a model without it should run high at one end and low at the other. Like the paper's
# Table 8, this takes the leading LEP covariate, and for contrast the leading one that only the citizenship stage has.

# %%
citizenship_only = [name for name in studied["cit"] if name not in studied["lep"]]
by_covariate = {}
for name in [*studied["lep"][:1], *citizenship_only[:1]]:
    rows = subject.compare(variants, "lep", screening.fifths(name))
    drawn = rows[rows["fit"].isin(["All covariates", "Intercept only", f"Without {name}"])]
    subject.draw_gaps({"LEP citizens": drawn}, f"Areas classed by {name}")
    subject.show_gaps(rows, name, f"By {name}")
    by_covariate[f"LEP citizens by {name}"] = rows.query("fit == 'All covariates'")

# %% [markdown]
# ## Can the covariates alone tell areas apart?
#
# A prediction that uses an area's own sample will always resemble its direct estimate. The fair test is the
# *synthetic* prediction, from the covariates alone. The table gives the correlation between the synthetic and the
# direct LEP share of adults over the areas with $0 < \hat N_j \le 1000$, and the same for the illiterate share with a
# limit of 100 (Table 9). The paper shows it only for a group with 50 areas or more that have such a respondent.
#
# Direct shares of small areas are mostly noise, so even a perfect model would have a low correlation here. Leaving
# out the zeros also keeps only those tiny samples whose share happens to be high, which can turn the sign.

# %%
correlations = screening.synthetic_correlations(subject.fit(covariates=studied))
correlations["shown"] = correlations["enough"].map({True: "Yes", False: "No: too few areas"})
columns = {"stage": "Share of adults", "most": ("Direct count at most", COUNT), "areas": ("Areas", COUNT)}
columns |= {"correlation": ("Correlation", ".3f"), "shown": "Would the paper show it?"}
page.table(correlations, columns, "Synthetic against direct")

# %% [markdown]
# ## Other groups
#
# The paper made both comparisons for many groups, each with the covariates that its rules gave it. Here are the run's
# largest groups in jurisdictions, with the run's covariates. A dash means too few areas, or a model with no covariates.

# %%
others = screening.largest_groups(groups_compared)
rows = []
for other in others:
    if not other.thinness:
        found = Screening(other).synthetic_correlations(other.fit()).set_index("stage")
        shown = found["correlation"].where(found["enough"])
        rows.append({"group": other.name, **shown, **found["areas"].add_suffix("_areas")})
columns = {"group": "Group", "lep_areas": ("LEP areas", COUNT), "lep": ("LEP correlation", ".3f")}
columns |= {"ill_areas": ("Illiterate areas", COUNT), "ill": ("Illiterate correlation", ".3f")}
by_group = pd.DataFrame(rows, columns=list(columns))
page.table(by_group, columns, "Synthetic against direct, by group", empty="There is no other group with enough sample.")

# %% [markdown]
# Each point below sets a group's $|D_C|$ with covariates against its $|D_C|$ with intercepts only, in one class of
# sample size (the comparison of Figure 4). Under the dashed line, the covariates help. As in the paper, an Asian group
# is large if it has a sample in more than 700 areas. Gaps under 0.01% are drawn at 0.01%.


# %%
def paired_gaps(across):
    """Return each group's and class's absolute gap, in percent, `with` covariates and `without`."""
    if across.empty:
        return pd.DataFrame(columns=["panel", "group", "class", "with", "without"])
    pairs = 100 * across.pivot(index=["panel", "group", "class"], columns="fit", values="relative").abs().dropna()
    return pairs.rename(columns={"All covariates": "with", "Intercept only": "without"}).reset_index()


# %%
pairs = paired_gaps(screening.against_intercept(others))
if len(pairs):
    with page.drawing("Each group's gap with covariates against its gap without. The table has the values.") as (ax,):
        x, y = pairs["without"].clip(lower=0.01), pairs["with"].clip(lower=0.01)
        sns.scatterplot(x=x, y=y, hue=pairs["panel"], style=pairs["panel"], ax=ax)
        ends = [min(x.min(), y.min()), max(x.max(), y.max())]
        ax.plot(ends, ends, **page.guide(label="Equal"))
        ax.set(xlabel="Gap with intercepts only (% of direct)", ylabel="Gap with covariates (% of direct)")
        page.log_scale(ax, "x")
        page.log_scale(ax, "y")
columns = {"group": "Group", "class": "Respondents", "with": ("With (%)", ".2f"), "without": ("Without (%)", ".2f")}
page.table(
    pairs, columns, "Gaps with covariates and without", empty="No group has both LEP covariates and enough sample."
)

# %% [markdown]
# ## Does sample size itself help?
#
# The paper's checks suggest that the smallest samples are not well fitted. It proposes classes of sample size as
# covariates, with their interactions (section 5.2), but did not try them. Here the LEP stage becomes
#
# $$\operatorname{logit} p_j = x_j^\top \beta + \sum_c \gamma_c I_{jc} + I_{j1}\, x_j^\top \delta + u_j,$$
#
# where $x_j$ holds the covariates above, $u_j$ is the area's effect, and $I_{jc}$ is 1 if area $j$ is in class $c$.
# The class of the largest samples is the reference. A class where no citizen is LEP, or every one is, has no finite
# coefficient and joins the reference. Class 1 is the smallest of the rest. Rules and `size_terms` call a class by a
# name like `n_1_to_4`, and an interaction by one like `n_1_to_4:no_college`.

# %%
plain = [name for name in studied["lep"] if name.partition(":")[0] not in Screening.SIZE_CLASSES]
citizens, limited = subject.stage_counts("lep")
inside = subject.columns(Screening.SIZE_CLASSES)
usable = [name for name in inside if 0 < limited @ inside[name] < citizens @ inside[name]]
with_classes = [*plain, *usable[:-1]]
terms = {"Without sample size": plain, "With classes": with_classes}
if plain and len(usable) > 1:
    terms["With interactions too"] = [*with_classes, *(f"{usable[0]}:{name}" for name in plain)]
sized = {label: screening.fit_lep_count(studied["cit"], terms[label]) for label in terms}
by_size = subject.compare(sized, "lep")
page.fallbacks(sized)
subject.show_gaps(by_size, "Respondents", "By sample size, with sample size in the model")

# %% [markdown]
# A class with a coefficient of its own is fitted to its own sample, so its discrepancy tends to shrink whether or not
# the predictions improve. The test is therefore the likelihood ratio $G = 2(\ell - \ell_0)$, where $\ell_0$ is the LEP
# stage's log-likelihood without sample size. If the $k$ added terms do nothing, $G$ is about $\chi^2_k$.

# %%
stages = {label: outcome.rungs[1] for label, outcome in sized.items()}
base = stages["Without sample size"]
tests = pd.DataFrame(
    [
        (label, len(r.covariates) - len(base.covariates), 2 * (r.fit.loglik - base.fit.loglik))
        for label, r in stages.items()
    ],
    columns=["fit", "added", "ratio"],
).query("added > 0")
tests = tests.drop_duplicates("added")  # interactions that could not be fitted leave the same model twice
tests["p"] = stats.chi2.sf(tests["ratio"], tests["added"])
columns = {"fit": "Model", "added": ("Added terms, k", COUNT), "ratio": ("G", ".1f"), "p": ("p", ".2g")}
page.table(tests, columns, "Likelihood-ratio tests of sample size", empty="No class could be added.")

# %% [markdown]
# Three cautions apply, and the first two follow from the paper. Scaled counts are not true binomial counts (section
# 3.7), so $p$ is approximate. The number of respondents comes from the domain's own sample, and it rises with the
# group's estimated size, which the variances take to be independent of the rates (3.7.1); that is why screening offers
# it only when `size_terms` asks. Lastly, an area can change class from one survey to the next by chance alone.
#
# ## A whole size class
#
# The paper did not give each group its own covariates. It screened the groups apart, as above, and gave a whole class
# of similar groups the covariates that passed most often (section 3.6.2). Asian groups are large with a sample in over
# 2,000 areas, and medium with over 600 areas and 75,000 adults. AIAN groups are large with over 500 areas, and the
# Hispanic regions are a class. A stage is not screened in a group where the paper's rules allow it no covariates.
#
# The paper chose by judgement. Here, of the $m$ groups screened at a stage, let $k$ be the number whose second pass
# kept a covariate. The class takes it if $k / m$ is over `class_share`. The table lists those with $k > 0$.


# %%
def save(text, name):
    target = run.folder / "reports" / f"covariates-{name}.yaml"
    target.parent.mkdir(exist_ok=True)
    target.write_text(text, encoding="utf-8")
    page.listing(text, "yaml")
    page.say("It is saved in the run folder. Give `--params RUN_DIR/reports/{name}` to `vra run`.", name=target.name)


def screen_class_of(member):
    screen = screening.screen_class(member, groups_compared)
    tally = screen.tally(class_share).query("passed > 0")
    screened = "; ".join(screen.scores["group"].unique()) or "none"
    page.say("The class is **{name}**. Screened in this run: {screened}.", name=screen.name, screened=screened)
    page.bullets(screen.notes)
    columns = {"stage": "Stage", "term": "Covariate", "groups": ("Groups, m", COUNT), "passed": ("Passed, k", COUNT)}
    columns |= {"strong": (f"With |z| over {screen.strong}", COUNT), "taken": "Chosen"}
    shown = tally.assign(taken=tally["chosen"].map({True: "Yes", False: "No"}))
    page.table(shown, columns, f"Covariates of {screen.name}")
    if len(screen.scores):
        save(screen.parameter_file(class_share), screen.name.lower().replace(" ", "-"))
    return screen


# %%
screens = []
if areas_file:
    page.say("A table holds one group, so there is no class to screen.")
else:
    screens.append(screen_class_of(subject))

# %% [markdown]
# ## American Indian areas
#
# In AIAs the paper screened all the AIAN groups together (section 3.6.3). The rates of the area's other AIAN people
# take the place of the state's rates. Where a group's rate is extreme or its sample tiny, the stage is not screened
# and keeps its rule. The file also asks, as the paper does, that a group drop a covariate that is not significant in
# its own fit. Set `geography` to `"aia"` to take one group through this whole notebook in AIAs.

# %%
in_aias = screening.largest_groups(1, in_aias=True)
if areas_file:
    page.say("That needs a run too.")
elif geography == "aia":
    page.say("The class above is that of the AIAs.")
elif in_aias:
    screens.append(screen_class_of(in_aias[0]))
else:
    page.say("This run has no group with a sample in AIAs.")

# %% [markdown]
# ## Use the group's own result
#
# The file below gives this group alone the covariates that it kept. Screening and fitting on the same sample flatters
# a model; the paper screened on the survey of the year before.

# %%
if areas_file:
    page.say("A table needs no file. Give `vra fit` the covariates that the finding names.")
else:
    file_stem = f"{subject.group.key}-aia" if geography == "aia" else subject.group.key
    save(screening.parameter_file(choice), file_stem)

# %% [markdown]
# ## Finding
#
# The counts are those of the first two tables. A correlation $r$ over $J$ areas counts if
# $\sqrt{J - 3} \, |\operatorname{artanh} r|$ is over 1.96 (Fisher's test at 5%). Across groups, a two-sided sign test
# at 5% asks whether covariates more often narrow a group's mean $|D_C|$ than widen it. Sample size is tested at 5%,
# divided among its tests. A class of areas is named if its gap with all covariates is over two standard errors, or over
# half of its direct total.


# %%
def screening_finding(single, wald):
    kept = wald[wald["kept"] == "Yes"]
    names = ", ".join(f"{row.term} ({STAGE_LABELS[row.stage]})" for row in kept.itertuples())
    verdict = f"Screening keeps {len(kept) or 'none'} of {plural(single.count().sum(), 'pair')} of covariate and stage."
    return verdict, f"Kept: {names}." if names else ""


def synthetic_finding(row):
    share = f"{STAGE_LABELS[row.stage]} share: the covariates alone"
    if not row.enough or pd.isna(row.correlation):
        return f"{share} cannot be judged.", "Too few areas have such a respondent, or the shares do not vary."
    evidence = f"The correlation is {row.correlation:z.3f} over {plural(row.areas, 'area')}."
    if row.areas <= 3 or abs(row.correlation) <= np.tanh(1.96 / np.sqrt(row.areas - 3)):
        return f"{share} are not shown to tell areas apart.", evidence
    return f"{share} {'do tell areas apart' if row.correlation > 0 else 'run against the direct shares'}.", evidence


def across_finding(pairs):
    change = (pairs["with"] - pairs["without"]).groupby(pairs["group"]).mean()  # a group's classes share one fit
    narrower, wider = int((change < 0).sum()), int((change > 0).sum())
    if not narrower + wider:
        return "No groups can be compared with and without covariates.", ""
    p = stats.binomtest(narrower, narrower + wider).pvalue
    verdict = "are not shown to change" if p >= 0.05 else "narrow" if narrower > wider else "widen"
    return (
        f"Across groups, covariates {verdict} the gaps.",
        f"They narrow in {narrower} of {len(change)} (p = {p:.2g}).",
    )


def size_finding(tests):
    if tests.empty:
        return "Sample size cannot be tested as a covariate.", "These areas are too few, or too alike in it."
    verdict = "improves" if tests["p"].min() < 0.05 / len(tests) else "does not significantly improve"
    return f"Sample size {verdict} the fit of the LEP stage.", f"The least p-value is {tests['p'].min():.2g}."


def class_finding(name, tally):
    if tally.empty:
        return f"No group was screened among the {name}.", ""
    return f"The class of {name} takes {plural(tally['chosen'].sum(), 'covariate')}.", ""


# %%
page.findings([screening_finding(single, wald)])
page.findings([*subject.gap_findings(full), *subject.gap_findings(by_covariate, "class {}")])
page.findings(synthetic_finding(row) for row in correlations.itertuples())
page.findings([across_finding(pairs), size_finding(tests)])
page.findings(class_finding(screen.name, screen.tally(class_share)) for screen in screens)

# %% [markdown]
# **The paper's finding.** Covariates helped only weakly. They showed their worth when areas were classed by the
# covariate itself (Table 8), and synthetic LEP shares had correlations of about 0 to 0.26 with direct ones (Table 9).
# In AIAs, few were of use beyond the rates of the area's other AIAN people.
#
# ## References
#
# Slud, E., Franco, C., Hall, A. and Kang, J. (2022). *Statistical Methodology (2021) for Voting Rights Act,
# Section 203 Determinations*. US Census Bureau, Research Report Series, Statistics 2022-06.

# %%
page.versions()
