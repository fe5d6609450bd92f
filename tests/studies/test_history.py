from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit

import vra_lib
from tests.helpers import crosswalk_frame, five_year_frame, person_frame, pums_frame
from vra_lib.data.synthetic import make_nation
from vra_lib.models.temporal.fitting import Sampler
from vra_lib.models.temporal.panel import Panel
from vra_lib.studies import periods, temporal
from vra_lib.studies.diagnostics import main_table
from vra_lib.studies.history import History


def pums_run(folder, year, seed, span=1, **options):
    people = pums_frame(seed=seed)
    people = people.assign(SERIALNO=str(year) + people["SERIALNO"].str[4:])
    return vra_lib.run(five_year_frame(people, year)[0] if span == 5 else people, out=folder, lmg="hispanic", **options)


def person_run(folder, *blocks, names=None, **columns):
    people = person_frame((5, {"groups": "hispanic"}), *blocks).assign(**columns)
    names = [pd.DataFrame({"geo_type": ["county"], "geo_id": "35001", "geo_name": names})] if names else []
    return vra_lib.run(people, *names, out=folder)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda a, b: [pums_run(a, 2018, 1, 5), pums_run(b, 2020, 2, 5)], "both hold the respondents of 2016 to 2018"),
        (lambda a, b: [pums_run(a, 2018, 1), pums_run(b, 2022, 2)], "PUMAs of 2010 and of 2020"),
        (lambda a, b: [pums_run(a, 2018, 1), pums_run(b, 2019, 2, crosswalk=crosswalk_frame())], "puma and county"),
        (lambda a, b: [person_run(a, year=2019), person_run(b, year=2019)], "both hold the respondents of 2019"),
        (lambda a, b: [person_run(a), person_run(b)], "made from the same records"),
        (lambda a, b: [person_run(a), person_run(b, state="04")], "no state in common"),
        (lambda a, b: [person_run(a), person_run(b, jurisdiction="003")], "no area in common in New Mexico"),
        (lambda a, b: [person_run(a, names="Ash"), person_run(b, (1, {}), names="Elm")], "35001 is Ash and Elm"),
        (lambda a, b: [person_run(a)], "two run folders or more"),
        (lambda a, b: [person_run(a, groups="thai"), person_run(b, (1, {}))], "in a has no estimates for hispanic"),
    ],
)
def test_runs_that_are_not_periods_of_the_same_areas_are_refused(tmp_path, vra, make, message):
    status, _, errors = vra("study", "temporal", *(run.folder for run in make(tmp_path / "a", tmp_path / "b")))
    assert (status, message in errors) == (2, True), errors


def test_direct_shares_are_never_worth_more_than_kishs_size(tmp_path):
    runs = [pums_run(tmp_path / str(year), year, seed) for year, seed in ((2017, 1), (2018, 2))]
    counts, table = History.of(runs, "hispanic").panel.nested[-1], main_table(runs[-1], "hispanic")
    adults = pums_frame(seed=2).query("HISP.astype('int') > 1 and AGEP >= 18")
    kish = adults.groupby("PUMA")["PWGTP"].agg(lambda weights: weights.sum() ** 2 / (weights**2).sum()).to_numpy()
    assert (0.6 * kish < counts[0]).all() and (counts[0] <= kish + 1e-9).all()
    assert counts / counts[0] == pytest.approx(table.totals[:, 0] / table.totals[0, 0])


def test_what_cannot_be_checked_or_strains_the_model_is_a_caution_with_a_code(tmp_path):
    def codes(runs):
        return [caution.code for caution in periods.cautions(runs)]

    another_county = (1, {"jurisdiction": "003"})
    undated = [person_run(tmp_path / "a", names="Ash"), person_run(tmp_path / "b", another_county, names="Elm")]
    assert codes(undated) == ["undated-periods", "areas-not-in-every-run", "areas-renamed"]
    dated = [person_run(tmp_path / str(year), year=year) for year in (2010, 2012, 2014, 2019)]
    assert codes(dated[:3]) == []
    assert codes(dated) == ["uneven-periods"]


def redrawn_crosswalk():
    """The same counties in a later census, when county 3 has a PUMA to itself."""
    newer = crosswalk_frame().rename(columns={"puma12": "puma22", "pop10": "pop20"})
    newer["cntyname"] = newer["cntyname"].str.replace("ñ", "n").str.replace(" NM", " County, NM")
    return newer.drop(index=3).assign(afact=[1, 1, 1, 0.1, 0.9, 1, 1])


def known_fit(shares):
    """A fit that is sure of each unit's nested shares (4, units)."""
    logits = np.tile(logit(shares[1:] / shares[:-1]), (1000, 1, 1))
    return SimpleNamespace(link="nested", logits=logits[:, None], forecast=lambda _: logits)


def test_redrawn_pumas_are_merged_and_counties_get_their_part_afterwards(tmp_path):
    runs = [
        pums_run(tmp_path / "b", 2022, 2, crosswalk=redrawn_crosswalk()),
        pums_run(tmp_path / "a", 2018, 1, crosswalk=crosswalk_frame()),
    ]
    history = History.of(runs, "hispanic")
    assert (history.labels, list(history.areas.index)) == (["2018", "2022"], ["35001", "35003"])
    assert [list(units) for units in history.members] == [["35001"] * 2 + ["35003"] * 4] * 2
    assert history.areas["geo_name"].str.endswith(" and 2 more").tolist() == [False, True]
    codes = {caution.code for caution in history.cautions}
    assert "units-are-merged-pumas" in codes and "areas-renamed" not in codes
    pumas = runs[1].estimates.query("geo_type == 'puma'").sort_values("geo_id")[2:].sum(numeric_only=True)
    merged = history.panel.nested[0, :, 1]
    assert merged / merged[0] == pytest.approx(
        [pumas[f"{q}_direct"] / pumas["vot_direct"] for q in ("vot", "cit", "lep", "ill")]
    )
    assert 0.4 * pumas["n"] < merged[0] < 1.1 * pumas["n"]

    # If the model halves a unit's limited-English citizens, it halves each of its counties'.
    counts = np.array([history.estimates(name)[-1] for name in ("vot", "cit", "lep", "ill")])
    fit = known_fit(counts / counts[0] * np.array([[1, 1], [1, 1], [1, 0.5], [1, 0.5]]))
    counties = runs[0].reported.query("geo_type == 'county'").sort_values("geo_id")
    expected = list(counties["lep"] * [1, 0.5, 0.5, 0.5])
    last = temporal.last_period(history, {"var": fit})
    assert list(last["geo_id"]) == list(counties["geo_id"])
    assert list(last["var"] * counties["vot"].to_numpy()) == pytest.approx(expected)
    assert list(last["var_sd"] > 1e-6) == [False, True, True, True]  # county 1 is a whole unit
    ahead = temporal.forecast(history, fit, np.random.default_rng(0))
    assert list(ahead["lep"]) == pytest.approx(expected, rel=0.1)
    widths = (ahead["lep_high"] - ahead["lep_low"]) / ahead["lep"]
    assert widths[1] > 1.3 * widths[0]


def test_dividing_pumas_among_counties_does_not_shrink_the_effects(tmp_path):
    """Sixty PUMAs have LEP logits with an sd of 0.5. Each is four counties, which as areas would give an sd near 0."""
    rng, codes = np.random.default_rng(0), [f"{100 * number:05d}" for number in range(1, 61)]
    effects = rng.normal(0, 0.5, 60)
    links = [("35", puma, f"35{8 * i + 2 * j + 1:03d}", 25_000, 0.25) for i, puma in enumerate(codes) for j in range(4)]
    crosswalk, runs = pd.DataFrame(links, columns=["state", "puma12", "county", "pop10", "afact"]), []
    for year in (2018, 2019):
        people, puma = pums_frame(3600, year), np.arange(3600) // 3 % 60
        limited = rng.random(3600) < expit(-0.7 + effects[puma])
        people = people.assign(PUMA=np.array(codes)[puma], HISP=2, AGEP=40, ENG=np.where(limited, 3, 1))
        people = people.assign(SERIALNO=str(year) + people["SERIALNO"].str[4:])
        runs.append(vra_lib.run(people, out=tmp_path / str(year), lmg="hispanic", crosswalk=crosswalk))
    history = History.of(runs, "hispanic")
    assert (len(history.areas), len(history.division.places)) == (60, 240)

    def lep_sd(counts):
        fit = Sampler(Panel(counts, np.ones((2, counts.shape[2], 1)))).fit("no-time", draws=200, seed=1)
        return (fit.covariances[:, :, 1, 1] ** 0.5).mean()

    assert lep_sd(history.panel.counts) == pytest.approx(effects.std(), abs=0.1)
    assert lep_sd(np.repeat(history.panel.counts / 4, 4, axis=2)) < 0.2


def test_a_forecast_of_certain_rates_applies_the_statute_to_them(tmp_path):
    """County 1 has a tenth of its citizens limited-English, and county 3, unsampled of late, a two-hundredth."""
    group = [(195, {"groups": "hispanic"}), (200, {"jurisdiction": "003", "groups": "hispanic"})]
    others = [(200, {}), (200, {"jurisdiction": "003"})]
    by_year = {2015: group, 2020: group, 2025: group[:1]}
    history = History.of(
        [person_run(tmp_path / str(y), *blocks, *others, year=y) for y, blocks in by_year.items()], "hispanic"
    )
    assert np.isnan(history.estimates("n")[2, 1]) and not history.panel.counts[2, :, 1].any()
    logits = np.tile(logit([[0.999, 0.999], [0.2, 0.01], [0.3, 0.3]]), (1000, 1, 1))
    rows = temporal.forecast(
        history, SimpleNamespace(link="nested", forecast=lambda _: logits), np.random.default_rng(0)
    )
    assert list(rows["p_covered"]) == [1, 0]
    assert (list(rows["lep"]), list(rows["lep_prop"])) == (
        pytest.approx([400, 20], 0.03),
        pytest.approx([0.1, 0.005], 0.03),
    )


def test_the_synthetic_nations_truth_persists_and_drifts(small_nation):
    shares = []
    for nation in (small_nation, *(make_nation(small_nation.scale, 5, period) for period in (2, 4))):
        assert nation.places.names.equals(small_nation.places.names)
        truth = nation.truth.query("lmg == 'hispanic' and geo_type != 'state'").set_index("geo_id")
        shares.append((truth["lep_true"] / truth["cit_true"])[truth["cit_true"] > 200])
    shares = pd.concat(shares, axis=1).dropna()
    assert 0.99 > shares.corr()[0][1] > shares.corr()[0][2] > 0.5
    assert shares[2].mean() < shares[0].mean() - 0.005
    assert set(next(nation.sample(5))["year"]) == set(range(2030, 2035))
