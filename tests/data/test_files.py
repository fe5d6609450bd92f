import gzip
import io
import zipfile
from unittest.mock import Mock

import pandas as pd
import pyreadstat
import pytest
from isal import isal_zlib

from tests.helpers import REFERENCE
from vra_lib import InputError
from vra_lib.data.files import delimited, open_table, read_own_csv, write_csv

CLEAN = 'area,size,share\nDoña Ana,1234,0.5\n"Lee, East",7,12.25\n'
SAVED_AS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "windows-1252": CLEAN.encode("cp1252"),
    "windows lines": CLEAN.replace("\n", "\r\n").encode(),
    "old mac lines": CLEAN.replace("\n", "\r").encode(),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "semicolons": "area;size;share\nDoña Ana;1.234;0,5\nLee, East;7;12,25\n".encode(),
    "tabs": "area\tsize\tshare\nDoña Ana\t1234\t0.5\nLee, East\t7\t12.25".encode(),
    "title and blanks": ("My table\n\n" + CLEAN.replace("0.5\n", "0.5\n,,\n  \n") + "\n\n").encode(),
    "loose header": CLEAN.replace("area,size,share", " AREA , Size,Share ").encode(),
    "spaces": CLEAN.replace(",1234,", ", 1234 , ").encode(),
    "thousands": CLEAN.replace("1234", '"1,234.0"').encode(),
    "spare cells": CLEAN.replace("0.5\n", "0.5,,\n").encode(),
}


def read(path):
    batch = open_table(path, {"area", "size", "share"}).whole()
    return batch.text("area"), list(batch.numbers("size")), list(batch.numbers("share"))


@pytest.mark.parametrize("form", SAVED_AS)
def test_a_file_as_people_save_it_reads_as_the_clean_one(form, tmp_path):
    (tmp_path / "t.csv").write_bytes(SAVED_AS[form])
    assert read(tmp_path / "t.csv") == (["Doña Ana", "Lee, East"], [1234, 7], [0.5, 12.25])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "t.csv is empty"),
        (b"area,size,share\n", "has a header but no rows"),
        (b"Title\narea,size,share\na,1,2\n\nb,many,2\n", "row 5, column size: 'many' is not a number"),
        (b"area,size,share\na,,2\n", "row 2, column size: a blank stands where a number is required"),
        (b"area,size,share\na,inf,2\n", "'inf' is not a finite number"),
        (b"area,size,share\na,1,2\nb,1", "row 3: 2 cell.s., but the header has 3"),
        (b"area,size,share\na,1,2,5\n", "row 2: 4 cell"),
        (b"area;size;share\na;1.234;2\n", "could have a decimal mark or a thousands separator"),
        (b"area,size,SIZE,share\na,1,2,3\n", "more than one column named size"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text table"),
        (b"2018201801000000010000123000350010010000\n", "fixed width"),
        (b"<!DOCTYPE html><title>Error</title>", "is a web page"),
        (b"PAR1 and no more", "truncated, damaged or unreadable"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-12], "truncated or damaged archive"),
    ],
)
def test_a_bad_file_is_refused_with_its_place_and_cause(content, message, tmp_path):
    (tmp_path / "t.csv").write_bytes(content)
    with pytest.raises(InputError, match=message):
        read(tmp_path / "t.csv")


def test_a_zip_damaged_in_the_middle_is_refused(tmp_path):
    with zipfile.ZipFile(tmp_path / "t.zip", "w") as archive:
        archive.writestr("t.csv", CLEAN)
    (tmp_path / "t.zip").write_bytes((tmp_path / "t.zip").read_bytes().replace(b"1234", b"1235"))
    with pytest.raises(InputError, match="damaged archive"):
        read(tmp_path / "t.zip")


@pytest.mark.parametrize("name", ["t.csv.zip", "t.csv.gz"])
def test_packed_text_of_many_chunks_is_read_whole_and_refused_wherever_it_is_damaged(tmp_path, monkeypatch, name):
    monkeypatch.setattr(delimited, "_CHUNK_BYTES", 50_000)
    pd.DataFrame({"area": range(40_000), "size": 7}).to_csv(tmp_path / name, index=False)
    assert list(open_table(tmp_path / name, {"area", "size"}).whole().numbers("area")) == list(range(40_000))
    packed = (tmp_path / name).read_bytes()
    for position in range(60, len(packed) - 200, len(packed) // 8):
        (tmp_path / name).write_bytes(packed[:position] + b"\xff" * 40 + packed[position + 40 :])
        with pytest.raises(InputError, match=name):
            open_table(tmp_path / name, {"area", "size"}).whole()


def test_a_zip_is_inflated_by_isal_and_is_still_read_if_zipfile_changes_within(tmp_path, monkeypatch):
    with zipfile.ZipFile(tmp_path / "t.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("t.csv", CLEAN)
    expected = (["Doña Ana", "Lee, East"], [1234, 7], [0.5, 12.25])
    inflate = Mock(wraps=isal_zlib.decompressobj)
    monkeypatch.setattr(isal_zlib, "decompressobj", inflate)
    assert read(tmp_path / "t.zip") == expected and inflate.called

    class OtherInside(io.BytesIO):
        _decompressor = "of a kind that ISA-L does not imitate"

    for stream in (io.BytesIO, OtherInside):
        inflate.reset_mock()
        monkeypatch.setattr(zipfile.ZipFile, "open", lambda *_, stream=stream: stream(CLEAN.encode()))
        assert read(tmp_path / "t.zip") == expected and not inflate.called


def test_rows_and_their_numbers_survive_chunk_boundaries(tmp_path, monkeypatch):
    monkeypatch.setattr(delimited, "_CHUNK_BYTES", 64)
    frame = pd.DataFrame({"area": [f"Ñ{n}\nsecond line" for n in range(200)], "size": range(200)})
    frame.to_csv(tmp_path / "t.csv", index=False, encoding="utf-16")
    table = open_table(tmp_path / "t.csv", {"area", "size"})
    assert max(map(len, table.batches(["area"]))) < 10
    batch = table.whole()
    assert batch.text("area") == list(frame["area"])
    assert list(batch.rows) == list(range(2, 202))


def test_text_that_a_spreadsheet_would_run_is_guarded_and_reads_back(tmp_path):
    names = ["=SUM(A1)", "+1+1", "@x", "-2", "'=quoted", "NA", "007", ""]
    write_csv(pd.DataFrame({"name": names, "value": -1.5}), tmp_path / "t.csv")
    lines = (tmp_path / "t.csv").read_text().splitlines()
    assert lines[1:5] == ["'=SUM(A1),-1.5", "'+1+1,-1.5", "'@x,-1.5", "-2,-1.5"]
    assert list(read_own_csv(tmp_path / "t.csv", ["name"])["name"]) == names


def test_a_guessed_encoding_is_announced_and_spares_the_rest_of_the_text(tmp_path):
    (tmp_path / "t.csv").write_bytes("area,size\nDoña,1\n".encode() + "Peña,2\n".encode("cp1252"))
    table = open_table(tmp_path / "t.csv", {"area"})
    assert table.whole().text("area") == ["Doña", "Peña"]
    (notice,) = table.notices
    assert notice.code == "not-utf-8" and "read as Windows-1252" in notice


def test_workbooks_json_sas_and_stata_read_as_the_clean_file(tmp_path):
    frame = pd.read_csv(io.StringIO(CLEAN))
    with pd.ExcelWriter(tmp_path / "t.xlsx", engine="xlsxwriter") as book:
        pd.DataFrame({"Read me": ["Made by hand"]}).to_excel(book, sheet_name="Notes")
        frame.to_excel(book, sheet_name="Data", startrow=2, startcol=1, index=False)
    frame.to_json(tmp_path / "t.json", orient="records")
    frame.to_stata(tmp_path / "old.dta", version=114)
    frame.to_stata(tmp_path / "new.dta.gz", version=118)
    pyreadstat.write_xport(frame, tmp_path / "t.xpt")
    with zipfile.ZipFile(tmp_path / "sas.zip", "w") as archive:
        archive.writestr("t.sas7bdat", gzip.decompress((REFERENCE / "small.sas7bdat.gz").read_bytes()))
    for path in list(tmp_path.iterdir()):
        assert read(path) == (["Doña Ana", "Lee, East"], [1234, 7], [0.5, 12.25]), path
        path.write_bytes(path.read_bytes()[: min(400, path.stat().st_size // 2)])
        with pytest.raises(InputError, match=r"truncated|cut short"):
            read(path)


def test_a_workbooks_rows_keep_their_numbers(tmp_path):
    frame = pd.DataFrame({"area": ["a", "b"], "size": [1, "many"], "share": 2})
    frame.to_excel(tmp_path / "t.xlsx", sheet_name="Data", startrow=2, index=False, engine="xlsxwriter")
    with pytest.raises(InputError, match=r"t.xlsx \(sheet Data\), row 5, column size"):
        read(tmp_path / "t.xlsx")


def test_a_stata_file_is_read_in_chunks(tmp_path, monkeypatch):
    monkeypatch.setattr("vra_lib.data.files.statistical._CHUNK_ROWS", 10)
    pd.DataFrame({"size": range(30)}).to_stata(tmp_path / "t.dta")
    assert list(open_table(tmp_path / "t.dta", {"size"}).whole().numbers("size")) == list(range(30))


@pytest.mark.parametrize(
    ("limit", "content"),
    [
        ("table.MAX_ROWS", CLEAN + "a,1,2\n" * 99),
        ("delimited.MAX_ROW_BYTES", CLEAN + "a" * 999),
        ("delimited.MAX_ROW_BYTES", CLEAN + "a" * 101 + ",1,2\nb,1,2\n"),
        ("documents.MAX_BYTES", '[["area", "size", "share"]' + ', ["a", 1, 2]' * 99 + "]"),
    ],
)
@pytest.mark.parametrize("chunk", [64, 4096])
def test_a_file_beyond_a_limit_is_refused(limit, content, chunk, tmp_path, monkeypatch):
    monkeypatch.setattr(f"vra_lib.data.files.{limit}", 100)
    monkeypatch.setattr(delimited, "_CHUNK_BYTES", chunk)
    (tmp_path / "t.csv").write_text(content, encoding="utf-8")
    with pytest.raises(InputError, match="than the limit of"):
        read(tmp_path / "t.csv")


def test_an_archive_s_documentation_is_passed_over_and_anything_else_is_named(tmp_path):
    with zipfile.ZipFile(tmp_path / "t.zip", "w") as archive:
        archive.writestr("ACSDT5Y2024.B03002-Data.csv", "GEO_ID,size\n35001,4\n")
        archive.writestr("ACSDT5Y2024.B03002-Column-Metadata.csv", "Column Name,Label\nGEO_ID,Geography\n")
        archive.writestr("ACSDT5Y2024.B03002-Table-Notes.txt", "Notes\n")
    table = open_table(tmp_path / "t.zip", {"geo_id"})
    assert (table.headings, table.notices) == (["GEO_ID", "size"], set())
    with zipfile.ZipFile(tmp_path / "t.zip", "a") as archive:
        archive.writestr("more.csv.gz", gzip.compress(b"GEO_ID,size\n35003,5\n"))
        archive.writestr("codes.csv", "code,label\n1,one\n")
    assert "were not read: codes.csv, more.csv.gz" in open_table(tmp_path / "t.zip", {"geo_id"}).notices.pop()
