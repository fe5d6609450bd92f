"""What every page does, on one that is built to be awkward: long, wide, and full of code."""

import re

import nbformat
import pandas as pd
import pytest
from nbformat import v4

import vra_lib
from tests.helpers import person_frame, pums_frame
from tests.reporting.browser import in_browser, printed
from vra_lib.data.records.period import PART_OF_FIVE_YEARS
from vra_lib.reporting import display
from vra_lib.reporting.figures import canvas
from vra_lib.reporting.pages import notebook_page

ROWS, COLUMNS = 150, 24


@pytest.fixture(scope="module")
def run():
    return vra_lib.run(pums_frame(), lmg="navajo")


@pytest.fixture(scope="module")
def page(run, tmp_path_factory):
    outputs = []

    def keep(data, metadata=None, raw=True):
        outputs.append(v4.new_output("display_data", data, metadata=metadata or {}))

    long = pd.DataFrame({"place": [f"Place{row:03}" for row in range(ROWS)], "page": "other.html"})
    wide = pd.DataFrame([{f"c{column}": 1_000_000 + column for column in range(COLUMNS)}])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(display, "display", keep)
        patch.setattr(canvas, "display", keep)
        display.callout("care", "**Read with care.** {why}", why="<b>" + "x" * 80)
        display.table(long, {"place": "Jurisdiction"}, "Long", links={"place": "page"})
        display.table(wide, {name: (name, display.COUNT) for name in wide}, "Wide")
        with canvas.drawing("A line.") as (ax,):
            ax.plot([0, 1])
    terms = " + ".join(["a_i"] * 40)
    cells = [
        v4.new_markdown_cell(f"# Does it fit?\n\nIn a line, ${terms}$.\n\n$$\n{terms} = 98765\n$$"),
        v4.new_code_cell("folded_away = 1", outputs=outputs),
        v4.new_code_cell("in_the_open = 2", metadata={"tags": ["worked"]}),
    ]
    path = tmp_path_factory.mktemp("page") / "page.html"
    path.write_text(notebook_page(nbformat.NotebookNode(cells=cells), run, "page", ""), "utf-8")
    return path


def test_a_printed_page_is_whole(page):
    sheets = printed(page)
    text = "".join(sheets)
    assert re.findall(r"Place(\d+)", text) == [f"{row:03}" for row in range(ROWS)]
    assert re.findall(r"1,000,0(\d\d)", text) == [f"{column:02}" for column in range(COLUMNS)]
    with_rows = [sheet for sheet in sheets if "Place" in sheet]
    assert len(with_rows) > 1 and all("Jurisdiction" in sheet for sheet in with_rows)
    assert "98765" in text and "fifth grade" in " ".join(text.split())
    assert "in_the_open" in text and "folded_away" not in text and "Code" not in text


def test_on_a_phone_tables_and_figures_scroll_and_the_page_does_not(page):
    seen = in_browser(
        page,
        """const frame = [...document.querySelectorAll(".scroll")].at(-1), image = document.querySelector("img");
        frame.scrollLeft = 500;
        const whole = image.width; image.click();
        return {page: document.documentElement.scrollWidth, scrolled: frame.scrollLeft, figure: [whole, image.width],
                first: frame.querySelector("td").getBoundingClientRect().left,
                worked: document.querySelector(".worked").innerText.trim(),
                verdict: document.querySelector(".verdict.care").innerText.slice(0, 20)};""",
        width=390,
    )
    assert 0 < seen.pop("first") < 20
    expected = {"page": 390, "scrolled": 500, "figure": [390, 800], "worked": "in_the_open = 2"}
    assert seen == expected | {"verdict": "Read with care. <b>x"}


def test_a_tables_links_lead_only_to_pages():
    rows = pd.DataFrame({"name": ["<a>", "b", "c"], "to": ['reports/"a".html', None, "javascript:go()"]})
    html = display.table_html(rows, {"name": "Name"}, "Rows", limit=9, empty="", links={"name": "to"}, file_name="grid")
    cells = ['<a href="reports/&#34;a&#34;.html">&lt;a&gt;</a>', "b", "c"]
    assert re.findall("<td>(.*?)</td>", html) == cells and 'download="grid.csv"' in html


@pytest.mark.parametrize(
    ("info", "phrase"),
    [
        ({"years": [2018, 2018]}, "the 2018 1-year ACS public microdata (PUMS) of New Mexico"),
        ({"years": [2015, 2019]}, "the 2015\N{EN DASH}2019 5-year ACS public microdata (PUMS) of New Mexico"),
        ({"years": [2019, 2019], "notice_codes": [PART_OF_FIVE_YEARS]}, "the 2019 5-year ACS"),
        ({"years": []}, "whose years the files do not show"),
        ({"years": [2020, 2021], "public": False}, "the 2020\N{EN DASH}2021 person records supplied for New Mexico"),
        ({"years": [2015, 2019], "fictional": True}, "a simulated 2015\N{EN DASH}2019 survey of 1 fictional state"),
    ],
)
def test_the_data_source_is_named_with_its_years(run, monkeypatch, info, phrase):
    monkeypatch.setattr(run, "info", run.info | info)
    assert phrase in display.data_source(run)


def test_the_banner_names_the_data_and_explains_the_terms(capsys):
    people = person_frame((2, {"groups": "thai"}), (2, {"state": "04"}), (2, {"state": "11"}))
    display.banner(vra_lib.run(people))
    shown = capsys.readouterr().out
    assert "2 states and the District of Columbia" in shown and "did not finish fifth grade" in shown
