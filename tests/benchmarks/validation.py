"""Choose the calibrated method on some seeds and worlds, and report it on others.

python -m tests.benchmarks.validation choose|report                        synthetic worlds
python -m tests.benchmarks.validation choose|report FOLDER --population    PUMS records as a whole population
python -m tests.benchmarks.validation choose|report FOLDER [FIFTHS]        held-out households
    [--earlier B16001 CROSSWALK]                                           with an earlier table as area covariates
"""

import argparse
from dataclasses import replace

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from vra_lib.data.geography.kinds import JURISDICTIONS
from vra_lib.data.tabulation.area_covariates import read_area_covariates
from vra_lib.estimation.calibrated import fit_areas
from vra_lib.estimation.priors import learn_priors
from vra_lib.estimation.surroundings import surroundings_of
from vra_lib.runs.parameters import load_parameters
from vra_lib.studies import validation
from vra_lib.studies.real_samples import Population, Split
from vra_lib.studies.worlds import WORLDS
from vra_lib.variance.replication import ratio

GROUPS = ["hispanic", "chinese", "vietnamese", "hmong", "korean"]
GROUPS += ["navajo", "yupik", "pueblo", "choctaw", "apache", "sioux", "inupiat"]
#: The contenders and the worlds; then the seeds of the nations, of a real population's samples, and of the splits.
PLANS = {
    "choose": (validation.CANDIDATES, ["As built", "Rare illiteracy"], range(1, 7), range(1, 7), range(1, 4)),
    "report": (validation.METHODS, list(WORLDS), range(401, 404), range(401, 409), range(401, 411)),
}
NATION = 0.1
#: The fraction of a real population's households that is drawn, and how their chances depend on their real weights.
DESIGNS = {
    "10%, weight": (0.1, {}),
    "10%, root": (0.1, {"weight_power": 0.5}),
    "10%, weight, untrimmed": (0.1, {"trimmed": 0}),
    "10%, root, untrimmed": (0.1, {"weight_power": 0.5, "trimmed": 0}),
    "2%, weight": (0.02, {}),
}


def show(title, table):
    print(title, table.to_string(float_format="{:.4g}".format), sep="\n", end="\n\n", flush=True)


def earlier_covariates(table, crosswalk):
    """Carry table B16001's Spanish speakers from the PUMAs of 2010 to those of 2020."""
    lines = {"B16001_E001": "everyone", "B16001_E003": "spanish", "B16001_E005": "limited"}
    counts = pd.read_csv(table, sep="|", index_col="GEO_ID", usecols=["GEO_ID", *lines]).rename(columns=lines)
    links = pd.read_csv(crosswalk, encoding="latin-1", usecols=["state", "puma12", "puma22", "afact"])
    links = links.apply(pd.to_numeric, errors="coerce").dropna()
    old, new = ((links["state"] * 10**5 + links[name]).map("{:07.0f}".format) for name in ("puma12", "puma22"))
    carried = counts.reindex("7950000US" + old).mul(links["afact"].to_numpy(), axis=0).groupby(new.to_numpy()).sum()
    carried = carried[carried["everyone"] > 0]
    columns = {
        "spanish_lep_logit": np.log((carried["limited"] + 0.5) / (carried["spanish"] - carried["limited"] + 0.5)),
        "log_spanish_share": np.log((carried["spanish"] + 0.5) / carried["everyone"]),
    }
    return read_area_covariates(pd.DataFrame(columns).rename_axis("geo_id").reset_index().assign(geo_type="puma"))


def held_out(folder, fifths, earlier, contenders, splits):
    covariates = earlier_covariates(*earlier) if earlier else None
    if covariates:
        contenders = contenders | {
            "Earlier table": validation.Contender("calibrated", {"area_covariates": covariates.names})
        }
    scores = Split.read(folder).score(splits, contenders, fifths, covariates)
    scores["ratio"] = scores["mse"].div(scores["mse"][next(iter(contenders))], level="seed")
    show("Held-out error", validation.with_monte_carlo_errors(scores, ["method"]))


def stated_worth(tabulation, truth, fraction):
    """Return the squared errors of the direct rates times their effective sizes, and what those should add up to."""
    table = tabulation.group_table("hispanic", "puma")
    true = truth.query("lmg == 'hispanic'").set_index("geo_id")[["vot_true", "cit_true", "lep_true", "ill_true"]]
    sizes = tabulation.domains.join(tabulation.areas["geo_type"], on="area")
    priors = learn_priors(sizes, ["hispanic"], load_parameters().calibrated.priors)
    (around,) = surroundings_of(tabulation, priors, [table])
    for name in ("smoothed", "pooled", "kish-clustered", "kish", "mcallister-ianelli"):
        for fit in fit_areas(table, around, load_parameters({"calibrated": {"effective_size": name}})):
            counts = true.loc[fit.table.areas["geo_id"]].to_numpy().T
            rates = counts[1:] / np.maximum(counts[:-1], 1)
            for k, stage in enumerate(("cit", "lep", "ill")):
                sampled = counts.shape[1]
                trials, successes = fit.stages[k].trials[:sampled], fit.stages[k].successes[:sampled]
                spread = (1 - fraction) * (rates[k] * (1 - rates[k]))[trials > 0].sum()
                yield {
                    "size": name,
                    "stage": stage,
                    "errors": trials @ (ratio(successes, trials) - rates[k]) ** 2,
                    "due": spread,
                }


def real_trials(folder, contenders, seeds):
    population, trials, worth = Population.read(folder), [], []
    for number, (design, (fraction, changes)) in enumerate(DESIGNS.items()):
        for seed in seeds:
            # With one seed, two designs would draw nearly the same households.
            sample = replace(population, **changes).sample(fraction, seed + 1000 * number)
            trials.append(validation.compare(*sample, seed, contenders, population.groups()).assign(world=design))
            if not changes and seed in seeds[:3]:
                worth += [row | {"fraction": fraction} for row in stated_worth(*sample, fraction)]
    sums = pd.DataFrame(worth).groupby(["fraction", "size", "stage"], sort=False).sum()
    print("Groups:", *population.groups())
    show("Hispanic effective size over the true one", (sums["errors"] / sums["due"]).unstack())
    return trials


def in_worlds(worlds, contenders, seed):
    """Give each world a nation of its own, so that one place's luck is not counted in them all."""
    samples = ((name, WORLDS[name].sample(NATION, seed + 1000 * number)) for number, name in enumerate(worlds))
    return pd.concat(
        validation.compare(*sample, seed, contenders, GROUPS).assign(world=name) for name, sample in samples
    )


def by_world(trials, score):
    return pd.concat({name: score(rows) for name, rows in trials.groupby("world", sort=False)})


def stated_over_true(trials):
    """Return the sum of p_covered over the number truly covered, with its Monte Carlo error."""
    by_sample = trials.groupby("seed")[trials.columns].apply(validation.decisions)
    stated, truly = by_sample["stated"], by_sample["truly"]
    return pd.Series({"ratio": stated.mean(), "se": (stated - truly).sem()}) / truly.mean()


def show_decisions(title, trials):
    calibrated = trials[trials["method"] == "Calibrated"]
    show(f"{title}: determinations", by_world(trials, validation.decisions).unstack(sort=False))
    for rival in sorted({"Direct", "Official"} & set(trials["method"])):
        gaps = by_world(
            trials, lambda rows, rival=rival: pd.Series(validation.paired_gap(rows, "Calibrated", rival), ["gap", "se"])
        )
        show(f"{title}: wrong determinations, calibrated less {rival}", gaps.unstack())
    show(f"{title}: sum of p_covered over the truth", by_world(calibrated, stated_over_true).unstack())
    show(f"{title}: reliability", by_world(calibrated, validation.reliability))
    show(f"{title}: reliability, all together", validation.reliability(calibrated))


def scorecard(trials, groups_apart=()):
    show("Errors", by_world(trials, lambda rows: validation.errors(rows).set_index("method")))
    trials = trials.replace({"method": {"As chosen": "Calibrated"}})
    calibrated = trials[trials["method"] == "Calibrated"]
    show_decisions("All groups", trials)
    for lmg in groups_apart:
        show_decisions(lmg, trials[trials["lmg"] == lmg])
    for name in ("lep", "ill_rate"):
        show(f"Intervals of {name}", validation.misses(calibrated, name, ["world", "size"]))
        show(f"Intervals of {name}, all sizes", validation.misses(trials, name, ["world", "method"]))
    small = (
        trials[trials["n"] <= 5].groupby(["world", "method"], sort=False)[["vot", "vot_true", "lep", "lep_true"]].sum()
    )
    show("Estimate over truth, up to 5 respondents", small[["vot", "lep"]] / small[["vot_true", "lep_true"]].to_numpy())
    local = calibrated[calibrated["geo_type"].isin(JURISDICTIONS)]
    sums = ["p_covered", "least", "most", "truly"]
    unsampled = local[local["n"].isna()].assign(unlisted=lambda rows: rows["p_covered"] == 0)
    show("Pairs with no respondent", unsampled.groupby("world", sort=False)[["p_covered", "truly", "unlisted"]].sum())
    doubt = np.maximum(local["p_covered"] - local["least"], local["most"] - local["p_covered"])
    show(
        "Shared people: sums",
        pd.DataFrame({"all": local[sums].sum(), "doubt over 0.05": local[doubt > 0.05][sums].sum()}),
    )
    listed, wide = (local["p_covered"] > 0.01).sum(), (doubt > 0.05).sum()
    print(f"Of {listed} over 1%, {wide} are in doubt by over 0.05; the most is {doubt.max():.3f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("plan", choices=PLANS)
    parser.add_argument("folder", nargs="?")
    parser.add_argument("fifths", nargs="?", type=int, default=1)
    parser.add_argument("--population", action="store_true")
    parser.add_argument("--earlier", nargs=2)
    parser.add_argument("--jobs", type=int, default=1)
    asked = parser.parse_args()
    contenders, worlds, nations, seeds, splits = PLANS[asked.plan]
    if not asked.folder:
        trials = Parallel(asked.jobs)(delayed(in_worlds)(worlds, contenders, seed) for seed in nations)
        scorecard(pd.concat(trials, ignore_index=True))
    elif asked.population:
        trials = pd.concat(real_trials(asked.folder, contenders, seeds), ignore_index=True)
        scorecard(trials, groups_apart=sorted({"hispanic", "chinese"} & set(trials["lmg"])))
    else:
        held_out(asked.folder, asked.fifths, asked.earlier, contenders, splits if asked.fifths == 1 else splits[:5])


if __name__ == "__main__":
    main()
