"""The package's verbs. The command line calls these same functions."""

import shutil
import tempfile
import weakref
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from os import PathLike
from pathlib import Path
from types import ModuleType
from typing import Literal

import pandas as pd

from vra_lib import DEFAULT_SEED
from vra_lib.coverage import comparison
from vra_lib.coverage.published import read_published
from vra_lib.coverage.recompute import Recomputed, recompute
from vra_lib.data.files import Source, write_csv
from vra_lib.data.groups import find_group
from vra_lib.data.survey import FICTIONAL
from vra_lib.data.synthetic import SCALES, make_nation
from vra_lib.data.tabulation.area_covariates import read_area_covariates
from vra_lib.models import joint_likelihood, quadrature
from vra_lib.runs.changes import find_changes
from vra_lib.runs.fit_verb import fit as fit
from vra_lib.runs.input_folders import sort_inputs
from vra_lib.runs.model_files import ModelSource, load_model
from vra_lib.runs.parameters import ParameterSource, load_parameters
from vra_lib.runs.pipeline import Request, make_run
from vra_lib.runs.run_folder import CHANGES, COMPARISON, CONTENTS, MEMO, OPTIONAL, UNFINISHED, Run
from vra_lib.support.arguments import check_choice, check_seed, given, job_count, none_means_absent, split_names
from vra_lib.support.errors import InputError
from vra_lib.support.notices import Notice, sort_out
from vra_lib.support.output import claimed, read_json, staged, write_json
from vra_lib.support.workers import compiling_ahead

_Path = str | PathLike[str]
_MOST_PERIODS = 10


@none_means_absent
def run(
    *inputs: Source,
    out: _Path | None = None,
    method: Literal["official", "calibrated"] = "official",
    model: ModelSource | None = None,
    lmg: str | Sequence[str] = (),
    reports: Literal["none", "default", "all"] = "none",
    params: ParameterSource = None,
    crosswalk: Source | Sequence[Source] = (),
    tables: Source | Sequence[Source] = (),
    county_populations: Source | Sequence[Source] = (),
    boundaries: _Path | None = None,
    area_covariates: Source | None = None,
    strict: bool = False,
    jobs: int | None = None,
    seed: int = DEFAULT_SEED,
) -> Run:
    """Estimate every group in every area, and apply the statute.

    Parameters
    ----------
    inputs
        PUMS person files or person tables, as paths or data frames, with any tables of place names and
        overlaps. A folder gives all the records, crosswalks and published tables in it. Without any input, the
        synthetic nation is used.
    out
        The run folder. Without it, the run is kept in a temporary folder for as long as the result is in use.
    method
        The Census Bureau's of 2021, or ours, which adds intervals and ``p_covered``.
    model
        A function ``NAME(areas, seed)`` of your own, or ``"FILE.py:NAME"``, in place of the method's fitted model.
    lmg
        The groups to estimate; all by default.
    reports
        Which notebooks to execute. The result's ``failed_reports`` names any that failed.
    params
        A YAML file, or a mapping, of changes to the default parameters.
    crosswalk
        Geocorr files, which carry the estimates of PUMAs to counties or MCDs.
    tables
        The Census Bureau's published tables of language and citizenship, for counties or MCDs.
    county_populations
        Tables that show where in a PUMA each group lives.
    boundaries
        A GeoJSON file or shapefile for the maps, in place of the packaged counties.
    area_covariates
        A table of your own covariates by ``geo_id``, for the rules in ``params`` to name.
    strict
        Refuse input that draws a warning, such as filtered records. Otherwise ``info["warnings"]`` lists them.
    jobs
        How many groups or reports to work on at once; by default one for each core.
    """
    from vra_lib.reporting import catalogue  # slow to import, and the other verbs do without

    check_choice("method", method, ["official", "calibrated"])
    check_choice("reports", reports, ["none", "default", "all"])
    check_seed(seed)
    jobs = job_count(jobs)
    wanted = [find_group(name).key for name in split_names(lmg)]
    if reports != "none":
        catalogue.check_group_files(wanted)
    supplied = None if area_covariates is None else read_area_covariates(area_covariates)
    notices: set[Notice] = set()
    parameters = load_parameters(params, area_covariates=supplied.names if supplied else [], notices=notices)
    if method == "calibrated" and parameters.minsamp > 1:
        raise InputError("minsamp belongs to the official method. The calibrated one fits every area.")
    inputs_by_kind = sort_inputs(inputs)
    request = Request(
        sources=inputs_by_kind.records,
        wanted=wanted,
        method=method,
        parameters=parameters,
        seed=seed,
        crosswalks=[*inputs_by_kind.crosswalks, *_sources(crosswalk)],
        county_populations=_sources(county_populations),
        boundaries=next(iter(inputs_by_kind.outlines), None) if boundaries is None else Path(boundaries),
        area_covariates=supplied,
        tables=[*inputs_by_kind.tables, *_sources(tables)],
        notices=[*inputs_by_kind.notices, *sorted(notices)],
        strict=strict,
        model=None if model is None else load_model(model),
    )
    if request.county_populations and not request.crosswalks:
        raise InputError("County populations guide the division of PUMAs among counties, which needs --crosswalk too.")

    folder = Path(tempfile.mkdtemp(prefix="vra-")) if out is None else Path(out)
    try:
        with claimed(folder, "run.json", CONTENTS):
            result = _run_into(folder, request, reports, jobs)
    except BaseException:
        if out is None:
            shutil.rmtree(folder, ignore_errors=True)
        raise
    if out is None:
        weakref.finalize(result, shutil.rmtree, folder, ignore_errors=True)
    return result


def compare(run: Run | _Path, *published: Source | Run) -> pd.DataFrame:
    """Set a run beside the Census Bureau's determinations, in their layout of 2016 or 2021, or beside another run.

    Beside a published list, it returns each pair of place and group that either covers, with its ``outcome`` and
    ``why``. The run folder keeps the table, and its determinations report, if it has one, is executed again to show
    it. The table's ``attrs`` have the ``notices`` and ``warnings`` on the published files.

    Beside another run, it returns each pair whose answer or estimates differ, and writes that to the first run's
    ``changes.csv``, with a memo in ``changes.html``. The table's ``attrs`` have the memo's ``findings``, the
    ``settings`` that differ, and both runs' ``warnings``.
    """
    from vra_lib.reporting import catalogue, site

    if not published:
        raise InputError("Name at least one table in the Census Bureau's layout, or another run.")
    files: list[Source] = []
    for source in published:
        if isinstance(source, Run) or (not isinstance(source, pd.DataFrame) and Path(source).is_dir()):
            if len(published) > 1:
                raise InputError("A run is compared with one other run, or with published tables, and not with both.")
            return _compare_runs(run, source if isinstance(source, Run) else Run(source))
        files.append(source)
    tables = [read_published(table, with_coverage=True) for table in files]
    notices, warnings = sort_out(notice for table in tables for notice in table.notices)
    # A file of jurisdictions by tribal area adds nothing to the list that it comes with.
    tables = [table for table in tables if not table.rows["is_link"].all()] or tables
    with _held(run) as held:
        table = comparison.compare(held.reported, held.places, held.info["groups"], tables, held.law)
        with staged(held.folder) as scratch:
            write_csv(table, scratch / COMPARISON)
        showing = [entry["lmg"] for entry in held.reports.values() if entry["notebook"] == "determinations"]
        site.publish(held, [catalogue.Report("determinations", lmg) for lmg in showing], jobs=1)
    table.attrs = {"notices": notices, "warnings": warnings}
    return table


@none_means_absent
def score(
    *inputs: Source,
    model: ModelSource | Sequence[ModelSource] = (),
    out: _Path | None = None,
    on: Literal["population", "held-out", "synthetic"] | None = None,
    lmg: str | Sequence[str] = (),
    samples: int = 10,
    fraction: float | None = None,
    method: Literal["official", "calibrated"] = "official",
    params: ParameterSource = None,
    area_covariates: Source | None = None,
    jobs: int | None = None,
    seed: int = DEFAULT_SEED,
) -> pd.DataFrame:
    """Score models side by side on repeated samples, each as a paired difference from the first.

    Returns the table of ``scores.csv``. Its ``attrs`` have the ``findings``, ``notices`` and ``warnings``.

    Parameters
    ----------
    inputs
        Person records, as :func:`run` takes them. Without any, the synthetic nation is used.
    model
        One or several of ``official``, ``calibrated``, ``direct``, a model class such as ``dm``, a function of your
        own, or ``"FILE.py:NAME"``. A single one is set beside ``official``, and the default is our two methods.
    out
        A folder for ``scores.csv`` and its page.
    on
        What stands for the truth: the records as a whole ``population``, which is the default if there are any; their
        ``held-out`` households; or the ``synthetic`` nation.
    lmg
        The groups to score; all by default.
    samples
        How many samples to draw. Every model gets the same ones.
    fraction
        The share of the households in a sample, or of the nation that is built: 0.1, or 0.2 for ``held-out``.
    method
        The method in which your own models stand in for the fitted one.
    params, area_covariates, jobs
        As for :func:`run`.
    """
    from vra_lib.reporting import score_page
    from vra_lib.studies import scoring

    check_choice("method", method, ["official", "calibrated"])
    check_seed(seed)
    if samples < 2:
        raise InputError(f"A Monte Carlo error needs 2 samples or more, not {samples}.")
    supplied = None if area_covariates is None else read_area_covariates(area_covariates)
    notices: set[Notice] = set()
    parameters = load_parameters(params, area_covariates=supplied.names if supplied else [], notices=notices)
    models = list(model) if isinstance(model, Sequence) and not isinstance(model, str) else [model]
    inputs_by_kind = sort_inputs(inputs)
    contest = scoring.Contest(
        sources=inputs_by_kind.records,
        design=scoring.choose_design(on, fraction, has_records=bool(inputs)),
        contenders=scoring.choose_contenders(models, method, parameters),
        wanted=[find_group(name).key for name in split_names(lmg)],
        seeds=range(seed, seed + samples),
        parameters=parameters,
        area_covariates=supplied,
        notices=[*inputs_by_kind.notices, *scoring.unused_inputs(inputs_by_kind), *sorted(notices)],
    )
    with ExitStack() as stack:
        if out is not None:
            stack.enter_context(claimed(Path(out), score_page.RECORD, score_page.FILES))
        scorecard = scoring.hold(contest, job_count(jobs))
        if out is not None:
            with staged(Path(out)) as scratch:
                score_page.write(scorecard, scratch)
    table = scorecard.scores
    table.attrs = {key: scorecard.info[key] for key in ("notices", "warnings")}
    table.attrs["findings"] = score_page.findings(scorecard)
    return table


@none_means_absent
def download(
    year: int, span: int, states: str | Sequence[str], *, out: _Path, url: str | None = None, tables: bool = False
) -> list[Path]:
    """Fetch PUMS person files, and return their paths. An interrupted download resumes.

    ``states`` are postal codes, names or FIPS codes, or ``US``. ``url`` names a mirror of the Bureau's ACS folder.
    With ``tables``, the published tables and the makings of a crosswalk come too, and :func:`run` takes the folder.
    """
    from vra_lib.data.records import download as bureau

    return bureau.download(year, span, split_names(states), Path(out), url or bureau.BUREAU, tables=tables)


def place(run: Run | _Path, name: str) -> str:
    """Say in plain words whether a county or town is covered, or close. Misspellings are forgiven.

    If several places fit ``name``, the answer lists them.
    """
    from vra_lib.reporting.places import answer

    return answer(run if isinstance(run, Run) else Run(run), name)


def load(folder: _Path) -> Run:
    """Open a run folder."""
    return Run(folder)


@none_means_absent
def study(
    name: str | PathLike[str], *runs: Run | _Path, lmg: str = "", parameters: Mapping[str, object] | None = None
) -> Path:
    """Execute one notebook for a finished run, add it to the run's site, and return the path of its page.

    ``name`` is one of our studies, or the ``.ipynb`` or ``.py`` file of your own. ``temporal`` takes several runs, one
    a period, and its page goes to the latest. ``parameters`` change those in the notebook's parameters cell and the
    group's file in ``params/lmg``. If the notebook fails there is no page, and the run's ``failed_reports`` gives the
    cause under the path's stem.
    """
    from vra_lib.reporting import catalogue, site, user_notebooks

    name = str(name)
    *earlier, latest = catalogue.runs_for(name, [run if isinstance(run, Run) else Run(run) for run in runs])
    with _held(latest) as held:
        if catalogue.is_notebook_file(name):
            report = user_notebooks.requested_report(held, Path(name), lmg, parameters or {})
        else:
            report = catalogue.requested_report(held, name, lmg, parameters, earlier)
        site.publish(held, [report], jobs=1)
    return held.folder / "reports" / f"{report.name}.html"


@none_means_absent
def determine(
    *tables: Source,
    out: _Path | None = None,
    national_illiteracy: float | None = None,
    percent: float | None = None,
    count: float | None = None,
) -> Recomputed:
    """Recompute the flags of tables in the Census Bureau's layout. Thresholds default to those of 2021."""
    if not tables:
        raise InputError("Name at least one table in the Census Bureau's layout.")
    changes = {"thresholds": given(national_illiteracy=national_illiteracy, percent=percent, count=count)}
    result = recompute([read_published(table) for table in tables], load_parameters(changes, "Options").law)
    if out is not None:
        target = Path(out)
        if target.is_dir():
            raise InputError(f"{target} is a folder, but the output is one file.")
        if any(isinstance(table, str | PathLike) and Path(table).resolve() == target.resolve() for table in tables):
            raise InputError(f"{target} is an input, and its flags would be lost. Write to another file.")
        with staged(target.parent) as scratch:
            write_csv(result.table, scratch / target.name)
    return result


@none_means_absent
def simulate(
    out: _Path, *, scale: Literal["demo", "national"] = "demo", seed: int = DEFAULT_SEED, period: int = 1
) -> list[Path]:
    """Write a sample of the synthetic nation with its truth, and return the files to give to :func:`run`.

    Each ``period`` is the same nation five years on, with a new sample.
    """
    if not 1 <= period <= _MOST_PERIODS:
        raise InputError(f"The period must be from 1 to {_MOST_PERIODS}, not {period}.")
    check_choice("scale", scale, list(SCALES))
    check_seed(seed)
    names = ["persons.parquet", "places.csv", "overlaps.csv", "truth.csv"]
    with claimed(Path(out), "simulation.json", names), staged(Path(out)) as scratch:
        make_nation(SCALES[scale], seed, period).write(scratch, seed)
        record = {"format_version": 1, "scale": scale, "seed": seed, "period": period, "notice": FICTIONAL}
        write_json(record, scratch / "simulation.json")
    return [Path(out) / name for name in names]


def _compare_runs(run: Run | _Path, other: Run) -> pd.DataFrame:
    """Write the table of changes and its memo into ``run``'s folder, and return the table."""
    from vra_lib.reporting import memo, site

    with _held(run) as held:
        changes = find_changes(held, other)
        with staged(held.folder) as scratch:
            write_csv(changes.table, scratch / CHANGES)
            (scratch / MEMO).write_text(memo.memo_page(held, other, changes), encoding="utf-8")
        site.publish(held, [], jobs=1)  # for the front page's link
    table = changes.table
    table.attrs = {
        "findings": memo.findings(changes),
        "settings": [tuple(setting) for setting in changes.settings],
        "warnings": memo.warnings_of(held, other),
    }
    return table


def _run_into(folder: Path, request: Request, reports: str, jobs: int) -> Run:
    """Make a run and its pages, in a folder that is held for it."""
    from vra_lib.reporting import catalogue, site

    was_interrupted = (folder / UNFINISHED).exists()
    with compiling_ahead(*_kernels_to_compile_ahead(request, reports, jobs)):
        if reports != "none":
            site.load_jupyter()  # now, while the other core has work, and not later, when it would wait
        contents = make_run(request, jobs, folder / UNFINISHED)

    # If this same run was stopped while it executed its reports, those that it finished still hold.
    is_same_run = read_json(folder / "run.json").get("fingerprint") == contents.info["fingerprint"]
    obsolete = [] if was_interrupted and is_same_run else [*site.pages_of(folder), *OPTIONAL]
    with staged(folder, obsolete) as scratch:
        contents.write(scratch)
    del contents  # the reports need its memory

    result = Run(folder)
    planned = site.remaining(result, catalogue.planned_reports(result, reports))
    try:
        site.publish(result, planned, jobs, checked=[] if reports == "none" else result.info["groups"])
    except InputError as error:
        raise InputError(f"The estimates were written, but not all their pages. {error}") from None
    shutil.rmtree(folder / UNFINISHED, ignore_errors=True)
    return result


def _kernels_to_compile_ahead(request: Request, reports: str, jobs: int) -> list[ModuleType]:
    """Return the modules whose kernels another core can compile while this one reads the records."""
    if jobs == 1 or (request.model and reports == "none"):
        return []
    modules = [quadrature]
    # A few chosen groups may do without MLN-F. The dossiers never do.
    if reports != "none" or (request.method == "official" and not request.wanted):
        modules.append(joint_likelihood)
    return modules


@contextmanager
def _held(run: Run | _Path) -> Iterator[Run]:
    """Hold a run's folder against other commands, and open it afresh."""
    folder = (run if isinstance(run, Run) else Run(run)).folder
    with claimed(folder):
        yield Run(folder)


def _sources(given: Source | Sequence[Source]) -> list[Source]:
    return [given] if isinstance(given, str | PathLike | pd.DataFrame) else list(given)
