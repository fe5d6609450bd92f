"""Tune the conversion of published tables, on public microdata alone, and score it on states that it has not seen.

PUMAs stand in for counties, and runs of four PUMAs for PUMAs. With ``--write``, params/conversion.yaml is rewritten.
No list of determinations is read here.
"""

import os
import sys
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import yaml
from scipy import sparse

from vra_lib.data.files import open_table
from vra_lib.data.records import pums
from vra_lib.data.records.replicates import household_keys
from vra_lib.data.tabulation.respondents import cell_codes
from vra_lib.localities import conversion
from vra_lib.localities.conversion import Sampled, Tuning
from vra_lib.localities.measures import LANGUAGES, TARGET, group_measures
from vra_lib.models import regularized

NEIGHBOURS = 4
ASIAN = [lmg for lmg in LANGUAGES if lmg != "hispanic"]
NAMES = list(group_measures("hispanic"))
#: Which Hispanic measures are of the language's speakers, and not of the group's members.
SPOKEN = np.array(["speak" in name for name in NAMES], float)
HEADER = """\
# How published tables are converted: see Tuning in vra_lib/localities/conversion.py, and docs/counties.md.
# Written by `python -m tests.benchmarks.conversion --write`, from the 2024 and 2018 1-year PUMS alone.
# The Hispanic measures are, in order: {names}.
"""


@dataclass(frozen=True)
class Households:
    """Each household's ``puma``, the ``half`` that it falls in, and its weighted ``counts`` (households, measures)."""

    puma: np.ndarray
    half: np.ndarray
    counts: np.ndarray
    mean_weight: pd.Series

    def where(self, keep):
        return Households(self.puma[keep], self.half[keep], self.counts[keep], self.mean_weight)

    def in_states(self, states):
        own = self.where(np.isin(self.puma.astype("U2"), list(states)))
        return replace(own, mean_weight=self.mean_weight[self.mean_weight.index.str[:2].isin(states)])

    def by_puma(self, half=None):
        own, scale = (self, 1) if half is None else (self.where(self.half == half), 2)
        counts = pd.DataFrame(own.counts).groupby(own.puma).sum().reindex(self.mean_weight.index, fill_value=0)
        return Sampled(scale * counts.to_numpy(), scale * self.mean_weight.to_numpy())

    @property
    def clustering(self):
        scaled = self.counts / np.sqrt(self.mean_weight[self.puma].to_numpy())[:, None]
        return scaled.T @ scaled / np.sqrt(np.outer(*[self.counts.sum(axis=0)] * 2))


def people_and_households(files, *, language):
    """Yield each batch of people in PUMS files, with a key of each one's household."""
    for path in files:
        table = open_table(path, pums.SIGNATURE)
        serial_numbers = table.whole(["serialno"])
        household_of, keys = household_keys(serial_numbers, "serialno")
        start = 0
        for people in pums.read_pums(table, with_language=language).batches:
            stop = start + len(people.age)
            yield people, keys[household_of[start:stop]]
            start = stop
        assert start == len(serial_numbers), f"{path} has rows that hold no person"


def read(files, *, language):
    """Return the households of each group."""
    parts, weights = {}, []
    for people, household in people_and_households(files, language=language):
        codes, home = cell_codes(people), people.home
        puma = np.array([area.geo_id for area in home.areas])[home.index]
        weights.append(pd.Series(people.weights.full).groupby(puma).agg(["sum", "size"]))
        for lmg, own in codes.items():
            measures = group_measures(lmg).values()
            counted = np.transpose([TARGET, *(measure.cells for measure in measures)])[own]
            rows = counted.any(axis=1)
            values = pd.DataFrame(counted[rows] * people.weights.full[rows, None])
            parts.setdefault(lmg, []).append(values.groupby([puma[rows], household[rows]]).sum())
    totals = pd.concat(weights).groupby(level=0).sum()
    found = {}
    for lmg, own in parts.items():
        counts = pd.concat(own).groupby(level=[0, 1]).sum()
        puma, key = (counts.index.get_level_values(level).to_numpy() for level in (0, 1))
        found[lmg] = Households(puma.astype(str), key % 2, counts.to_numpy(), totals["sum"] / totals["size"])
    return found


def gather(labels):
    """Return each area's class, and the matrix that adds areas up by class."""
    index = pd.factorize(np.asarray(labels))[0]
    return index, sparse.csr_array((np.ones(len(index)), (index, np.arange(len(index)))))


def by_state(households):
    return households.by_puma().pooled(gather(households.mean_weight.index.str[:2])[1])


def neighbourhoods(pumas):
    """PUMAs with neighbouring codes mostly lie side by side."""
    states = pd.Series(pumas.str[:2])
    return states + "-" + (states.groupby(states).cumcount() // NEIGHBOURS).astype(str)


def spread(residuals, noise, rounds=200):
    """Estimate the covariance of true effects from noisy ones, by EM."""
    identity = np.eye(residuals.shape[1])
    found = 0.05 * identity
    for _ in range(rounds):
        gain = np.linalg.solve(found + noise + 1e-5 * identity, np.broadcast_to(found, noise.shape)).mT
        effects = np.einsum("ast,at->as", gain, residuals)
        found = effects.T @ effects / len(effects) + (found - gain @ found).mean(axis=0)
        found = (found + found.T) / 2
    return found


def log_ratios(counts):
    return np.log(counts[..., :1] + 1) - np.log(counts[..., 1:] + 1)


def about_parents(sample, labels, clustering):
    """Return the spread of areas about the pooled ratios of their class, allowing for their own part in those."""
    index, matrix = gather(labels)
    parents = log_ratios(matrix @ sample.counts)[index]
    observed, noise, _ = conversion.observed_ratios(sample, parents, clustering)
    size = sample.counts[:, 1:].sum(axis=1) + 1
    own = size / (matrix @ size)[index]
    # An area's residual is this many times as variable as its own effect, if its class's areas are alike but in size.
    factor = (1 - own) ** 2 + (matrix @ own**2)[index] - own**2
    keep = (own < 0.7) & (sample.counts[:, 1:].min(axis=1) > 0)
    return spread((observed - parents)[keep] / np.sqrt(factor[keep, None]), noise[keep])


def positive(matrix):
    values, vectors = np.linalg.eigh(matrix)
    return vectors * values.clip(0) @ vectors.T


def tune(households):
    """Fit the three levels of variation to one group's households."""
    sample, pumas, clustering = households.by_puma(), households.mean_weight.index, households.clustering
    states = by_state(households)
    observed, noise, _ = conversion.observed_ratios(states, log_ratios(states.counts), clustering)
    within = about_parents(sample, neighbourhoods(pumas), clustering)
    between = positive(about_parents(sample, pumas.str[:2], clustering) - within)
    mean = np.average(observed, axis=0, weights=1 / (noise[:, 0, 0] + 0.05))
    return Tuning(mean, spread(observed - mean, noise), between, within, clustering, np.inf, np.ones(len(mean)))


def language_spread(by_language, by_group, column):
    """Return the variance among PUMAs of the log ratio of a language's speakers to the group's own LEP people."""
    columns = [pd.Series(own.counts[:, column], [own.puma, own.half]) for own in (by_language, by_group)]
    spoken, members = (own.groupby(level=[0, 1]).sum().unstack() for own in columns)
    enough = members.sum(axis=1) > 10 * by_group.mean_weight.reindex(members.index)
    logs = np.log((spoken + 50) / (members + 50)).loc[enough[enough].index].dropna()
    # The two halves' covariance is free of sampling error. Places near a threshold have many such people.
    return np.cov(logs.T, aweights=members.sum(axis=1)[logs.index])[0, 1].clip(0)


def drift(recent, earlier, tuning, years):
    """Return the years over which the states' ratios move as far as states differ."""
    states = set(earlier.mean_weight.index.str[:2])
    moves = []
    for own in (recent.in_states(states), earlier):
        pooled = by_state(own)
        moves.append(conversion.observed_ratios(pooled, log_ratios(pooled.counts), tuning.households)[:2])
    change, noise = moves[0][0] - moves[1][0], moves[0][1] + moves[1][1] + 1e-4 * np.eye(len(tuning.mean))

    def deviance(span):
        covariance = noise + years / span * tuning.state
        return (
            np.linalg.slogdet(covariance)[1].sum()
            + (change * np.linalg.solve(covariance, change[..., None])[..., 0]).sum()
        )

    return float(min(np.geomspace(2, 200, 41).round(), key=deviance))


def tune_all(recent, spoken, members):
    """Tune on 2024, which has every size of place, and add what only 2018 shows: who speaks which language."""
    tuning = tune(recent["hispanic"])
    years = drift(recent["hispanic"], members["hispanic"], tuning, 2024 - 2018)
    per_member = (spoken["hispanic"].counts.sum(axis=0) / members["hispanic"].counts.sum(axis=0))[1:]
    extra = language_spread(spoken["hispanic"], members["hispanic"], 1 + NAMES.index("citizen_speakers"))
    extra = extra * np.outer(SPOKEN, SPOKEN)
    found = {
        "hispanic": replace(
            tuning,
            mean=tuning.mean - np.log(per_member),
            state=tuning.state + extra,
            within=tuning.within + extra,
            households=tuning.households + 0.02 * np.diag(np.diag(tuning.households)),
            drift=years,
            speakers_per_member=per_member,
        )
    }
    # Only Hispanic people are numerous enough to show how places differ, so the other groups borrow that. The twelve
    # states are too few to tell those groups' means apart, so they share one, with a spread that takes in all four.
    one = np.ix_(*[[NAMES.index("speakers")]] * 2)
    extra = np.mean([language_spread(spoken[lmg], members[lmg], 1) for lmg in ASIAN])
    states = [(by_state(spoken[lmg]), spoken[lmg].clustering) for lmg in ASIAN]
    each = [conversion.observed_ratios(own, log_ratios(own.counts.sum(axis=0)), matrix) for own, matrix in states]
    observed, noise = (np.concatenate([own[k] for own in each]) for k in (0, 1))
    mean = np.average(observed, axis=0, weights=1 / (noise[:, 0, 0] + 0.1))
    state = np.maximum(spread(observed - mean, noise), tuning.state[one])
    for lmg in ASIAN:
        speakers, own = (by_state(source[lmg]).counts[:, 1] for source in (spoken, members))
        typical = np.exp(np.average(np.log((speakers + 50) / (own + 50)), weights=np.sqrt(own), keepdims=True))
        within = tuning.within[one] + extra
        found[lmg] = Tuning(mean, state, tuning.between[one], within, spoken[lmg].clustering, years, typical)
    return found


def stand_ins(households, tuning, names, *, crosswalk=True):
    """Make tables and records from one half of the households. Return each PUMA's log estimate, and its error."""
    sample, pumas = households.by_puma(0), households.mean_weight.index
    state, into_states = gather(pumas.str[:2])
    near, by_near = gather(neighbourhoods(pumas))
    of_states = conversion.state_ratios(sample.pooled(into_states), tuning).at(state)
    size = sample.counts.sum(axis=1) + 1
    shares = sparse.csr_array((crosswalk * size / (by_near @ size)[near], (np.arange(len(near)), near)))
    # A stand-in for a PUMA has already averaged its own PUMAs' effects.
    ratios = conversion.place_ratios(
        sample.pooled(by_near),
        shares,
        of_states,
        replace(tuning, between=positive(tuning.between - 0.75 * tuning.within)),
    )
    unit = np.outer(sample.weight, np.diag(tuning.households)[1:])
    counts = sample.counts[:, 1:] + unit / 4
    logs = np.where(np.isin(NAMES, names), np.log(counts), np.nan)
    return conversion.combine(
        logs, np.log1p(unit / counts), ratios, tuning, shared_weight=sample.weight.mean(), years_apart=0
    )[:2]


def by_stages(households):
    """The alternative: two ratios from the package's logit-normal stage, one at a time, and their geometric mean."""
    sample, pumas = households.by_puma(0), households.mean_weight.index
    near, by_near = gather(neighbourhoods(pumas))
    pooled, logs = sample.pooled(by_near), []
    state, into_states = gather(pd.Series(pumas.str[:2]).groupby(near).first())
    for name in ("speakers", "citizens"):
        column = 1 + NAMES.index(name)
        successes, trials = (pooled.counts[:, own] / pooled.weight / 1.5 for own in (0, column))
        others = [(into_states @ own)[state] - own for own in (successes, trials - successes)]
        fit = regularized.fit_stage(1, trials, successes, {"state": np.log((others[0] + 1) / (others[1] + 3))})
        logs.append(np.log((sample.counts[:, column] + sample.weight / 2) * fit.rates[near]))
    return np.mean(logs, axis=0), np.full(len(near), np.nan)


def score(households):
    """Tune on half of the states, and estimate the other half of each PUMA's households in the rest."""
    states = sorted(set(households.mean_weight.index.str[:2]))
    cases = {"C16001": ["speakers"], "CVAP": ["citizens"], "C16001 and CVAP": ["speakers", "citizens"]}
    cases |= {"B16004 and CVAP": ["speakers", "adult_speakers", "speak_well", "citizens"]}
    cases |= {"B16008": ["citizen_speakers", "adult_speakers", "speakers"], "All": NAMES}
    rows = []
    for fold in (0, 1):
        tuning, own = tune(households.in_states(states[1 - fold :: 2])), households.in_states(states[fold::2])
        found = {name: stand_ins(own, tuning, names) for name, names in cases.items()}
        found["C16001 and CVAP, no crosswalk"] = stand_ins(own, tuning, cases["C16001 and CVAP"], crosswalk=False)
        found["C16001 and CVAP, by stages"] = by_stages(own)
        other = own.by_puma(1)
        unit = other.weight * tuning.households[0, 0]
        truth = other.counts[:, 0] + unit / 2
        large = own.by_puma().counts[:, 1 + NAMES.index("people")] >= 30_000
        for name, (mean, error) in found.items():
            columns = {"miss": mean - np.log(truth), "variance": error**2, "noise": unit / truth}
            rows.append(pd.DataFrame(columns).assign(tables=name)[large])
    rows = pd.concat(rows)
    rows["inside"] = (rows["miss"].abs() < 1.645 * np.sqrt(rows["variance"] + rows["noise"])).where(
        rows["variance"] > 0
    )
    means = rows.assign(square=rows["miss"] ** 2 - rows["noise"]).groupby("tables", sort=False).mean()
    table = {"error": means["square"] ** 0.5, "stated": means["variance"] ** 0.5, "bias": means["miss"]}
    print(f"{len(rows) // len(means)} PUMAs with 30,000 Hispanic people or more")
    print(pd.DataFrame(table | {"inside": means["inside"]}).astype(float).round(3).to_string())


def write(tunings):
    stored = {
        lmg: {name: np.round(value, 5).tolist() for name, value in asdict(own).items()} for lmg, own in tunings.items()
    }
    text = yaml.safe_dump(stored, default_flow_style=None, sort_keys=False, width=120)
    (Path(__file__).parents[2] / "params" / "conversion.yaml").write_text(HEADER.format(names=", ".join(NAMES)) + text)


def main():
    data = Path(os.environ["VRA_TEST_DATA"])
    recent = read(sorted(data.glob("pums2024/*.parquet")), language=False)
    if "--write" in sys.argv:
        earlier = sorted(data.glob("pums2018/*.zip"))
        write(tune_all(recent, read(earlier, language=True), read(earlier, language=False)))
    score(recent["hispanic"])


if __name__ == "__main__":
    main()
