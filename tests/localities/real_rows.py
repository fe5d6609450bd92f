"""The files of `vra download --year 2024 --span 1 --state NM --tables`, filled with the Bureau's real rows.

The rows at hand are of several years, so this is a test of reading, and its estimates are of no one period. The rows of
tracts and districts have real codes and invented counts, and so have the tracts' populations.
"""

import io
import zipfile

import pandas as pd

ACS, GEO = "/programs-surveys/acs", "/geo/docs"
TABLES = f"{ACS}/summary_file/2024/table-based-SF/data/5YRData/acsdt5y2024-"


def zipped(files):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as packed:
        for name, data in files.items():
            packed.writestr(name, data)
    return content.getvalue()


def summary_file(data, name, others):
    """Stack every real table of one name, for whatever kind of area, and rows with the `others` codes."""
    paths = [*data.glob(f"t*/{name.lower()}_*201[35]-201[79].csv"), *data.glob(f"tables/states_2018/*_{name}_DATA.csv")]
    tables = [pd.read_csv(path, dtype=str).rename(columns={"GEO.id": "GEO_ID"}) for path in paths]
    rows = pd.concat([*tables, pd.DataFrame({"GEO_ID": others, f"{name}_001E": "8000"})]).query("GEO_ID != 'Id'")
    rows = rows.filter(regex=r"^GEO_ID$|_\d{3}[EM]$").sort_values("GEO_ID")
    rows.columns = rows.columns.str.replace(r"_(\d+)([EM])", r"_\2\1", regex=True)
    return rows.to_csv(sep="|", index=False).encode()


def cvap_member(path):
    wide = pd.read_csv(path, dtype=str)
    level = "0500000US" if len(wide["GEOID"][0]) == 5 else "0600000US"
    places = pd.DataFrame({"geoname": wide["geoname"], "geoid": level + wide["GEOID"]})
    lines = {"Total": "", "Asian Alone": "_asian", "Hispanic or Latino": "_hisp"}
    rows = (
        places.assign(lntitle=title, cvap_est=wide[f"cvap{end}"], cvap_moe=wide[f"cvap_moe{end}"])
        for title, end in lines.items()
    )
    return pd.concat(rows).to_csv(index=False).encode("latin-1")


def bureau_files(data):
    """Return each file by its path on the server. There are no outlines."""
    records = pd.read_parquet(data / "pums2024" / "p_35.parquet")
    files = {f"{ACS}/data/pums/2024/1-Year/csv_pnm.zip": zipped({"psam_p35.csv": records.to_csv(index=False)})}
    with zipfile.ZipFile(data / "counties" / "cvap_2015-2019_other_members.zip") as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    members |= {"County.csv": cvap_member(data / "counties" / "cvap_county_2019-2023.csv")}
    members |= {"MCD.csv": cvap_member(data / "counties" / "cvap_mcd_2019-2023.csv")}
    files["/programs-surveys/decennial/rdo/datasets/2024/2024-cvap/CVAP_2020-2024_ACS_csv_files.zip"] = zipped(members)

    relation = data / "crosswalks" / "2020_Census_Tract_to_2020_PUMA.txt"
    tracts = pd.read_csv(relation, dtype=str)
    others = pd.read_csv(io.BytesIO(members["SLDUC.csv"]), encoding="latin-1")["geoid"].unique().tolist()
    others += pd.read_csv(data / "tables" / "acsdt5y2020-b16001.dat", sep="|")["GEO_ID"].tolist()
    others += ("1400000US" + tracts["STATEFP"] + tracts["COUNTYFP"] + tracts["TRACTCE"]).tolist()
    for name in ("C16001", "B16004", "B16008", "B16005I", "B05003I"):
        files[f"{TABLES}{name.lower()}.dat"] = summary_file(data, name, others)
    files[f"{GEO}/maps-data/data/rel2020/{relation.name}"] = relation.read_bytes()
    people = tracts.drop(columns="PUMA5CE").assign(POPULATION=3500)
    files[f"{GEO}/reference/cenpop2020/tract/CenPop2020_Mean_TR.txt"] = people.to_csv(index=False).encode("utf-8-sig")
    return files
