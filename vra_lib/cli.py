"""The ``vra`` command: argument parsing, and printing what the verbs return."""

import json
import os
import shlex
import subprocess
import sys
import traceback
from collections import Counter
from collections.abc import Iterable, Mapping
from io import TextIOWrapper
from pathlib import Path
from typing import Annotated, Any, Literal
from warnings import filterwarnings

import typer
from typer.core import TyperCommand

import vra_lib
from vra_lib import DEFAULT_SEED, DISTRIBUTION, InputError
from vra_lib.support.progress import log_shown, printable
from vra_lib.support.workers import collect_seldom

app = typer.Typer(
    help="Estimate which places must offer election materials in which languages, under Section 203.",
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)

#: The exit statuses other than 0. The last is the shell's own for Ctrl-C.
_REPORT_FAILED, _REFUSED, _BROKE_DOWN, _STOPPED = 1, 2, 3, 130
#: What the same command does after Ctrl-C, where it need not start afresh.
_RESUMING = {
    "run": "resume: the groups and reports that were finished are kept",
    "download": "resume: the files that were finished are kept",
}


class _Command(TyperCommand):
    """A command that does not let a flag's second value replace its first in silence."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        given = Counter(word.partition("=")[0] for word in args)
        flags = (each.opts[0] for each in self.params if not each.multiple and not getattr(each, "is_flag", True))
        ctx.meta["warnings"] = [
            f"{flag} was given {given[flag]} times, and takes one value. Only the last counts."
            for flag in flags
            if given[flag] > 1
        ]
        return super().parse_args(ctx, args)

    def invoke(self, ctx: Any) -> None:
        if ctx.meta["warnings"] and ctx.params.get("strict"):
            raise InputError(f"--strict refuses input that draws a warning. {' '.join(ctx.meta['warnings'])}")
        try:
            super().invoke(ctx)
        except KeyboardInterrupt:
            _notify([f"Give the same command again to {_RESUMING.get(str(self.name), 'start afresh')}."], "Stopped")
            raise typer.Exit(_STOPPED) from None
        _notify(ctx.meta["warnings"], "Warning")


command = app.command(cls=_Command)

Folder = Annotated[Path, typer.Option("--out", metavar="DIR", help="The folder to write to.")]
RunFolder = Annotated[Path, typer.Argument(metavar="RUN_DIR", help="A folder that 'vra run' wrote.")]
Seed = Annotated[int, typer.Option(metavar="N", help="The seed for random numbers.")]
Covariates = Annotated[list[str] | None, typer.Option(metavar="A,B", help="This stage's covariates. Repeatable.")]
Threshold = float | None


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        _show(f"{DISTRIBUTION} {version(DISTRIBUTION)}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    pass


@command
def run(
    out: Folder,
    files: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="[FILE or FOLDER]...",
            help="PUMS person files, person tables, or a folder of downloads; none for the synthetic nation.",
        ),
    ] = None,
    method: Annotated[
        Literal["official", "calibrated"], typer.Option(help="The Census Bureau's 2021 method, or ours.")
    ] = "official",
    lmg: Annotated[list[str] | None, typer.Option(metavar="NAME", help="Estimate only this group. Repeatable.")] = None,
    reports: Annotated[
        Literal["none", "default", "all"], typer.Option(help="Reports for no group, a handful, or all.")
    ] = "default",
    params: Annotated[Path | None, typer.Option(metavar="FILE", help="YAML changes to thresholds or rules.")] = None,
    crosswalk: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="Geocorr's PUMAs to counties or MCDs. Repeatable.")
    ] = None,
    tables: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="A published table of counties or MCDs. Repeatable.")
    ] = None,
    county_populations: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="Where each group lives, by county. Repeatable.")
    ] = None,
    boundaries: Annotated[Path | None, typer.Option(metavar="FILE", help="GeoJSON or a shapefile, for maps.")] = None,
    area_covariates: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Your own covariates by geo_id, for rules to name.")
    ] = None,
    strict: Annotated[bool, typer.Option("--strict", help="Refuse input that draws a warning.")] = False,
    jobs: Annotated[int | None, typer.Option(metavar="N", help="Workers; one for each core by default.")] = None,
    seed: Seed = DEFAULT_SEED,
) -> None:
    """Turn person records into estimates, determinations and reports."""
    result = vra_lib.run(
        *files or (),
        out=out,
        method=method,
        lmg=lmg or (),
        reports=reports,
        params=params,
        crosswalk=crosswalk or (),
        tables=tables or (),
        county_populations=county_populations or (),
        boundaries=boundaries,
        area_covariates=area_covariates,
        strict=strict,
        jobs=jobs,
        seed=seed,
    )
    _notify(_folded(result.info))
    covered = result.determinations.query("FLAG_COV == 1 and LEVEL != 'State'")
    _show(f"Estimated {len(result.info['groups'])} group(s), in {len(result.reported):,} pairs of area and group.")
    _show(f"Covered: {covered['S203_GEOID'].nunique():,} area(s), in {len(covered):,} pair(s) with a language.")
    _show(f"Open {out / 'index.html'}")
    _finish(result.info["warnings"], result.failed_reports)


@command
def fit(
    table: Annotated[
        Path,
        typer.Argument(metavar="TABLE", help="Columns area, n, vot, cit, lep, ill, or one stage's; and covariates."),
    ],
    out: Folder,
    model: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="mln-d (the default), mln-f, dm, or dm-nested, dm-dirichlet, dm-2016."),
    ] = None,
    bayes: Annotated[bool, typer.Option("--bayes", help="Sample the posterior of mln-f.")] = False,
    cit: Covariates = None,
    lep: Covariates = None,
    ill: Covariates = None,
    successes: Annotated[str | None, typer.Option(metavar="COL", help="Fit a single stage to these counts.")] = None,
    trials: Annotated[str | None, typer.Option(metavar="COL", help="The single stage's trials.")] = None,
    covariates: Annotated[
        list[str] | None, typer.Option(metavar="A,B", help="The single stage's covariates. Repeatable.")
    ] = None,
    categorical: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="A covariate whose numbers are categories. Repeatable.")
    ] = None,
    sampler: Annotated[
        Literal["importance", "nuts"] | None, typer.Option(help="For --bayes.  [default: importance]")
    ] = None,
    prior: Annotated[
        Literal["half-cauchy", "exponential"] | None, typer.Option(help="On each sd.  [default: half-cauchy]")
    ] = None,
    seed: Seed = DEFAULT_SEED,
) -> None:
    """Fit one model to a table of areas."""
    summary = vra_lib.fit(
        table,
        out=out,
        model=model,
        bayes=bayes,
        cit=",".join(cit or ()),
        lep=",".join(lep or ()),
        ill=",".join(ill or ()),
        successes=successes,
        trials=trials,
        covariates=",".join(covariates or ()),
        categorical=",".join(categorical or ()),
        sampler=sampler,
        prior=prior,
        seed=seed,
    ).summary
    _notify(summary["notices"])
    if summary["converged"]:
        _show(f"Fitted {summary['model']} to {summary['areas']:,} area(s): {summary['status']}.")
    else:
        _show(f"Could not fit what was asked for: {_in_words(summary['requested'])}.")
        _show(f"Fitted in its place, to {summary['areas']:,} area(s): {_in_words(summary)}.")
    _show(f"The log-likelihood is {summary['loglik']:.3f}. Results are in {out}")
    _finish(summary["warnings"])


@command
def determine(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Tables in the Census Bureau's layout.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The CSV file to write.")],
    national_illiteracy: Annotated[Threshold, typer.Option(help="In percent.  [default: 1.31]")] = None,
    percent: Annotated[Threshold, typer.Option(help="The percentage trigger.  [default: 5]")] = None,
    count: Annotated[Threshold, typer.Option(help="The count trigger.  [default: 10000]")] = None,
) -> None:
    """Recompute the flags in the Census Bureau's published files."""
    result = vra_lib.determine(*files, out=out, national_illiteracy=national_illiteracy, percent=percent, count=count)
    _notify(result.notices)
    for row in result.remarks.itertuples():
        remarks = [f"changed {row.changed}"] * bool(row.changed) + [f"undecided: {row.undecided}"] * bool(row.undecided)
        _show(f"{Path(row.file).name}, row {row.row}: {row.name}, {row.language}: {'; '.join(remarks)}")
    changed, undecided = (result.remarks[column] != "" for column in ("changed", "undecided"))
    _show(
        f"Wrote {len(result.table):,} rows to {out}. The published values cannot decide {undecided.sum():,}. "
        f"Flags changed in {(changed & undecided).sum():,} of those, and in {(changed & ~undecided).sum():,} others."
    )
    _finish(result.warnings)


@command
def compare(
    run_dir: RunFolder,
    published: Annotated[list[Path], typer.Argument(metavar="PUBLISHED_FILE...", help="The list of 2016 or 2021.")],
) -> None:
    """Set a run beside the Census Bureau's determinations: found, missed, extra, and why."""
    table = vra_lib.compare(run_dir, *published)
    _notify(table.attrs["notices"])
    for row in table[table["outcome"].isin(["missed", "extra"])].itertuples():
        _show(f"{row.outcome:<6} {row.geo_name}, {row.lmg}: {row.why}")
    for why, count in table.loc[table["outcome"] == "not compared", "why"].value_counts().items():
        _show(f"Not compared: {count:,} pair(s), because {why}.")
    found, missed, extra = ((table["outcome"] == outcome).sum() for outcome in ("found", "missed", "extra"))
    _show(f"Found {found:,}, missed {missed:,}, extra {extra:,}. The table is {run_dir / 'comparison.csv'}")
    _finish([*table.attrs["warnings"], *vra_lib.load(run_dir).info["warnings"]], _failure(run_dir, "determinations"))


@command
def download(
    year: Annotated[int, typer.Option(metavar="YYYY", help="The sample's last year.")],
    state: Annotated[list[str], typer.Option(metavar="NM ...", help="One state or several, or US for the nation.")],
    out: Folder,
    more: Annotated[list[str] | None, typer.Argument(metavar="[STATE]...", hidden=True)] = None,
    span: Annotated[int, typer.Option(metavar="1|5", help="The years in the sample.")] = 5,
    url: Annotated[str | None, typer.Option(metavar="ADDRESS", help="A mirror of the Bureau's ACS folder.")] = None,
    tables: Annotated[bool, typer.Option("--tables", help="Also fetch what counties and towns need.")] = False,
) -> None:
    """Fetch public microdata (PUMS) person files from the Census Bureau."""
    files = vra_lib.download(year, span, ",".join([*state, *(more or ())]), out=out, url=url, tables=tables)
    inputs = _quoted([out] if tables else files)
    _show(f"Downloaded and checked {len(files)} file(s). To estimate:", f"  vra run {inputs} --out DIR")


@command
def place(
    run_dir: RunFolder,
    name: Annotated[list[str], typer.Argument(metavar="NAME", help="A county or town, such as 'Hall County, GA'.")],
) -> None:
    """Say in plain words whether a county or town is covered, or close."""
    _show(*vra_lib.place(run_dir, " ".join(name)).split("\n"))
    _finish(vra_lib.load(run_dir).info["warnings"])


@command
def study(
    name: Annotated[
        str,
        typer.Argument(
            metavar="NAME",
            help="determinations, data-preparation, model-classes, minsamp, covariate-screening, independence, "
            "variances, variance-functions, validation, temporal, synthetic-error, sampling-for-the-count, "
            "counties-from-tables or group-report.",
        ),
    ],
    run_dirs: Annotated[
        list[Path], typer.Argument(metavar="RUN_DIR...", help="A run's folder; for temporal, one for each period.")
    ],
    lmg: Annotated[str, typer.Option(metavar="NAME", help="The group; by default all, or a well-sampled one.")] = "",
    settings: Annotated[
        list[str] | None, typer.Option("--set", metavar="NAME=VALUE", help="Change a parameter. Repeatable.")
    ] = None,
) -> None:
    """Execute one notebook for a finished run, and add it to the run's site."""
    changes = list(map(_parse_setting, settings or ()))
    page = vra_lib.study(name, *run_dirs, lmg=lmg, parameters=dict(changes))
    run_dir = next(folder for folder in run_dirs if folder.absolute() == page.parents[1])
    if not (failure := _failure(run_dir, page.stem)):
        _show(f"Open {run_dir / 'reports' / page.name}")
    repeated = [key for key, count in Counter(key for key, _ in changes).items() if count > 1]
    warnings = [f"--set {key} was given more than once. Only the last counts." for key in repeated]
    _finish([*warnings, *(each for folder in run_dirs for each in vra_lib.load(folder).info["warnings"])], failure)


@command
def simulate(
    out: Folder,
    scale: Annotated[Literal["demo", "national"], typer.Option(help="A fifth of a nation, or a whole one.")] = "demo",
    seed: Seed = DEFAULT_SEED,
    period: Annotated[int, typer.Option(metavar="N", help="Each is the same nation, five years on.")] = 1,
) -> None:
    """Write person records from a fictional nation, with its true counts."""
    files = vra_lib.simulate(out, scale=scale, seed=seed, period=period)
    _show("Wrote a fictional nation. To estimate it:", f"  vra run {_quoted(files)} --out DIR")


def _in_words(fit: Mapping[str, Any]) -> str:
    stages = (f"{stage}: {', '.join(names) or 'no covariates'}" for stage, names in fit["covariates"].items())
    return f"{fit['model']} ({'; '.join(stages)})"


def _folded(info: Mapping[str, Any]) -> list[str]:
    """Return a run's notices, with one line for those that nearly every run has."""
    standing = info["standing_notices"]
    if len(standing) < 2:
        return info["notices"]
    limits = "Public microdata show PUMAs and only some groups, and no counties or tribal areas. " * info["public"]
    line = f"{limits}index.html and run.json have the {len(standing)} usual notes on such a run."
    return [line, *(notice for notice in info["notices"] if notice not in standing)]


def _failure(run_dir: Path, report: str) -> dict[str, str]:
    return {name: cause for name, cause in vra_lib.load(run_dir).failed_reports.items() if name == report}


def _finish(warnings: Iterable[str], failures: Mapping[str, str] | None = None) -> None:
    """End a command's output with any reports that failed, and then any warnings."""
    _notify((f"{name}: {cause}" for name, cause in (failures or {}).items()), "Report failed")
    _notify(dict.fromkeys(warnings), "Warning")
    if failures:
        raise typer.Exit(_REPORT_FAILED)


def _quoted(paths: Iterable[Path]) -> str:
    return (subprocess.list2cmdline if os.name == "nt" else shlex.join)(list(map(str, paths)))


def _parse_setting(text: str) -> tuple[str, object]:
    name, equals, value = text.partition("=")
    if not equals:
        raise InputError(f"--set takes NAME=VALUE, not '{text}'.")
    try:
        return name.strip(), json.loads(value.lower())
    except (ValueError, RecursionError):
        return name.strip(), value


def _show(*lines: str) -> None:
    for line in lines:
        print(printable(line))


def _notify(messages: Iterable[str], label: str = "Note") -> None:
    sys.stdout.flush()  # so that the two streams keep their order in one log
    for message in messages:
        # A message's own further lines are indented. Any other line break came from somebody's file.
        lines = f"{label}: {message}".split("\n  ")
        print(*map(printable, lines), sep="\n  ", file=sys.stderr)


def main() -> None:
    """Run the command. A refusal is one plain message. Only a fault in this program shows a traceback."""
    if isinstance(sys.stdout, TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a console may lack a letter of some place's name
    collect_seldom()
    # When a run stops early, joblib advises its programmer about the tasks that were left.
    filterwarnings("ignore", r"\d+ tasks ", UserWarning, "joblib")
    # jsonschema would spend seconds building this package's grammars, for a format that notebooks do not use.
    sys.modules.setdefault("rfc3987_syntax", None)  # type: ignore[arg-type]
    try:
        with log_shown():
            app(prog_name="vra")
    except InputError as error:
        _notify([str(error)], "Error")
        sys.exit(_REFUSED)
    except MemoryError:
        _notify(["There is not enough memory. Close other programs, or give a run fewer --jobs or groups."], "Error")
        sys.exit(_BROKE_DOWN)
    except OSError as error:
        _notify([f"The system could not read or write what the command needs ({error})."], "Error")
        sys.exit(_BROKE_DOWN)
    except Exception:
        # Python's own status would be 1, which here means that the estimates were written.
        print(*map(printable, traceback.format_exc().splitlines()), sep="\n", file=sys.stderr)
        sys.exit(_BROKE_DOWN)
