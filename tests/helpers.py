"""Small inputs and slow, plain calculations that the tests share."""

import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
from scipy.special import expit, logsumexp

from vra_lib.models import mln_d
from vra_lib.models.counts import scale_counts
from vra_lib.models.design import standardize

REFERENCE = Path(__file__).parent / "reference"
REFERENCE_COVARIATES = {"cit": "x1,x2,x3,x4", "lep": "x1,x2,x3", "ill": "x2,x5"}
REPLICATES = range(1, 81)


def brute_force(trials, successes, linear, sd):
    """Return one area's log-likelihood and conditional mean rate, by the trapezoid rule on a fine grid."""

    def log_integrand(z):
        logit = linear + sd * z
        return successes * logit - trials * np.logaddexp(0, logit) - z**2 / 2

    coarse = np.linspace(-400, 400, 80_001)
    heights = log_integrand(coarse)
    support = coarse[heights > heights.max() - 60]
    z = np.linspace(support[0] - 0.02, support[-1] + 0.02, 20_001)
    heights = log_integrand(z)
    total = logsumexp(heights)
    return total + np.log((z[1] - z[0]) / np.sqrt(2 * np.pi)), np.exp(heights - total) @ expit(linear + sd * z)


def draw_stage(rng, trials, intercept, sd, slope=0.0):
    """Draw one stage from the model. Returns trials and successes as (1, areas), and the covariate."""
    trials = np.asarray(trials)
    x = rng.normal(size=len(trials))
    successes = rng.binomial(trials, expit(intercept + slope * x + sd * rng.normal(size=len(trials))))
    return trials[None].astype(float), successes[None].astype(float), x


def with_weights(frame, full, prefix, rng):
    """Add a full weight, if there is none, and 80 replicate weights."""
    weight = frame[full].to_numpy() if full in frame else rng.integers(5, 120, len(frame))
    factors = rng.choice([0.3, 1.0, 1.0, 1.7], size=(80, len(frame)))
    replicates = {f"{prefix}{r}": np.rint(weight * factors[r - 1]).astype(int) for r in REPLICATES}
    return pd.concat([frame.assign(**{full: weight}), pd.DataFrame(replicates, index=frame.index)], axis=1)


def pums_frame(people=600, seed=1, state="35"):
    """Return made-up records with the columns and codes of a 2018 PUMS person file."""
    rng = np.random.default_rng(seed)
    # RAC1P, RAC2P, RAC3P, RACAIAN: White; Navajo; Chinese; Chinese and Filipino; White and AIAN.
    races = np.array([(1, 1, 1, 0), (3, 17, 3, 1), (6, 43, 5, 0), (6, 59, 44, 0), (9, 68, 17, 1)])
    race = races[rng.integers(5, size=people)]
    citizenship = rng.choice([1, 1, 1, 2, 4, 5], people)
    frame = pd.DataFrame(
        {
            "SERIALNO": [f"2018HU{number // 3:07d}" for number in range(people)],
            "SPORDER": np.arange(people) % 3 + 1,
            "ST": state,
            "PUMA": [f"{100 * (number // 3 % 6 + 1):05d}" for number in range(people)],
            "AGEP": rng.integers(5, 90, people),
            "CIT": citizenship,
            "ENG": pd.array(rng.choice([None, None, 1, 2, 3, 4], people), dtype="Int64"),
            "SCHL": rng.integers(1, 25, people),
            "HISP": rng.choice([1, 1, 2, 24], people),
            **dict(zip(["RAC1P", "RAC2P", "RAC3P", "RACAIAN"], race.T, strict=True)),
            "YOEP": pd.array(np.where(citizenship > 1, rng.integers(1960, 2019, people), None), dtype="Int64"),
            "POVPIP": pd.array(rng.choice([None, 50, 99, 100, 501], people), dtype="Int64"),
        }
    )
    return with_weights(frame, "PWGTP", "PWGTP", rng)


def person_frame(*blocks, seed=2):
    """Return a person table. Each block is a number of like people, and what sets them apart."""
    usual = {"state": "35", "jurisdiction": "001", "aia": "", "anrc": "", "groups": "", "age": 40, "citizen": 1}
    usual |= {"limited_english": 0, "under_fifth_grade": 0, "weight": 10}
    frame = pd.DataFrame([usual | traits for count, traits in blocks for _ in range(count)])
    return with_weights(frame, "weight", "weight_", np.random.default_rng(seed))


def draw_table(rng, sample_sizes, intercepts, sd, correlations=(0, 0, 0), slope=0.3, unequal_weights=False):
    """Draw an area table from MLN-F, with one covariate `x` that has the same slope at every stage."""
    correlation = np.eye(3)
    correlation[np.triu_indices(3, 1)] = correlation[np.tril_indices(3, -1)] = correlations
    areas = len(sample_sizes)
    x = rng.normal(size=areas)
    effects = rng.multivariate_normal(np.zeros(3), correlation, areas) * sd
    counts = [np.asarray(sample_sizes)]
    for rate in expit(np.add(intercepts, slope * x[:, None] + effects)).T:
        counts.append(rng.binomial(counts[-1], rate))
    disjoint = -np.diff(counts, axis=0, append=0)
    weighted = rng.gamma(4 * disjoint, 5) if unequal_weights else 20.0 * disjoint
    totals = dict(zip(["vot", "cit", "lep", "ill"], weighted[::-1].cumsum(axis=0)[::-1], strict=True))
    return pd.DataFrame({"area": range(areas), "n": counts[0], **totals, "x": x})


def random_table(seed, most_areas=3000):
    """Draw a table whose size, sample sizes and parameters are all random. Returns it with those parameters."""
    rng = np.random.default_rng(seed)
    areas = int(np.exp(rng.uniform(np.log(12), np.log(most_areas))))
    sample_sizes = np.ceil(rng.lognormal(rng.uniform(1.5, 4), 1.8, areas)).clip(1, 500_000).astype(int)
    intercepts, sd = rng.uniform([0, -2, -2.5], [2, -0.5, -1]), rng.uniform(0.1, 1.3, 3)
    first, second, partial = rng.uniform(-0.8, 0.8, 3)
    correlations = first, second, first * second + partial * np.sqrt((1 - first**2) * (1 - second**2))
    table = draw_table(rng, sample_sizes, intercepts, sd, correlations, unequal_weights=seed % 2)
    return table, np.array([*np.column_stack([intercepts, [0.3] * 3]).ravel(), *sd, *correlations])


def model_inputs(table, covariates):
    """Return an area table's scaled counts (4, areas) and its three designs."""
    counts = scale_counts(table["n"].to_numpy(), table[["vot", "cit", "lep", "ill"]].to_numpy(float).T[:, None])
    columns = [{name: table[name].to_numpy() for name in names.split(",") if name} for names in covariates.values()]
    return counts.values[:, 0], [standardize(own, len(table)) for own in columns], columns


def long_pymc_run(table, covariates, draws, cores=2, centred=True, seed=1, **options):
    """Sample every area's effects with PyMC, using no quadrature, and summarise parameters and counts."""
    from vra_lib.models.bayes import posterior, priors, pymc_model

    counts, designs, columns = model_inputs(table, covariates)
    diagonal = [mln_d.fit_stage(counts[None, k], counts[None, k + 1], columns[k]) for k in range(3)]
    model = pymc_model.build_model(counts, designs, priors.Priors(), centred * posterior.centring(counts, diagonal))
    compiled = pymc_model.compile_model(model, [*pymc_model.PARAMETERS, *["rate"] * centred])
    start = time.perf_counter()
    trace = pymc_model.sample_chains(compiled, draws, seed=seed, cores=cores, **options)
    return summarise_trace(trace, table, designs, time.perf_counter() - start)


def summarise_trace(trace, table, designs, seconds=None):
    from vra_lib.models.bayes import arviz_bridge, posterior, pymc_model

    values = posterior.reported(designs, pymc_model.parameter_draws(trace))
    summary = SimpleNamespace(mean=values.mean(axis=(0, 1)), sd=values.std(axis=(0, 1)), seconds=seconds)
    summary.r_hat, summary.ess = arviz_bridge.chain_diagnostics(values)
    if "rate" in trace.posterior:
        totals = trace.posterior["rate"].to_numpy().cumprod(axis=2) * table["vot"].to_numpy()
        summary.count_mean, summary.count_sd = totals.mean(axis=(0, 1)), totals.std(axis=(0, 1))
    return summary


def five_year_frame(people, last):
    """Spread a PUMS frame's households over five years. Returns it with each record's year."""
    years = last - people["SERIALNO"].str[6:].astype(int) // 6 % 5
    return people.assign(SERIALNO=years.astype(str) + people["SERIALNO"].str[4:]), years


def crosswalk_frame(state="35"):
    """Return a crosswalk for `pums_frame`. County 1 is two whole PUMAs, and county 3 a quarter of one."""
    links = [(1, 1, 1), (2, 1, 1), (3, 3, 0.25), (3, 5, 0.75), (4, 5, 0.1), (4, 7, 0.9), (5, 7, 1), (6, 7, 1)]
    names = {1: "Doña Ana NM", 3: "Catron NM", 5: "Chaves NM", 7: "Colfax NM"}
    rows = [
        (state, f"00{puma}00", f"{state}00{county}", names[county], round(1e5 * share), share)
        for puma, county, share in links
    ]
    return pd.DataFrame(rows, columns=["state", "puma12", "county", "cntyname", "pop10", "afact"])


def draw_panel(rng, areas, categories, link="nested", periods=3, typical=60, memory=1.0, missing=0.1):
    """Draw a panel from the temporal model. Returns it with its transition matrix, covariance and logits."""
    from vra_lib.models.temporal.panel import Panel

    size = categories - 1
    transition = memory * (0.6 * np.eye(size) + 0.25 * np.eye(size, k=-1) - 0.15 * np.eye(size, k=1))
    covariance = 0.25 * (0.6 * np.eye(size) + 0.4)
    design = np.stack([np.ones((periods, areas)), rng.normal(size=(periods, areas))], axis=-1)
    effects, logits = rng.normal(0, 0.7, (size, areas)), []
    for t in range(periods):
        logits.append(np.linspace(0.8, -0.3, size)[:, None] + 0.1 * t + 0.3 * design[t, :, 1] + effects)
        effects = transition @ effects + rng.multivariate_normal(np.zeros(size), covariance, areas).T
    logits = np.array(logits)
    sizes = np.ceil(rng.lognormal(np.log(typical), 1.3, areas)).astype(int) * (rng.random((periods, areas)) > missing)
    if link == "baseline":
        odds = np.concatenate([np.exp(logits), np.ones((periods, 1, areas))], axis=1).swapaxes(1, 2)
        counts = rng.multinomial(sizes, odds / odds.sum(axis=2, keepdims=True)).swapaxes(1, 2)
    else:
        nested = [sizes]
        for k in range(size):
            nested.append(rng.binomial(nested[-1], expit(logits[:, k])))
        counts = -np.diff(np.stack(nested, axis=1), axis=1, append=0)
    return Panel(counts.astype(float), design), SimpleNamespace(
        transition=transition, covariance=covariance, logits=logits
    )
