"""What must hold of every estimate, whichever route and method made it."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import vra_lib
from tests.helpers import crosswalk_frame, person_frame, pums_frame
from tests.localities import world
from vra_lib.coverage.chances import chance_of_coverage
from vra_lib.coverage.determinations import decide
from vra_lib.data.synthetic import Scale, make_nation
from vra_lib.estimation.quantities import QUANTITIES
from vra_lib.estimation.uncertainty import Drawn, FromErrors, interval, own_chances
from vra_lib.law.definition import section_203

ROUTES = ["jurisdictions", "pumas", "shares", "tables", "tables and shares", "counties of towns"]
LAW = section_203()


@cache
def routed(route, method, folder):
    """Make a run by one route. Thin samples and small groups are where a bound gives way."""
    if route == "jurisdictions":
        folder.mkdir(exist_ok=True)
        make_nation(Scale(0.02, others_sampled=50), 3).write(folder, 3)
        files = [folder / name for name in ("persons.parquet", "places.csv", "overlaps.csv")]
        return vra_lib.run(*files, lmg=["navajo", "yupik", "korean"], method=method, jobs=1)
    tables = [world.table("C16001"), world.cvap()]
    records, options = {
        "pumas": (pums_frame(300, seed=4), {}),
        "shares": (pums_frame(300, seed=5), {"crosswalk": crosswalk_frame()}),
        "tables": (world.records()[::20], {"tables": tables}),
        "tables and shares": (world.records()[::20], {"tables": tables, "crosswalk": world.tracts()}),
        "counties of towns": (pums_frame(300, state="25"), {"crosswalk": crosswalk_frame("25")}),
    }[route]
    return vra_lib.run(records, method=method, jobs=1, **options)


@pytest.fixture(params=[(route, method) for route in ROUTES for method in ("official", "calibrated")], ids=str)
def run(request, tmp_path_factory):
    return routed(*request.param, tmp_path_factory.getbasetemp() / "routes")


def test_rates_lie_between_0_and_1_and_counts_nest(run):
    rows = run.estimates
    rates = rows.filter(regex=r"^(lep_prop|ill_rate)(_low|_high|_direct)?$|^p_covered$")
    assert ((rates >= 0) & (rates <= 1)).all(axis=None)
    for suffix in ("", "_direct"):
        counts = rows[[name + suffix for name in ("vot", "cit", "lep", "ill")]].to_numpy()
        assert (np.diff(counts, append=0) <= 1e-6).all()


def test_each_estimate_is_inside_its_interval_as_stored_and_as_shown(run):
    rows = run.estimates
    for name in QUANTITIES:
        low, high = interval(rows, name)
        assert ((low >= 0) & (low <= rows[name]) & (rows[name] <= high)).all()
        if f"{name}_low" in rows:
            assert np.allclose([low, high], rows[[f"{name}_low", f"{name}_high"]].T)
    assert max(interval(rows, "lep_prop")[1].max(), interval(rows, "ill_rate")[1].max()) <= 1


@pytest.mark.parametrize("percent", [1, 5])
def test_as_errors_go_to_zero_the_chance_goes_to_the_flag(run, percent):
    law = run.law.with_thresholds(run.thresholds.model_copy(update={"percent": percent}))
    rows = run.estimates
    flags = decide(rows, run.places, law)["covered"].head(len(rows))
    noise = 1 + 1e-12 * np.random.default_rng(0).normal(size=(len(rows), 50))
    drawn = Drawn({name: rows[[name]].to_numpy() * noise for name in ("lep", "ill", "base")})
    # A count that is exactly half way between two whole numbers stays in doubt, however small its error.
    is_settled = (np.abs(rows[["lep", "ill", "base"]] % 1 - 0.5) > 1e-6).all(axis=1)
    for distribution in (FromErrors(rows.assign(**1e-12 * rows.filter(regex="_se$"))), drawn):
        chances = chance_of_coverage(rows.join(own_chances(law, rows, distribution)), run.places, law)
        assert list(chances["p_covered"][is_settled]) == pytest.approx(list(flags[is_settled]))
    assert is_settled.mean() > 0.8 and flags.any()


def county(lep, ill_rate, base, lep_cv=0.0, ill_cv=0.0, **columns):
    row = {"geo_type": "county", "geo_id": "35001", "lmg": "hispanic", "model": "mln-d", "base": base}
    row |= {"lep": lep, "lep_se": lep_cv * lep, "lep_prop": lep / base, "lep_prop_se": lep_cv * lep / base}
    return pd.DataFrame([row | {"ill_rate": ill_rate, "ill_rate_se": ill_cv * ill_rate} | columns])


@pytest.mark.parametrize(
    ("lep", "ill_rate", "base", "chance"),
    [
        (5004, 0.1, 100_000, 0),  # 5.004% rounds to 5.00
        (10_000.4, 0.1, 10**6, 0),
        (20, 0.02, 100, 0),  # 0.4 of a person rounds to nobody
        (20, 0.03, 100, 1),
    ],
)
def test_a_countys_chance_follows_the_statutes_rounding(lep, ill_rate, base, chance):
    row = county(lep, ill_rate, base, lep_cv=1e-6, ill_cv=1e-6)
    assert own_chances(LAW, row, FromErrors(row))["p_own"].item() == chance


@pytest.mark.parametrize(("model", "cv"), [("mln-d", 0.3), ("mln-d", 1.5), ("tables", 0.3), ("tables", 1.0)])
def test_a_large_places_chance_is_the_product_of_two_tail_areas(model, cv):
    row = county(9000, 0.02, 10**7, lep_cv=cv, ill_cv=0.6, model=model)
    count = stats.lognorm(cv, scale=9000) if model == "tables" else stats.gamma(cv**-2, scale=9000 * cv**2)
    precision = 0.02 * 0.98 / 0.012**2 - 1
    illiterate = stats.beta(0.02 * precision, 0.98 * precision).sf(0.01315)
    chance = own_chances(LAW, row, FromErrors(row))["p_own"].item()
    assert chance == pytest.approx(count.sf(10_000.5) * illiterate, abs=0.003)
    assert np.ravel(FromErrors(row).tails("lep")) == pytest.approx(count.ppf([0.05, 0.95]))


def test_a_state_does_not_cover_itself():
    """The state is surely over 5%, so its chance is just that of the illiteracy test, here about a half."""
    arguments = {"lmg": "hispanic", "tables": [world.table("C16001"), world.cvap()]}
    state = vra_lib.run(world.records(), **arguments).estimates.iloc[0]
    params = {"thresholds": {"percent": 1, "national_illiteracy": round(100 * state["ill_rate"], 2)}}
    state = vra_lib.run(world.records(), **arguments, params=params).estimates.iloc[0]
    assert state["geo_type"] == "state" and state["p_covered"] == pytest.approx(0.5, abs=0.05)


@pytest.mark.parametrize("method", ["official", "calibrated"])
def test_a_modelled_count_over_the_sampled_citizens_is_a_share_of_1_and_its_folder_opens(method):
    thai, small = {"groups": "thai", "limited_english": 1}, {"jurisdiction": "003"}
    people = person_frame((200, thai), (1, thai | small | {"citizen": 0, "weight": 500}), (1, small | {"weight": 1}))
    params = {"jurisdiction": {"rules": [{"name": "one rate", "cit": "pooled", "lep": "pooled"}]}}
    row = vra_lib.run(people, lmg="thai", method=method, params=params).estimates.iloc[-1]
    assert row["lep"] > row["base"] and row["lep_prop"] == 1
