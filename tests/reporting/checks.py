"""What must hold of every site."""

import re
from html import unescape

import nbformat

from vra_lib.reporting.display import preface


def check_reports(run, older=()):
    """Every notebook ran without a warning or a clash of labels, and every page stands alone and says what it must.

    `older` names the pages that an earlier release wrote.
    """
    assert run.failed_reports == {}
    for path in run.folder.glob("reports/*.ipynb"):
        outputs = [output for cell in nbformat.read(path, 4).cells for output in cell.get("outputs", [])]
        assert [output for output in outputs if output.output_type in ("stream", "error")] == []
        assert [fault for output in outputs for fault in output.get("metadata", {}).get("label_faults", [])] == [], path
        assert str(run.folder) not in path.read_text(encoding="utf-8")
    pages = list(run.folder.rglob("*.html"))
    assert len(pages) == len(run.reports) + 2  # and the front page, and that of places
    for page in pages:
        html = re.sub(r'"data:[^"]*"', '""', page.read_text(encoding="utf-8"))
        assert ("These places and people are fictional" in html) == run.info["fictional"]
        prose = re.sub(r"<(details|style|pre).*?</\1>", "", html, flags=re.S)
        assert not re.search(r'\bnan\b|alt="A figure"', prose), page
        if page.stem not in older:
            before, its_preface, _ = unescape(prose.partition("<body>")[2]).partition(preface(run))
            assert its_preface and not re.search("illitera|\N{PLUS-MINUS SIGN}", before, re.I), page
        for link in re.findall(r'(?:href|src)="([^"#]+)', html):
            assert (page.parent / link).is_file(), link
