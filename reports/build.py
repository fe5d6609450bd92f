"""Rebuild the example reports. Run with ``make reports``."""

import base64
import os
import re
import shutil
import sys
from contextlib import chdir
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import nbformat

import vra_lib

HERE = Path(__file__).resolve().parent


def build(
    name: str,
    inputs: list[Path],
    groups: list[str],
    studies: dict[str, dict[str, object]],
    *earlier: Path,
    **options: Any,
) -> None:
    """Make one run's site, and keep only what its pages link to. The temporal study also takes ``earlier`` runs."""
    folder = HERE / name
    shutil.rmtree(folder, ignore_errors=True)
    run = vra_lib.run(*inputs, out=folder, lmg=groups, **{"reports": "all", **options})
    for study, parameters in studies.items():
        runs = [*earlier, run] if study == "temporal" else [run]
        page = vra_lib.study(study, *runs, parameters=parameters)
        for given in (Path(str(value)).resolve() for key, value in parameters.items() if key.endswith("_folder")):
            way = os.path.relpath(given, page.parent.resolve())  # which means nothing on another machine
            for path in (page, page.with_suffix(".ipynb"), page.with_name("reports.json")):
                path.write_text(path.read_text("utf-8").replace(way, given.name), "utf-8")
    if run.failed_reports:
        sys.exit(f"Failed: {run.failed_reports}")
    shutil.rmtree(folder / "tabulation")
    (folder / "draws.parquet").unlink()


def build_pums(pums: Path) -> None:
    """Make the site of the 2018 files, and the README's figure."""
    studies: dict[str, dict[str, object]] = {
        "model-classes": {"nuts": True},
        "variance-functions": {"pums_folder": str(pums)},
    }
    build("pums-2018", sorted(pums.glob("*.zip")), ["hispanic", "filipino", "navajo"], studies)
    save_figure(HERE / "pums-2018" / "reports" / "group-report-hispanic.ipynb", HERE / "hispanic-2018.png")


def build_counties(data: Path) -> None:
    """Make the site of the nation's counties, from published tables."""
    with chdir(data):  # so that the pages name these files without the way to them
        build(
            "counties",
            sorted(Path("pums2024").glob("*.parquet")),
            ["hispanic"],
            {
                "counties-from-tables": {"lists_folder": "determinations"},
                "new-models": {"pums_folder": "pums2024", "samples": 6},
            },
            reports="none",
            crosswalk="crosswalks/geocorr2022_puma_county_2020.csv",
            tables=["tables/c16001_county_2015-2019.csv", "counties/cvap_county_2015-2019.csv"],
        )
    # The nation's unrounded estimates are too large to keep. The workbook and determinations.csv have the results.
    (HERE / "counties" / "estimates.csv").unlink()
    front = HERE / "counties" / "index.html"
    front.write_text(re.sub(r'.*<li><a href="estimates.csv">.*\n', "", front.read_text("utf-8")), "utf-8")


def build_synthetic() -> None:
    """Make the site of the synthetic nation's third period, with every study."""
    studies: dict[str, dict[str, object]] = {"validation": {"samples": 5}}
    studies |= {"temporal": {}, "synthetic-error": {}, "sampling-for-the-count": {}}
    # Beside the site, because the temporal page shows the way to the earlier runs.
    with TemporaryDirectory(prefix="earlier-", dir=HERE) as scratch:
        nation, earlier = Path(scratch, "nation"), [Path(scratch, f"period-{period}") for period in (1, 2)]
        for period, folder in enumerate(earlier, 1):
            vra_lib.run(*vra_lib.simulate(nation, period=period), out=folder, lmg="vietnamese")
        build("synthetic", vra_lib.simulate(nation, period=3), ["vietnamese", "navajo", "yupik"], studies, *earlier)


def save_figure(notebook: Path, target: Path) -> None:
    """Save a dossier's figure of the places near the thresholds."""
    outputs = [output for cell in nbformat.read(notebook, 4).cells for output in cell.get("outputs", [])]
    found = next(output for output in outputs if "against the three thresholds" in str(output.get("metadata")))
    target.write_bytes(base64.b64decode(found.data["image/png"]))


def main(pums: str, *sites: str) -> None:
    """Build the ``sites`` that are named, or all. The other real data are sought beside the folder ``pums``."""
    if not list(Path(pums).glob("*.zip")):
        sys.exit("Name a folder of PUMS person zips: make reports PUMS=FOLDER")
    folder = Path(pums).resolve()
    builders = {
        "pums-2018": partial(build_pums, folder),
        "counties": partial(build_counties, folder.parent),
        "synthetic": build_synthetic,
    }
    for site in sites or builders:
        builders[site]()


if __name__ == "__main__":
    main(*sys.argv[1:])
