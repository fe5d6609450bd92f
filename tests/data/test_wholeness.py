"""Records that are not the whole population draw a warning that names the cause, and sound ones draw none."""

import numpy as np
import pandas as pd
import pytest

from tests.helpers import REPLICATES, person_frame, pums_frame
from vra_lib.data.survey import read_survey
from vra_lib.support.notices import sort_out

WEIGHTS = ["PWGTP", *(f"PWGTP{r}" for r in REPLICATES)]
#: The ACS's figure for 2018, which the package does not hold. Wyoming has five PUMAs.
WYOMING = 577_737


def scaled(people, factor, columns=WEIGHTS):
    return pd.concat([people.drop(columns=columns), people[columns] * factor], axis=1)


def wyoming():
    people, rng = pums_frame(6000, state="56"), np.random.default_rng(4)
    people = people.assign(
        PUMA=100 * (people.index // 3 % 5 + 1), AGEP=rng.integers(0, 85, 6000), SEX=rng.integers(1, 3, 6000)
    )
    return scaled(people, WYOMING / people["PWGTP"].sum())


WHOLE = wyoming()


def warnings_of(*sources):
    return sort_out(read_survey(sources).notices)[1]


@pytest.mark.parametrize(
    "people",
    [
        WHOLE,
        WHOLE.query("AGEP >= 18"),
        WHOLE.query("AGEP >= 5"),
        scaled(WHOLE.sample(frac=0.1, random_state=1), 10),
        WHOLE.drop(columns=["SEX", "SPORDER", *WEIGHTS[1:]]),
        WHOLE.assign(SEX="not stated"),
    ],
)
def test_sound_records_draw_no_warning(people):
    survey = read_survey([people])
    assert (sort_out(survey.notices)[1], survey.partial) == ([], {})


def test_whole_pumas_are_sound_and_their_state_is_partial():
    survey = read_survey([WHOLE.query("PUMA <= 200")])
    assert (sort_out(survey.notices)[1], survey.partial) == ([], {"56": "2 of its 5 PUMAs"})


@pytest.mark.parametrize(
    ("kept", "cause"),
    [
        ("25 <= AGEP <= 64", "nobody is 18 to 24, or 65 or over"),
        ("AGEP > 18", "nobody is 18."),
        ("AGEP < 65 and PUMA == 100", "nobody is 65 or over"),
        ("ENG > 0", "no adult speaks only English"),
        ("CIT < 5", "no non-citizens"),
        ("CIT >= 4", "every adult is foreign-born"),
        ("SPORDER == 1", "every adult is a householder"),
        ("SEX == 2", "of one sex, female"),
        ("RAC1P == 1", "of one race, White"),
        ("RAC1P == 6", "no adult is White"),
        ("HISP == 1", "no adult is Hispanic"),
        ("HISP > 1", "Every adult in the input is Hispanic"),
        ("SCHL <= 12", "a filtered extract"),
    ],
)
def test_a_filter_is_named(kept, cause):
    assert cause in " ".join(warnings_of(WHOLE[WHOLE.astype({"ENG": float}).eval(kept)]))


@pytest.mark.parametrize(
    ("people", "cause"),
    [
        (WHOLE.sample(frac=0.1, random_state=1), "about a tenth of the state's population"),
        (scaled(WHOLE, 100), "implied decimals"),
        (scaled(WHOLE, 5), "several samples joined"),
        (scaled(WHOLE, 1 / WHOLE["PWGTP"].mean()), "normalized"),
        (WHOLE.query("PUMA == 100")[::4], "those PUMAs' population"),
        (pd.concat([WHOLE] * 2).drop(columns="SPORDER"), "to come 2 times"),
        (pd.concat([WHOLE.query("PUMA == 100")] * 2).drop(columns="SPORDER"), "to come 2 times"),
        (scaled(WHOLE[::2], 2, ["PWGTP"]), "If one weight is rescaled, all must be"),
        (WHOLE.assign(PWGTP7=0), "number 7 adds up to 0 times as much"),
        (WHOLE.assign(**dict.fromkeys(WEIGHTS, WHOLE["PWGTP"])), "standard errors come out as 0"),
        (WHOLE.assign(PUMA=WHOLE["PUMA"] // 50 - 1), "holds county codes"),
        (WHOLE.assign(PUMA=WHOLE["PUMA"] // 50 + 55999), "holds county codes"),
    ],
)
def test_wrong_weights_and_codes_draw_one_warning(people, cause):
    (warning,) = warnings_of(people)
    assert cause in warning


def test_a_filter_is_found_in_one_state_of_a_file_and_not_in_a_state_s_parts():
    vermont = WHOLE.assign(ST="50", PUMA=WHOLE["PUMA"].clip(upper=400)).query("CIT < 5")
    (warning,) = warnings_of(pd.concat([WHOLE, vermont]))
    assert warning.startswith("In Vermont, there are no non-citizens")
    assert warnings_of(WHOLE.query("SEX == 1"), WHOLE.query("SEX == 2")) == []


def test_a_person_table_is_checked_too():
    county = [(10, {"age": age, "groups": "hispanic" * (age % 2)}) for age in range(18, 90)]
    survey = read_survey([person_frame(*county)])
    assert (sort_out(survey.notices)[1], survey.partial) == ([], {"35": "1 of its jurisdictions"})
    assert "nobody is 65 or over" in warnings_of(person_frame(*county[:47]))[0]
    assert "implied decimals" in warnings_of(person_frame(*county).assign(weight=2e5))[-1]


def test_the_synthetic_nation_draws_no_warning(small_nation_files):
    assert warnings_of(*small_nation_files) == []


@pytest.mark.parametrize("name", ["pums2018/csv_pwy.zip", "pums2024/p_11.parquet", "pums2024/p_49.parquet"])
def test_real_files_draw_no_warning(real_data, name):
    survey = read_survey([real_data / name])
    assert (sort_out(survey.notices)[1], survey.partial) == ([], {})
