"""The executed lessons, and the book. Set ``VRA_SCREENSHOTS`` to a folder to keep a picture of every page."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest
from playwright.sync_api import sync_playwright

from reports.lessons import refresh, relink
from tests.reporting.browser import FLAGS

ROOT = Path(__file__).parents[1]
LESSON = """\
# %% [markdown]
# # A lesson
#
# See [the study](../study.ipynb), [the manual](../../docs/page.md#a-part) and [this lesson](01_first.ipynb).

# %%
import secrets
from IPython.display import display
from shared import picture

display(picture, metadata={"image/png": {"alt": "A red line"}})
picture.clear()
print(secrets.token_hex())  # tells one execution from another

# %% [markdown] tags=["solution", "hide-cell"]
# The answer is $x^2$.

# %% tags=["solution", "hide-cell"]
print(6 * 7)
"""
FILES = {
    "notebooks/course/01_first.py": LESSON,
    "notebooks/course/shared.py": "import matplotlib.pyplot as plt\npicture = plt.plot([1], 'red')[0].figure\n",
    "notebooks/course/01_first.ipynb": "{}",
    "notebooks/study.ipynb": "{}",
    "notebooks/README.md": "# Course\n\n[Lesson](course/01_first.ipynb)\n",
    "reports/synthetic/reports/study-navajo.html": "An executed study",
    "docs/index.md": "# Book\n\n## Part\n\n| |\n|---|\n| [Course](../notebooks/README.md) |\n| [Page](page.md) |\n",
    "docs/page.md": "# Page\n\n## A part\n",
}
SOURCE, COPY = "notebooks/course/01_first.py", "reports/course/01_first.ipynb"
#: Runs in a page once its formulas are drawn, and returns what is wrong with it.
FAULTS = r"""() => {
    for (const fold of document.querySelectorAll("article details")) fold.open = true;
    const all = (selector) => [...document.querySelectorAll(selector)];
    const prose = document.querySelector("[role=main]").cloneNode(true);
    for (const part of prose.querySelectorAll("pre, code, script, style, mjx-container")) part.remove();
    // The theme's headings reach 8 px into the article's margin.
    const spills = (node) => node.scrollWidth > node.clientWidth + (node.matches("article") ? 8 : 0);
    return [
        ...all("html, article").filter(spills).map((node) => `${node.tagName} is ${node.scrollWidth} px wide`),
        ...all("img").filter((image) => !image.naturalWidth || !image.alt).map((image) => `image ${image.src}`),
        ...all("merror, mtext[mathcolor=red]").map((error) => `bad formula: ${error.textContent}`),
        ...(prose.textContent.match(/.{0,20}(\\[a-zA-Z(\[]|\$\$|\$(?!\d)\S).{0,20}/g) ?? []).map((x) => `TeX: ${x}`),
    ];
}"""


def build(root, out):
    options = ["--quiet", "--fail-on-warning", "--conf-dir", ROOT / "docs/book", "--doctree-dir", out / "doctrees"]
    command = [sys.executable, "-m", "sphinx", *options, root, out / "book"]
    return subprocess.run(command, capture_output=True, encoding="utf-8")


def edit(path, old, new):
    assert old in path.read_text("utf-8")
    path.write_text(path.read_text("utf-8").replace(old, new), "utf-8")


def outputs(root):
    return [cell.outputs for cell in nbformat.read(root / COPY, 4).cells if cell.cell_type == "code"]


@pytest.fixture(scope="module")
def executed_once(tmp_path_factory):
    root = tmp_path_factory.mktemp("repository")
    for name, text in FILES.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text, "utf-8")
    assert refresh(root) == []
    return root


@pytest.fixture
def small(executed_once, tmp_path):
    """A repository of one executed lesson and one page."""
    return shutil.copytree(executed_once, tmp_path / "repository")


def test_only_real_relative_links_move():
    text = "[a](x.md#part) [b](https://example.org/x) [c](#here) `f[0](y)` $E[z](w)$ [d][e]\n\n[e]: v.md"
    assert relink(text, "../{}".format) == text.replace("x.md", "../x.md").replace("v.md", "../v.md")


@pytest.mark.notebooks
def test_a_copy_has_links_for_its_own_place_and_nothing_of_this_machine(small, executed_once):
    text = (small / COPY).read_text("utf-8")
    for link in ("../../notebooks/study.ipynb", "../../docs/page.md#a-part", "01_first.ipynb"):
        assert f"]({link})" in text
    assert not [trace for trace in (str(executed_once), "papermill", "iopub") if trace in text]
    assert refresh(small, check=True) == []


@pytest.mark.notebooks
def test_new_prose_makes_a_copy_stale_but_is_not_executed(small):
    before = outputs(small)
    edit(small / SOURCE, "The answer is", "The result is")
    assert "01_first.ipynb is missing or out of date. Run `make course`." in refresh(small, check=True)[0]
    assert refresh(small) == refresh(small, check=True) == []
    assert "The result is" in (small / COPY).read_text("utf-8")
    assert outputs(small) == before


@pytest.mark.parametrize("change", [(SOURCE, "6 * 7", "6 * 8"), ("notebooks/course/shared.py", "red", "blue")])
@pytest.mark.notebooks
def test_new_code_is_executed(small, change):
    before = outputs(small)
    edit(small / change[0], *change[1:])
    assert refresh(small, check=True)
    assert refresh(small) == []
    assert outputs(small) != before


@pytest.mark.parametrize(
    ("code", "cause"),
    [
        ("1 / 0", "ZeroDivisionError"),
        ("__import__('warnings').warn('careful')", "it warned"),
        ("__import__('os').getcwd()", "a path of this machine"),
    ],
)
@pytest.mark.notebooks
def test_a_lesson_that_fails_is_named_and_keeps_its_old_copy(small, code, cause):
    before = outputs(small)
    edit(small / SOURCE, "6 * 7", code)
    (problem,) = refresh(small)
    assert problem.startswith("01_first failed") and cause in problem
    assert outputs(small) == before


@pytest.mark.notebooks
def test_the_copy_of_a_removed_lesson_goes_too(small):
    (small / SOURCE).unlink()
    assert refresh(small, check=True)
    assert refresh(small) == [] and not (small / COPY).exists()


@pytest.mark.notebooks
def test_a_lesson_becomes_a_page_with_one_fold_for_a_solution(small, tmp_path):
    built = build(small, tmp_path)
    assert built.returncode == 0, built.stderr
    page = (tmp_path / "book/reports/course/01_first.html").read_text("utf-8")
    (fold,) = [part.partition("</details>")[0] for part in page.split("<details")[1:]]
    assert "The answer is" in fold and ">42" in fold
    assert 'alt="A red line"' in page and 'href="../../docs/page.html#a-part"' in page
    assert 'href="../synthetic/reports/study-navajo.html"' in page
    assert (tmp_path / "book/reports/synthetic/reports/study-navajo.html").is_file()


@pytest.mark.notebooks
def test_broken_links_and_undescribed_figures_fail_the_build(small, tmp_path):
    broken = ["gone.md", "../params/gone.yaml", "index.md#no-such-part", "#nor-this", "../notebooks/README"]
    edit(small / "docs/page.md", "## A part", "## A part\n\n" + " ".join(f"[link]({link})" for link in broken))
    edit(small / COPY, "A red line", "")
    (small / "docs/unlisted.md").write_text("# Not in the contents\n", "utf-8")
    built = build(small, tmp_path)
    assert built.returncode != 0
    for named in [*(link.split("#")[-1] for link in broken), "no alt text", "unlisted.md"]:
        assert named in built.stderr


@pytest.fixture(scope="module")
def browser():
    program = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
    if not program:
        pytest.skip("Chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=FLAGS)


@pytest.fixture(scope="module")
def book(browser, tmp_path_factory):
    out = tmp_path_factory.mktemp("build")
    assert refresh(ROOT, check=True) == []
    built = build(ROOT, out)
    assert built.returncode == 0, built.stderr
    return out / "book"


def faults_of(tab, page):
    """Open a page at a phone's width and a desktop's, and list what is wrong with it or with what it asks for."""
    faults = []
    tab.on("request", lambda asked: asked.url.startswith(("file:", "data:")) or faults.append(f"asks {asked.url}"))
    tab.on("requestfailed", lambda asked: faults.append(f"lacks {asked.url}"))
    tab.on("pageerror", lambda error: faults.append(f"script: {error}"))
    tab.goto(page.as_uri())
    tab.evaluate("async () => { await window.MathJax?.startup?.promise; await document.fonts.ready; }")
    for width in (390, 1200):
        tab.set_viewport_size({"width": width, "height": 800})
        faults += [f"at {width} px, {fault}" for fault in tab.evaluate(FAULTS)]
        if folder := os.environ.get("VRA_SCREENSHOTS"):
            name = f"{page.parent.name}-{page.stem}-{width}.png"
            tab.screenshot(path=Path(folder, name), full_page=True, animations="disabled")
    tab.close()
    return faults


@pytest.mark.notebooks
def test_every_page_reads_offline_on_a_phone_and_a_desktop(browser, book):
    patterns = ["*.html", "*/README.html", "docs/**/*.html", "reports/course/*.html"]
    pages = {page for pattern in patterns for page in book.glob(pattern)} - {book / "index.html"}
    assert len(pages) > len([*ROOT.glob("docs/*.md"), *ROOT.glob("notebooks/course/*.ipynb")])
    context = browser.new_context()
    faults = {str(page.relative_to(book)): faults_of(context.new_page(), page) for page in sorted(pages)}
    assert not {page: found for page, found in faults.items() if found}


@pytest.mark.notebooks
def test_the_page_check_sees_each_kind_of_fault(browser, tmp_path, monkeypatch):
    monkeypatch.delenv("VRA_SCREENSHOTS", raising=False)
    page = tmp_path / "page.html"
    page.write_text(r'<article role="main"><p style="width: 500px">\(x\)</p><img src="gone.png" alt="x"></article>')
    found = " ".join(faults_of(browser.new_page(), page))
    assert all(fault in found for fault in ("at 390 px, HTML is", "TeX: ", "image file:", "lacks file:"))


@pytest.mark.notebooks
def test_search_works_offline(browser, book):
    tab = browser.new_page()
    tab.goto((book / "index.html").as_uri())
    tab.get_by_role("textbox", name="Search").fill("quadrature")
    tab.keyboard.press("Enter")
    tab.locator("#search-results a[href^='docs/method.html']").first.click()
    assert tab.locator("h1").inner_text().startswith("Method")
