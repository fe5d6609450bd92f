"""Runs with published tables, from the download to the printed sheet."""

import io
import threading
from copy import copy
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import shapefile

import vra_lib
from tests.localities import real_rows, world
from tests.localities.real_rows import zipped
from tests.reporting.browser import chromium, in_browser
from vra_lib import InputError
from vra_lib.data.geography.tracts import read_crosswalks
from vra_lib.data.records import download
from vra_lib.reporting import catalogue
from vra_lib.reporting.place_names import find_places
from vra_lib.studies.dossier.variants import AS_RUN, compare_variants


def counties(run, lmg="hispanic"):
    return run.estimates.query("geo_type == 'county' and lmg == @lmg").set_index("geo_id")


def error(rows, truth):
    return np.log(rows["lep"] / truth).abs().median()


@pytest.fixture(scope="module")
def linked():
    tables = [world.table("C16001"), world.cvap()]
    return vra_lib.run(world.records(), tables=tables, crosswalk=world.tracts(), method="calibrated", jobs=1)


@pytest.fixture(scope="module")
def unlinked():
    return vra_lib.run(world.records(), tables=world.table("C16001"), method="calibrated", jobs=1)


def test_tables_find_the_counties_that_shares_of_pumas_miss(linked):
    shares = vra_lib.run(world.records(), crosswalk=world.tracts(), method="calibrated", lmg="hispanic")
    rows, truth = counties(linked), world.truth()
    assert error(rows, truth) < 0.12 < 0.4 < error(counties(shares), truth)
    assert truth.between(rows["lep_low"], rows["lep_high"]).sum() >= 10
    assert rows["base"].tolist() == world.count("AGEP >= 18 and CIT < 5").tolist()
    assert rows["cit"].tolist() == world.count("HISP > 1 and AGEP >= 18 and CIT < 5").tolist()
    assert counties(linked, "chinese").query("covered == 1").index.tolist() == ["35005"]
    assert counties(linked, "chinese").loc["35005", "lep"] == pytest.approx(
        world.truth("RAC2P == 43")["35005"], rel=0.2
    )


def test_other_groups_are_allocated_or_said_to_be_absent(linked, unlinked):
    assert set(counties(linked, "navajo")["model"]) == {"calibrated"}
    assert any("(Navajo). They are divided among places" in notice for notice in linked.info["notices"])
    assert counties(unlinked, "navajo").empty
    assert any("(Navajo). They have no estimates" in notice for notice in unlinked.info["notices"])
    assert "1 could not be estimated for any county" in " ".join(vra_lib.place(unlinked, "hall").split())


def test_the_bureaus_layout_stays_nested_and_has_the_tables_total(linked, unlinked):
    for run in (linked, unlinked):
        rows = run.determinations.query("LEVEL == 'County'")
        assert (rows[["POP", "VAPOP", "VACIT", "VACLEP", "ILLIT"]].diff(axis=1).fillna(0) <= 0).all(axis=None)
        assert rows.query("LANCOUNT == 1")["VACIT"].tolist() == pytest.approx(counties(run)["base"].tolist(), abs=0.51)


def test_b16008_counts_for_most_and_the_official_method_gets_intervals_too(unlinked):
    run = vra_lib.run(world.records(), tables=world.table("C16001", "B16008", "B05003I"), lmg="hispanic")
    rows, rough = counties(run), counties(unlinked)
    assert error(rows, world.truth()) < 0.04 < error(rough, world.truth())
    assert rows["note"].str.contains("from B16008").all()
    assert (rows["lep_high"] / rows["lep_low"] < rough["lep_high"] / rough["lep_low"]).all()
    assert ((rows["p_covered"] > 0.5) == (rows["covered"] == 1)).all()
    assert run.estimates[["lep_low", "p_covered"]].notna().all(axis=None)


def test_towns_take_their_countys_pumas_and_zero_is_not_certainty():
    records, tracts = world.records().assign(ST="09"), [own.assign(STATEFP="09") for own in world.tracts()]
    halves = world.table("C16001_00[15]").head(1).drop(columns="NAME").loc[[0, 0]]
    halves = halves.assign(GEO_ID=["0900111111", "0900122222"], C16001_001E=halves["C16001_001E"] // 2)
    run = vra_lib.run(records, tables=halves.assign(C16001_005E=[9000, 0]), crosswalk=tracts, method="calibrated")
    towns = run.estimates.query("geo_type == 'mcd' and lmg == 'hispanic'")
    assert towns[["geo_id", "covered"]].to_numpy().tolist() == [["0911111", 1], ["0922222", 0]]
    assert 0 < towns["lep"].iloc[1] < 10 < towns["lep_high"].iloc[1]
    assert run.allocation.converted["linked"].all() and "09001" not in set(run.estimates["geo_id"])
    assert run.allocation.shares.groupby(["lmg", "puma"])["share"].sum().to_numpy() == pytest.approx(1)


@pytest.mark.parametrize("name", ["linked", "unlinked"])
def test_the_dossiers_variants_keep_the_tables_counts(name, request):
    run = request.getfixturevalue(name)
    tabulation = run.tabulation("hispanic")
    grid = compare_variants(run, tabulation.group_tables("hispanic"), tabulation).grid.query("geo_type == 'county'")
    assert grid["agree"].all()
    assert grid.loc[grid[AS_RUN] == 1, "geo_id"].tolist() == counties(run).query("covered == 1").index.tolist() != []


@pytest.mark.parametrize(
    ("tables", "options", "message"),
    [
        (lambda: world.table("C16001_005"), {}, "no place's total population"),
        (lambda: world.table("C16001"), {"lmg": "navajo"}, "count none of this run's groups"),
        (lambda: world.table("C16001").head(1).assign(GEO_ID="13139"), {}, "Their places are in Georgia"),
        (lambda: world.table("C16001"), {"crosswalk": world.tracts()[0]}, "only together with tracts' populations"),
    ],
)
def test_inputs_that_cannot_give_an_answer_are_refused(tables, options, message):
    with pytest.raises(InputError, match=message):
        vra_lib.run(world.records(), tables=tables(), **options)


def test_the_real_tract_file_links_the_same_counties_and_pumas_as_geocorr(real_data):
    relation = real_data / "crosswalks" / "2020_Census_Tract_to_2020_PUMA.txt"
    people = pd.read_csv(relation, dtype=str).drop(columns="PUMA5CE").assign(POPULATION=1)
    geocorr, built = read_crosswalks([real_data / "crosswalks" / "geocorr2022_puma_county_2020.csv", relation, people])
    assert built.census == 2020
    pairs = [set(walk.links["county"] + walk.links["puma"]) for walk in (geocorr, built)]
    assert len(pairs[0] ^ pairs[1]) < 10 < 4000 < len(pairs[0])


def bureau_files():
    """Return what the Bureau's server holds for 2023, by path."""
    records = world.records().assign(SERIALNO=lambda own: "2023" + own["SERIALNO"].str[4:]).drop(columns="RAC2P")
    acs, geo, parts = "/programs-surveys/acs", "/geo/docs", {kind: io.BytesIO() for kind in ("shp", "shx", "dbf")}
    files = {f"{acs}/data/pums/2023/1-Year/csv_pnm.zip": zipped({"psam_p35.csv": records.to_csv(index=False)})}
    for name in ("C16001", "B16004", "B16008", "B16005I", "B05003I"):
        table = world.table(name).drop(columns="NAME")
        others = ["0100000US", "0400000US35", "1400000US35001000100", "620L600US50A-1", "860Z200US35001"]
        table = pd.concat([table, table.head(len(others)).assign(GEO_ID=others)])
        table.columns = table.columns.str.replace(r"_(\d+)([EM])", r"_\2\1", regex=True)
        path = f"{acs}/summary_file/2023/table-based-SF/data/5YRData/acsdt5y2023-{name.lower()}.dat"
        files[path] = table.to_csv(sep="|", index=False).encode()
    cvap = {"County.csv": world.cvap(), "Tract.csv": world.cvap().assign(geoid="1400000US35001000100")}
    path = "/programs-surveys/decennial/rdo/datasets/2023/2023-cvap/CVAP_2019-2023_ACS_csv_files.zip"
    files[path] = zipped({name: own.to_csv(index=False) for name, own in cvap.items()})
    relation, people = (own.to_csv(index=False).encode("utf-8-sig") for own in world.tracts())
    files[f"{geo}/maps-data/data/rel2020/2020_Census_Tract_to_2020_PUMA.txt"] = relation
    files[f"{geo}/reference/cenpop2020/tract/CenPop2020_Mean_TR.txt"] = people
    with shapefile.Writer(**parts) as writer:
        writer.field("GEOID", "C")
        writer.poly([[(-107, 34), (-107, 35), (-106, 35), (-107, 34)]])
        writer.record("35001")
    outlines = zipped({f"cb.{kind}": data.getvalue() for kind, data in parts.items()})
    return files | {"/geo/tiger/GENZ2023/shp/cb_2023_us_county_20m.zip": outlines}


@pytest.fixture
def bureau(monkeypatch):
    monkeypatch.setattr(download, "_PAUSES", (0,))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    state = SimpleNamespace(files=bureau_files(), refused="nothing")

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            if state.refused in self.path or self.path not in state.files:
                return self.send_error(403 if state.refused in self.path else 404)
            self.send_response(200)
            self.end_headers()
            self.wfile.write(state.files[self.path])

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as running:
        threading.Thread(target=running.serve_forever, args=[0.01], daemon=True).start()
        state.root = f"http://127.0.0.1:{running.server_port}"
        state.url = f"{state.root}/programs-surveys/acs"
        yield state
        running.shutdown()


def test_two_commands_lead_to_an_answer(bureau, vra, tmp_path):
    data, out = tmp_path / "census", tmp_path / "my-run"
    assert (
        vra("download", "--year", 2023, "--span", 1, "--state", "NM", "--tables", "--out", data, "--url", bureau.url)[0]
        == 0
    )
    (data / "notes.txt").write_text("Ask the board in May.")
    assert vra("run", data, "--method", "calibrated", "--reports", "none", "--out", out)[0] == 0
    run = vra_lib.load(out)
    assert error(counties(run), world.truth()) < 0.1
    assert run.allocation.converted["linked"].all() and run.outlines["geo_id"].tolist() == ["35001"]
    assert (run.info["years"], run.info["table_years"]) == ([2023, 2023], [2019, 2023])
    assert all(any(text in notice for notice in run.info["notices"]) for text in ("notes.txt", "records are of 2023"))
    status, printed, _ = vra("place", out, "dona", "ana", "nm")
    assert status == 0 and f"limited English: {counties(run).loc['35001', 'lep']:,.0f}, likely" in printed


def test_the_three_commands_work_on_real_rows_of_every_kind_of_area(real_data, bureau, vra, tmp_path):
    data, out, bureau.files = tmp_path / "census", tmp_path / "my-run", real_rows.bureau_files(real_data)
    status, _, said = vra(
        "download", "--year", 2024, "--span", 1, "--state", "NM", "--tables", "--out", data, "--url", bureau.url
    )
    assert status == 2 and "9 of the 10 files are whole" in said  # the outlines are missing, and are not needed
    assert vra("run", data, "--method", "calibrated", "--reports", "none", "--out", out)[0] == 0
    run = vra_lib.load(out)
    # Of the other four tables there are real rows only for other kinds of area, or other states.
    assert [said.partition(" was not used")[0][-10:] for said in run.info["warnings"]] == [
        "05003i.dat",
        "16005i.dat",
        "b16008.dat",
        "b16004.dat",
    ]
    assert len(counties(run)) == 33 and counties(run)["note"].str.contains("C16001").all()
    status, printed, _ = vra("place", out, "Dona Ana County, NM")
    assert status == 0 and "covered for Hispanic" in printed
    assert counties(run).loc["35013", "lep"] == pytest.approx(13_739, rel=0.2)  # the estimate from the records of 2018


def test_a_refusal_lists_what_to_fetch_by_hand_and_those_files_are_then_accepted(bureau, tmp_path):
    bureau.refused = "b16008"
    with pytest.raises(InputError, match="answered 403") as refusal:
        vra_lib.download(2023, 1, "NM", out=tmp_path, url=bureau.url, tables=True)
    paths = [line.strip().removeprefix(bureau.root) for line in str(refusal.value).splitlines()[1:]]
    assert paths and set(paths) == set(list(bureau.files)[3:])
    for path in paths:
        (tmp_path / path.rpartition("/")[2]).write_bytes(bureau.files[path])
    assert len(vra_lib.download(2023, 1, "NM", out=tmp_path, url=bureau.url, tables=True)) == len(bureau.files)


@pytest.mark.parametrize(
    "body", [b"<html>Request rejected</html>", b"GEO_ID|C16001_E001|C16001_M001\n0500000US35001|4"]
)
def test_a_page_or_a_cut_table_is_not_kept(body, bureau, tmp_path):
    bureau.files[list(bureau.files)[1]] = body
    with pytest.raises(InputError, match="not a whole table"):
        vra_lib.download(2023, 1, "NM", out=tmp_path, url=bureau.url, tables=True)
    assert not list(tmp_path.glob("*.dat*"))


AREAS = pd.DataFrame(
    [
        ("state", "13", "Georgia"),
        ("county", "13139", "Hall County, Georgia"),
        ("county", "31079", "Hall County, Nebraska"),
        ("county", "24005", "Baltimore County, Maryland"),
        ("county", "24510", "Baltimore city, Maryland"),
        ("county", "29189", "St. Louis County, Missouri"),
        ("county", "35013", "Doña Ana County, New Mexico"),
        ("mcd", "0937000", "Hartford town, Hartford County, Connecticut"),
        ("mcd", "0982590", "West Hartford town, Hartford County, Connecticut"),
    ],
    columns=["geo_type", "geo_id", "geo_name"],
).assign(state=lambda areas: areas["geo_id"].str[:2])


@pytest.mark.parametrize(
    ("typed", "codes", "exact"),
    [
        ("Hall County, GA", ["13139"], True),
        ("hall", ["13139", "31079"], True),
        ("Hal Co., Gorgia", ["13139"], False),
        ("Hall Cuonty, Nebraska", ["31079"], True),
        ("saint louis mo", ["29189"], True),
        ("DONA ANA", ["35013"], True),
        ("Baltimore city", ["24510"], True),
        ("Baltimore, MD", ["24005", "24510"], True),
        ("Town of Hartford, CT", ["0937000"], True),
        ("937000", ["0937000"], True),
        ("Georgia", ["13"], True),
    ],
)
def test_a_name_is_found_however_it_is_typed(typed, codes, exact):
    found, as_typed = find_places(AREAS, typed)
    assert (found["geo_id"].tolist(), as_typed) == (codes, exact)


@pytest.mark.parametrize(
    ("typed", "message"), [("Hall, TX", "no place in Texas"), ("Zzyzx", "no place like"), ("", "like")]
)
def test_a_place_that_the_run_lacks_is_not_taken_for_another(typed, message):
    with pytest.raises(InputError, match=message):
        find_places(AREAS, typed)


def test_a_search_leads_to_a_sheet_that_prints_on_one_page(linked, tmp_path):
    search = "query.value = 'hall'; query.dispatchEvent(new Event('input')); return matches.querySelector('a').hash;"
    address = in_browser(linked.folder / "index.html", search)
    assert address == "#county-35005"
    page = (linked.folder / "place.html").read_text("utf-8")
    crowd = "<script>const own = sheets['county-35005']; own[4] = Array(14).fill(own[4][0]); showSheet();</script>"
    (tmp_path / "crowded.html").write_text(page + crowd, "utf-8")
    chromium(tmp_path, f"--print-to-pdf={tmp_path}/sheet.pdf", (tmp_path / "crowded.html").as_uri() + address)
    assert (tmp_path / "sheet.pdf").read_bytes().count(b"/Type /Page\n") == 1
    text = in_browser(
        linked.folder / "place.html", f"location.hash = '{address}'; showSheet(); return sheet.innerText;"
    )
    assert "covered for Chinese" in text and f"{counties(linked, 'chinese').loc['35005', 'lep']:,.0f}" in text


def test_only_a_run_with_tables_gets_their_study(linked):
    assert catalogue.TABLES_REPORT in {report.notebook for report in catalogue.planned_reports(linked, "default")}
    with pytest.raises(InputError, match="runs without --tables"):
        catalogue.runs_for("temporal", [linked, linked])
    plain = copy(linked)
    plain.info = linked.info | {"extras": ["counties", "shares"]}
    with pytest.raises(InputError, match="needs a run that had published tables"):
        catalogue.requested_report(plain, catalogue.TABLES_REPORT)
