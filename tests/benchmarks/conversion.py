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
#: In every array of counts, the people whom the statute counts come first, and then each measure.
TARGET_COLUMN = 0
#: Only PUMAs with this many Hispanic people are scored.
LEAST_SCORED = 30_000
#: People added to both sides of a ratio of speakers to members, so that neither is zero.
PADDING = 50
ASIAN = [lmg for lmg in LANGUAGES if lmg != "hispanic"]
NAMES = list(group_measures("hispanic"))
#: Which Hispanic measures are of the language's speakers, and not of the group's members.
SPOKEN = np.array(["speak" in name for name in NAMES], float)
HEADER = """\
# How published tables are converted: see Tuning in vra_lib/localities/conversion.py, and docs/counties.md.
# Written by `python -m tests.benchmarks.conversion --write`, from the 2024 and 2018 1-year PUMS alone.
# The Hispanic measures are, in order: {names}.
"""


def column_of(name):
    """Return the column of a Hispanic measure in an array of counts."""
    return 1 + NAMES.index(name)


@dataclass(frozen=True)
class Households:
    """Each household's ``puma``, the ``half`` that it falls in, and its weighted ``counts`` (households, columns).

    ``mean_weight`` is by PUMA, and has every PUMA, even one without such a household.
    """

    puma: np.ndarray
    half: np.ndarray
    counts: np.ndarray
    mean_weight: pd.Series

    @property
    def pumas(self):
        return self.mean_weight.index

    @property
    def states(self):
        """The state of each of ``pumas``."""
        return self.pumas.str[:2]

    def where(self, keep):
        return Households(self.puma[keep], self.half[keep], self.counts[keep], self.mean_weight)

    def in_states(self, states):
        state_of_household = self.puma.astype("U2")
        kept = self.where(np.isin(state_of_household, list(states)))
        return replace(kept, mean_weight=self.mean_weight[self.states.isin(states)])

    def by_puma(self, half=None):
        """Add up all the households, or those of one ``half`` with their weights doubled."""
        households = self if half is None else self.where(self.half == half)
        scale = 1 if half is None else 2
        counts = pd.DataFrame(households.counts).groupby(households.puma).sum().reindex(self.pumas, fill_value=0)
        return Sampled(scale * counts.to_numpy(), scale * self.mean_weight.to_numpy())

    @property
    def clustering(self):
        """The covariance of the counts, relative to that of as many independent people of the mean weight."""
        scaled = self.counts / np.sqrt(self.mean_weight[self.puma].to_numpy())[:, None]
        totals = self.counts.sum(axis=0)
        return scaled.T @ scaled / np.sqrt(np.outer(totals, totals))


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
    """Return, for each group, the households that have anyone whom its target or its measures count."""
    parts_of_group = {lmg: [] for lmg in LANGUAGES}
    weights = []
    for people, household in people_and_households(files, language=language):
        puma = np.array([area.geo_id for area in people.home.areas])[people.home.index]
        weights.append(pd.Series(people.weights.full).groupby(puma).agg(["sum", "size"]))
        for lmg, cell in cell_codes(people).items():
            measure_cells = [measure.cells for measure in group_measures(lmg).values()]
            counted = np.transpose([TARGET, *measure_cells])[cell]
            rows = counted.any(axis=1)
            weighted = pd.DataFrame(counted[rows] * people.weights.full[rows, None])
            parts_of_group[lmg].append(weighted.groupby([puma[rows], household[rows]]).sum())
    by_puma = pd.concat(weights).groupby(level=0).sum()
    mean_weight = by_puma["sum"] / by_puma["size"]

    households = {}
    for lmg, parts in parts_of_group.items():
        counts = pd.concat(parts).groupby(level=[0, 1]).sum()  # a household may span two batches
        puma = counts.index.get_level_values(0).to_numpy().astype(str)
        half = counts.index.get_level_values(1).to_numpy() % 2
        households[lmg] = Households(puma, half, counts.to_numpy(), mean_weight)
    return households


def gather(labels):
    """Return each area's class, and the matrix (classes, areas) that adds areas up by class."""
    class_of, _ = pd.factorize(np.asarray(labels))
    area_count = len(class_of)
    return class_of, sparse.csr_array((np.ones(area_count), (class_of, np.arange(area_count))))


def by_state(households):
    _, into_states = gather(households.states)
    return households.by_puma().pooled(into_states)


def neighbourhoods(pumas):
    """Label each run of ``NEIGHBOURS`` PUMAs in a state. Those with neighbouring codes mostly lie side by side."""
    states = pd.Series(pumas.str[:2])
    run_in_state = states.groupby(states).cumcount() // NEIGHBOURS
    return states + "-" + run_in_state.astype(str)


def spread(residuals, noise, rounds=200):
    """Estimate the covariance of true effects, by EM, from ``residuals`` (areas, k) with ``noise`` (areas, k, k)."""
    identity = np.eye(residuals.shape[1])
    covariance = 0.05 * identity
    for _ in range(rounds):
        # An area's effect has the posterior mean gain @ residual, and the covariance (identity - gain) @ covariance.
        gain = np.linalg.solve(covariance + noise + 1e-5 * identity, np.broadcast_to(covariance, noise.shape)).mT
        effects = np.einsum("ast,at->as", gain, residuals)
        covariance = effects.T @ effects / len(effects) + (covariance - gain @ covariance).mean(axis=0)
        covariance = (covariance + covariance.T) / 2
    return covariance


def log_ratios(counts):
    """Return the logarithm of the target over each measure."""
    return np.log(counts[..., :1] + 1) - np.log(counts[..., 1:] + 1)


def observed(sample, around, clustering):
    """Return a sample's log ratios, worked out ``around`` some others, and the covariance of their sampling errors."""
    ratios, noise, _ = conversion.observed_ratios(sample, around, clustering)
    return ratios, noise


def about_parents(sample, labels, clustering):
    """Return the spread of areas about the pooled ratios of their class, allowing for their own part in those."""
    class_of, into_classes = gather(labels)
    parents = log_ratios(into_classes @ sample.counts)[class_of]
    ratios, noise = observed(sample, parents, clustering)
    size = sample.counts[:, 1:].sum(axis=1) + 1
    own_share = size / (into_classes @ size)[class_of]
    # An area's residual is this many times as variable as its own effect, if its class's areas are alike but in size.
    factor = (1 - own_share) ** 2 + (into_classes @ own_share**2)[class_of] - own_share**2
    keep = (own_share < 0.7) & (sample.counts[:, 1:].min(axis=1) > 0)
    return spread((ratios - parents)[keep] / np.sqrt(factor[keep, None]), noise[keep])


def positive(matrix):
    """Return the nearest positive semidefinite matrix."""
    values, vectors = np.linalg.eigh(matrix)
    return vectors * values.clip(0) @ vectors.T


def tune(households):
    """Fit the three levels of variation to one group's households: states, neighbourhoods and PUMAs."""
    sample = households.by_puma()
    clustering = households.clustering
    states = by_state(households)
    ratios, noise = observed(states, log_ratios(states.counts), clustering)
    mean = np.average(ratios, axis=0, weights=1 / (noise[:, 0, 0] + 0.05))
    within = about_parents(sample, neighbourhoods(households.pumas), clustering)
    between = positive(about_parents(sample, households.states, clustering) - within)
    return Tuning(mean, spread(ratios - mean, noise), between, within, clustering, np.inf, np.ones(len(mean)))


def language_spread(by_language, by_group, column):
    """Return the variance among PUMAs of the log ratio of a language's speakers to the group's own LEP people."""

    def by_puma_and_half(households):
        counts = pd.Series(households.counts[:, column], [households.puma, households.half])
        return counts.groupby(level=[0, 1]).sum().unstack()

    speakers, members = by_puma_and_half(by_language), by_puma_and_half(by_group)
    all_members = members.sum(axis=1)
    has_ten_respondents = all_members > 10 * by_group.mean_weight.reindex(members.index)
    logs = np.log((speakers + PADDING) / (members + PADDING)).loc[members.index[has_ten_respondents]].dropna()
    # The two halves' covariance is free of sampling error. Places near a threshold have many such people.
    return np.cov(logs.T, aweights=all_members[logs.index])[0, 1].clip(0)


def drift(recent, earlier, tuning, years):
    """Return the years over which the states' ratios move as far as states differ, from samples ``years`` apart."""

    def state_ratios(households):
        states = by_state(households)
        return observed(states, log_ratios(states.counts), tuning.households)

    recent_ratios, recent_noise = state_ratios(recent.in_states(set(earlier.states)))
    earlier_ratios, earlier_noise = state_ratios(earlier)
    change = recent_ratios - earlier_ratios
    noise = recent_noise + earlier_noise + 1e-4 * np.eye(len(tuning.mean))

    def deviance(span):
        covariance = noise + years / span * tuning.state
        _, log_determinants = np.linalg.slogdet(covariance)
        scaled_change = np.linalg.solve(covariance, change[..., None])[..., 0]
        return log_determinants.sum() + (change * scaled_change).sum()

    return float(min(np.geomspace(2, 200, 41).round(), key=deviance))


def tune_all(recent, spoken, members):
    """Tune on 2024, which has every size of place, and add what only 2018 shows: who speaks which language.

    ``spoken`` is 2018 read with its languages, and ``members`` the same with a group's members for its speakers.
    """
    tuning = tune(recent["hispanic"])
    tuning = replace(tuning, drift=drift(recent["hispanic"], members["hispanic"], tuning, 2024 - 2018))
    hispanic = tune_hispanic(tuning, spoken["hispanic"], members["hispanic"])
    return {"hispanic": hispanic} | tune_asian(tuning, spoken, members)


def tune_hispanic(tuning, spoken, members):
    """Carry a ``tuning`` in which Hispanic people stood in for Spanish speakers over to the speakers themselves."""
    per_member = (spoken.counts.sum(axis=0) / members.counts.sum(axis=0))[1:]
    of_language = language_spread(spoken, members, column_of("citizen_speakers")) * np.outer(SPOKEN, SPOKEN)
    return replace(
        tuning,
        mean=tuning.mean - np.log(per_member),
        state=tuning.state + of_language,
        within=tuning.within + of_language,
        households=tuning.households + 0.02 * np.diag(np.diag(tuning.households)),
        speakers_per_member=per_member,
    )


def tune_asian(hispanic, spoken, members):
    """Return the tuning of each Asian group, whose one measure is its language's speakers.

    Only Hispanic people are numerous enough to show how places differ, so the other groups borrow that. The twelve
    states are too few to tell those groups' means apart, so they share one, with a spread that takes in all four.
    """
    speakers_column = 1
    speakers_entry = np.ix_([NAMES.index("speakers")], [NAMES.index("speakers")])
    of_language = np.mean([language_spread(spoken[lmg], members[lmg], speakers_column) for lmg in ASIAN])
    within = hispanic.within[speakers_entry] + of_language
    between = hispanic.between[speakers_entry]

    ratios_by_group, noise_by_group = [], []
    for lmg in ASIAN:
        states = by_state(spoken[lmg])
        group_ratios, group_noise = observed(states, log_ratios(states.counts.sum(axis=0)), spoken[lmg].clustering)
        ratios_by_group.append(group_ratios)
        noise_by_group.append(group_noise)
    ratios, noise = np.concatenate(ratios_by_group), np.concatenate(noise_by_group)
    mean = np.average(ratios, axis=0, weights=1 / (noise[:, 0, 0] + 0.1))
    state = np.maximum(spread(ratios - mean, noise), hispanic.state[speakers_entry])

    tunings = {}
    for lmg in ASIAN:
        speaker_counts = by_state(spoken[lmg]).counts[:, speakers_column]
        member_counts = by_state(members[lmg]).counts[:, speakers_column]
        logs = np.log((speaker_counts + PADDING) / (member_counts + PADDING))
        per_member = np.exp(np.average(logs, weights=np.sqrt(member_counts), keepdims=True))
        tunings[lmg] = Tuning(mean, state, between, within, spoken[lmg].clustering, hispanic.drift, per_member)
    return tunings


def stand_ins(households, tuning, names, *, crosswalk=True):
    """Make tables and records from one half of the households. Return each PUMA's log estimate, and its error.

    The tables have only the measures in ``names``.
    """
    sample = households.by_puma(0)
    state_of, into_states = gather(households.states)
    neighbourhood_of, into_neighbourhoods = gather(neighbourhoods(households.pumas))
    of_states = conversion.state_ratios(sample.pooled(into_states), tuning).at(state_of)
    size = sample.counts.sum(axis=1) + 1
    share = size / (into_neighbourhoods @ size)[neighbourhood_of] if crosswalk else np.zeros(len(size))
    shares = sparse.csr_array((share, (np.arange(len(size)), neighbourhood_of)))
    # A stand-in for a PUMA has already averaged its own PUMAs' effects.
    averaged = replace(tuning, between=positive(tuning.between - (1 - 1 / NEIGHBOURS) * tuning.within))
    ratios = conversion.place_ratios(sample.pooled(into_neighbourhoods), shares, of_states, averaged)

    # What one independent respondent adds to each measure, and so the measure's variance over its mean.
    unit = np.outer(sample.weight, np.diag(tuning.households)[1:])
    counts = sample.counts[:, 1:] + unit / 4
    logs = np.where(np.isin(NAMES, names), np.log(counts), np.nan)
    log_estimate, error, *_ = conversion.combine(
        logs, np.log1p(unit / counts), ratios, tuning, shared_weight=sample.weight.mean(), years_apart=0
    )
    return log_estimate, error


def by_stages(households):
    """The alternative: two ratios from the package's logit-normal stage, one at a time, and their geometric mean."""
    sample = households.by_puma(0)
    neighbourhood_of, into_neighbourhoods = gather(neighbourhoods(households.pumas))
    pooled = sample.pooled(into_neighbourhoods)
    state_of, into_states = gather(pd.Series(households.states).groupby(neighbourhood_of).first())
    design_effect = 1.5

    def in_rest_of_state(counts):
        return (into_states @ counts)[state_of] - counts

    logs = []
    for name in ("speakers", "citizens"):
        successes = pooled.counts[:, TARGET_COLUMN] / pooled.weight / design_effect
        trials = pooled.counts[:, column_of(name)] / pooled.weight / design_effect
        state_logit = np.log((in_rest_of_state(successes) + 1) / (in_rest_of_state(trials - successes) + 3))
        fit = regularized.fit_stage(1, trials, successes, {"state": state_logit})
        measure = sample.counts[:, column_of(name)] + sample.weight / 2
        logs.append(np.log(measure * fit.rates[neighbourhood_of]))
    no_error = np.full(len(neighbourhood_of), np.nan)
    return np.mean(logs, axis=0), no_error


def misses(households, tuning):
    """Estimate from one half of the households with each set of tables, and compare with the other half."""
    measures_of_tables = {
        "C16001": ["speakers"],
        "CVAP": ["citizens"],
        "C16001 and CVAP": ["speakers", "citizens"],
        "B16004 and CVAP": ["speakers", "adult_speakers", "speak_well", "citizens"],
        "B16008": ["citizen_speakers", "adult_speakers", "speakers"],
        "All": NAMES,
    }
    estimates = {tables: stand_ins(households, tuning, names) for tables, names in measures_of_tables.items()}
    usual = measures_of_tables["C16001 and CVAP"]
    estimates["C16001 and CVAP, no crosswalk"] = stand_ins(households, tuning, usual, crosswalk=False)
    estimates["C16001 and CVAP, by stages"] = by_stages(households)

    held_out = households.by_puma(1)
    unit = held_out.weight * tuning.households[TARGET_COLUMN, TARGET_COLUMN]
    truth = held_out.counts[:, TARGET_COLUMN] + unit / 2
    large = households.by_puma().counts[:, column_of("people")] >= LEAST_SCORED
    frames = []
    for tables, (log_estimate, error) in estimates.items():
        columns = {"miss": log_estimate - np.log(truth), "variance": error**2, "noise": unit / truth}
        frames.append(pd.DataFrame(columns).assign(tables=tables)[large])
    return pd.concat(frames)


def score(households):
    """Tune on every other state and score the rest, then the other way round, and print the errors."""
    states = sorted(set(households.states))
    even, odd = households.in_states(states[::2]), households.in_states(states[1::2])
    rows = pd.concat([misses(even, tune(odd)), misses(odd, tune(even))])
    inside_90 = rows["miss"].abs() < 1.645 * np.sqrt(rows["variance"] + rows["noise"])
    rows["inside"] = inside_90.where(rows["variance"] > 0)
    # The held-out half is a sample too, and its own noise is no error of the estimate's.
    rows["square"] = rows["miss"] ** 2 - rows["noise"]
    means = rows.groupby("tables", sort=False).mean()
    table = {
        "error": means["square"] ** 0.5,
        "stated": means["variance"] ** 0.5,
        "bias": means["miss"],
        "inside": means["inside"],
    }
    print(f"{len(rows) // len(means)} PUMAs with {LEAST_SCORED:,} Hispanic people or more")
    print(pd.DataFrame(table).astype(float).round(3).to_string())


def write(tunings):
    stored = {}
    for lmg, tuning in tunings.items():
        stored[lmg] = {name: np.round(value, 5).tolist() for name, value in asdict(tuning).items()}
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
