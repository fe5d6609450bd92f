"""Outside a notebook, a page is text."""

import subprocess
import sys

import pandas as pd

from vra_lib.reporting import plain_text
from vra_lib.workbench import COUNT, page

ROWS = pd.DataFrame({"stage": ["cit", "lep"], "place": ["A <b> & co", "B"], "count": [-1234.5, None]})
COLUMNS = {"stage": "Stage", "place": "Place", "count": ("People", COUNT)}


def test_a_script_prints_whole_sentences_and_lists(capsys):
    page.say("**Here** $k$ is {k:.1f}. {rest}", k=0.25, rest="word " * 100 + "<end>")
    page.bullets(["One.", "Two \x1b[2J."])
    page.findings([("It fits.", "By far.")])
    sentence, bullets, finding, _ = capsys.readouterr().out.split("\n\n")
    assert " ".join(sentence.split()) == "Here k is 0.2. " + "word " * 100 + "<end>"
    assert max(map(len, sentence.splitlines())) <= 100
    assert bullets == "- One.\n- Two  [2J."
    assert finding == "It fits. By far."


def test_a_script_prints_tables_in_columns(capsys):
    page.table(ROWS, COLUMNS, "Counts")
    page.table(ROWS[:0], COLUMNS, "Others", empty="There are none.")
    assert capsys.readouterr().out.splitlines() == [
        "Counts.",
        "Stage            Place       People",
        "---------------  ----------  ------",
        "Citizen          A <b> & co  -1,234",
        "Limited-English  B                \N{EN DASH}",
        "",
        "Others. There are none.",
        "",
    ]


def test_a_script_prints_a_listing_as_it_is_and_a_line_for_a_figure(capsys):
    page.listing("rules:\n  - name: a\n", "yaml")
    with page.drawing("A rising line.") as (ax,):
        ax.plot([0, 1])
    assert capsys.readouterr().out == "rules:\n  - name: a\n\n[Figure: A rising line.]\n\n"


def test_a_kernel_gets_html(monkeypatch, capsys):
    shown = []
    monkeypatch.setattr(plain_text, "in_notebook", lambda: True)
    monkeypatch.setattr("IPython.display.display", lambda content, **_: shown.append(content["text/html"]))
    page.table(ROWS, COLUMNS, "Counts")
    assert "<td>A &lt;b&gt; &amp; co</td>" in shown[0] and capsys.readouterr().out == ""


def test_a_script_that_is_too_thin_ends_quietly_whatever_the_terminal_can_show():
    script = (
        "import sys; sys.stdout.reconfigure(encoding='ascii'); from vra_lib.reporting.display import stop_if_thin\n"
        "stop_if_thin('It has 1\\N{EN DASH}4 areas.'); print('went on')"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert done.stdout == "This group's sample is too thin for this study. It has 1?4 areas.\n\n" and not done.stderr
