import zipfile
from io import StringIO

import numpy as np
import pandas as pd
import pytest

import vra_lib
from vra_lib.coverage.published import group_keys, read_published
from vra_lib.coverage.recompute import RECOMPUTED

MADE_UP = """\
LEVEL,S203_GEOID,ST,CNTY,NAMELSAD,LANGUAGE,VACIT,VACLEP,ILLIT,LEPPCT,ILLRAT,FLAG_AIAN
County,0500000US35001,35,001,Close,Total Population,10000,NA,NA,NA,NA,0
County,0500000US35001,35,001,Close,Hispanic,900,503,50,5,9.9,0
County,0500000US35003,35,003,No total,Hispanic,900,503,50,5,9.9,0
County,0500000US35005,35,005,=Touched,Navajo,NA,NA,NA,NA,NA,1
AIAN/County,2500000US0001,35,005,Reservation,Navajo,90,8,1,8,12.5,1
MCD,0600000US5500000350,55,000,Town,Navajo,NA,NA,NA,NA,NA,1
AIAN/MCD,2500000US0001,55,000,Reservation,Navajo,90,8,1,8,12.5,1
"""


@pytest.fixture
def made_up():
    return pd.read_csv(StringIO(MADE_UP), dtype=str, keep_default_na=False)


def test_counts_settle_a_rounded_percentage_and_what_they_cannot_is_listed(made_up):
    result = vra_lib.determine(made_up)
    assert list(result.table["FLAG_COV"]) == [0, 1, 0, 1, 0, 1, 0]
    assert result.remarks.set_index("name")["undecided"].to_dict() == {
        "No total": "rounding leaves FLAG5, FLAG_COV open",
        "Town": "overlaps name no jurisdiction, so FLAG_AIAN is taken as published",
    }
    pd.testing.assert_frame_equal(result.table[made_up.columns], made_up)


def test_tribal_coverage_follows_a_new_threshold_and_not_the_old_flag(made_up):
    assert not vra_lib.determine(made_up, percent=9).table["FLAG_COV"].any()


def test_an_input_is_never_overwritten(made_up, tmp_path):
    made_up.to_csv(tmp_path / "t.csv")
    with pytest.raises(vra_lib.InputError, match="is an input"):
        vra_lib.determine(tmp_path / "t.csv", out=tmp_path / "t.csv")


@pytest.mark.parametrize("name", ["2021_determined", "2021_not_covered_excerpt"])
def test_official_2021_flags_are_reproduced(name, real_data, vra, tmp_path):
    official = pd.read_csv(
        real_data / "determinations" / f"{name}.csv", encoding="latin-1", dtype=str, keep_default_na=False
    )
    official.assign(**dict.fromkeys(RECOMPUTED, "9")).to_csv(tmp_path / "blind.csv", index=False)
    assert vra("determine", tmp_path / "blind.csv", "--out", tmp_path / "out.csv")[0] == 0
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "out.csv", dtype=str, keep_default_na=False), official)


def in_fives(counts):
    return np.where((counts > 0) & (counts < 8), 4, 5 * np.round(counts / 5))


def in_four_digits(counts):
    return np.array([float(f"{count:.4g}") for count in counts])


def publish(year, places=3000):
    """Set flags from true counts near the thresholds, in a covered state, and then round as the Bureau did."""
    rng = np.random.default_rng(year)
    base = np.rint(10 ** rng.uniform(1.3, 6, places))
    near_count = (base > 200_000) & (rng.random(places) < 0.5)
    lep = np.where(near_count, 10_000, 0.05 * base) + rng.normal(size=places) * rng.choice([3, 30], places)
    lep = np.rint(lep).clip(1, base)
    ill = np.rint(0.0131 * lep + rng.normal(0, 3, places)).clip(0, lep)
    base[0], lep[0], ill[0] = 10**7, 10**6, 10**5
    share, rate = np.round(100 * lep / base + 1e-9, 2), np.round(100 * ill / lep + 1e-9, 2)
    flags = pd.DataFrame({"FLAG10": lep > 10_000, "FLAG5": share > 5, "FLAG_EDU": rate > 1.31})
    flags["FLAG_COV"] = flags["FLAG10"] & flags["FLAG_EDU"] | (share >= 5)
    flags.loc[0, "FLAG10"] = False
    base, lep, ill = map(in_fives if year == 2016 else in_four_digits, (base, lep, ill))
    if year == 2016:
        share, rate = np.round(100 * lep / base, 4), np.round(100 * ill / lep, 4)
    else:
        share, rate = share.round(1), rate.round(1)
    areas = pd.DataFrame({"LEVEL": "MCD", "GEOID": [f"55{number:05}" for number in range(places)]})
    areas.loc[0] = "State", "55"
    groups = areas.assign(LANGUAGE="Hmong", VACLEP=lep, ILLIT=ill, LEPPCT=share, ILLRAT=rate).join(flags.astype(int))
    return pd.concat([groups, areas.assign(LANGUAGE="Total Population", VACIT=base)], ignore_index=True)


@pytest.mark.parametrize("year", [2016, 2021])
@pytest.mark.parametrize("totals", [True, False])
def test_no_flag_that_was_set_before_rounding_is_overturned(year, totals):
    table = publish(year).query("@totals or LANGUAGE == 'Hmong'")
    assert set(vra_lib.determine(table).remarks["changed"]) == {""}

    blind = vra_lib.determine(table.drop(columns=RECOMPUTED))
    wrong = (blind.table[RECOMPUTED] != table[RECOMPUTED].fillna(0)).any(axis=1)
    assert wrong.sum() > 20  # the printed values do mislead, and each such row is listed
    assert set(table.index[wrong]) <= set(blind.remarks.index)


@pytest.mark.parametrize("year", [2016, 2021])
def test_a_flag_that_rounding_cannot_explain_is_overturned(year):
    table = publish(year)
    plain = table.index[(table["LEPPCT"] > 5.5) & (table["VACLEP"] > 100)]
    table.loc[plain, "FLAG5"] = 0
    remarks = vra_lib.determine(table).remarks.query("changed != ''")
    assert list(remarks.index) == list(plain) and len(plain) > 20
    assert set(remarks["changed"]) == {"FLAG5 to 1"}
    assert not remarks["undecided"].str.contains("FLAG5").any()


def test_each_file_has_its_own_rounding_and_a_flag_is_evidence_under_other_thresholds():
    row = {"LEVEL": "County", "LANGUAGE": "Hispanic", "VACLEP": 165, "ILLIT": 20, "FLAG_ST": 0}
    row |= {"FLAG10": 0, "FLAG5": 1, "FLAG_EDU": 1, "FLAG_COV": 1}
    rounded = pd.DataFrame([row | {"GEOID": "35059", "LEPPCT": 4.9924, "ILLRAT": 12.1212}])
    exact = pd.DataFrame([row | {"GEOID": "35061", "LEPPCT": 4.99, "ILLRAT": 12.12}])
    assert vra_lib.determine(rounded, exact).remarks[["changed", "undecided"]].to_numpy().tolist() == [
        ["", "rounding leaves FLAG5, FLAG_COV open"],
        ["FLAG5 to 0, FLAG_COV to 0", ""],
    ]
    for options, covered in [({"count": 9000}, 1), ({"percent": 4.995}, 1), ({"percent": 5.2}, 0)]:
        assert vra_lib.determine(rounded, **options).table["FLAG_COV"].item() == covered


def test_the_flag_of_a_withheld_value_is_kept_and_listed(made_up):
    result = vra_lib.determine(made_up.assign(FLAG_EDU=[0, 1, 1, 1, 1, 0, 1]))
    assert list(result.table["FLAG_EDU"]) == [0, 1, 1, 1, 1, 0, 1]
    assert result.remarks.set_index("name")["undecided"]["=Touched"] == "the values are not published"


@pytest.mark.parametrize("name", ["2016_determined", "2021_determined", "2021_not_covered_excerpt"])
def test_no_official_flag_is_overturned(name, real_data):
    remarks = vra_lib.determine(real_data / "determinations" / f"{name}.csv").remarks
    assert (remarks["changed"] == "").all()
    assert ("Union County, New Mexico" in set(remarks["name"])) == name.startswith("2016")


LIST_OF_2016 = """\
LEVEL,GEOID,AIAN,ANRC,ST,CNTY,LANGUAGE,VACLEP,LEPPCT,ILLRAT,FLAG_AI,FLAG_COV
County,35005,0000,00000,35,005,Navajo,,,,1,1
County,35007,0000,00000,35,007,Navajo,,,,1,1
AIAN,0001,0001,00000,00,000,Navajo,81,8.1234,12.3456,1,
"""
LINKS_OF_2016 = """\
LEVEL,ST,CNTY,AIAN,ANRC,LANGUAGE
AIAN/Juris,35,005,0001,00000,Navajo
AIAN/Juris,35,007,0002,00000,Navajo
"""


def test_an_archive_s_list_and_its_file_of_overlaps_are_read_as_one(tmp_path):
    with zipfile.ZipFile(tmp_path / "lists.zip", "w") as archive:
        archive.writestr("determined.csv", LIST_OF_2016)
        archive.writestr("jurisdiction_by_area.csv", LINKS_OF_2016)
    assert list(vra_lib.determine(tmp_path / "lists.zip").table["FLAG_COV"]) == [1, 1, 0, 0, 0]
    # The first county follows its tribal area. The second's has no row, so its flag has to stand.
    stricter = vra_lib.determine(tmp_path / "lists.zip", percent=9)
    assert list(stricter.table["FLAG_COV"]) == [0, 1, 0, 0, 0]
    assert stricter.remarks["undecided"].iloc[-1] == "the tribal area's row is missing"
    with pytest.raises(vra_lib.InputError, match="Give the list of determinations with it"):
        vra_lib.determine(pd.read_csv(StringIO(LINKS_OF_2016)))


def test_percentages_saved_as_fractions_draw_a_warning(made_up):
    assert vra_lib.determine(made_up).warnings == []
    assert "as a fraction" in vra_lib.determine(made_up.replace({"ILLRAT": {"9.9": "0.099"}})).warnings[0]


def test_the_bureau_s_spelling_of_pakistani_is_known(made_up):
    rows = read_published(made_up[1:2].assign(LANGUAGE="Pakastani alone or in combination")).rows
    assert list(group_keys(rows)) == ["pakistani"]


def test_a_published_rows_group_has_the_key_that_a_runs_rows_have():
    labels = ["Chinese (including Taiwanese) alone or in combination", "American Indian (Navajo)", "Klingon"]
    table = pd.DataFrame({"LEVEL": "County", "S203_GEOID": "15003", "LANGUAGE": labels})
    rows = read_published(table.assign(VACLEP=100, LEPPCT=5, ILLRAT=5)).rows
    assert list(rows["lmg"]) == ["chinese", "navajo", "klingon"]
