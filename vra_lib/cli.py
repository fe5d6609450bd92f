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
from vra_lib.models.registry import DEFAULT_MODEL, MODEL_CLASSES
from vra_lib.support.notices import Doubt, Standing
from vra_lib.support.progress import log_shown, printable
from vra_lib.support.workers import collect_seldom

app = typer.Typer(
    help="Estimate which places must offer election materials in which languages, under Section 203.",
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)

# The exit statuses other than 0.
_REPORT_FAILED = 1
_REFUSED = 2
_BROKE_DOWN = 3
_STOPPED = 130  # the shell's own for Ctrl-C
#: What the same command does after Ctrl-C, where it need not start afresh.
_RESUMING = {
    "run": "resume: the groups and reports that were finished are kept",
    "download": "resume: the files that were finished are kept",
}


class _Command(TyperCommand):
    """A command that does not let a flag's second value replace its first in silence, and that answers Ctrl-C."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        ctx.meta["warnings"] = self._repeated_flags(args)
        return super().parse_args(ctx, args)

    def invoke(self, ctx: Any) -> None:
        warnings = ctx.meta["warnings"]
        if warnings and ctx.params.get("strict"):
            raise InputError(f"--strict refuses input that draws a warning. {' '.join(warnings)}")
        try:
            super().invoke(ctx)
        except KeyboardInterrupt:
            next_time = _RESUMING.get(str(self.name), "start afresh")
            _notify([f"Give the same command again to {next_time}."], "Stopped")
            raise typer.Exit(_STOPPED) from None
        _notify(warnings, "Warning")

    def _repeated_flags(self, words: list[str]) -> list[Doubt]:
        """Warn of each flag that takes one value and is among these words twice, as ``--flag`` or ``--flag=value``."""
        times_given = Counter(word.split("=")[0] for word in words)
        warnings = []
        for parameter in self.params:
            # Only options have `is_flag`, and it marks one that takes no value.
            takes_one_value = not getattr(parameter, "is_flag", True) and not parameter.multiple
            flag = parameter.opts[0]
            if takes_one_value and times_given[flag] > 1:
                sentence = f"{flag} was given {times_given[flag]} times, and takes one value. Only the last counts."
                warnings.append(Doubt("repeated-flag", sentence))
        return warnings


command = app.command(cls=_Command)

# The arguments that several commands take.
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
    pass  # the one option of `vra` itself does its work while it is parsed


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
    model: Annotated[
        str | None, typer.Option(metavar="FILE.py:NAME", help="Your own function, in place of the fitted model.")
    ] = None,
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
    from vra_lib.data.geography.kinds import KINDS, STATE  # here, so that `vra --help` need not load it

    result = vra_lib.run(
        *(files or ()),
        out=out,
        method=method,
        model=model,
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
    _notify(_notices_in_brief(result.info))
    rows = result.determinations
    covered = rows[(rows["FLAG_COV"] == 1) & (rows["LEVEL"] != KINDS[STATE].level)]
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
        typer.Option(metavar="NAME", help=f"One of {', '.join(MODEL_CLASSES)}. The default is {DEFAULT_MODEL}."),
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
    result = vra_lib.fit(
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
    )
    summary = result.summary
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
        remarks = []
        if row.changed:
            remarks.append(f"changed {row.changed}")
        if row.undecided:
            remarks.append(f"undecided: {row.undecided}")
        _show(f"{Path(row.file).name}, row {row.row}: {row.name}, {row.language}: {'; '.join(remarks)}")
    changed = result.remarks["changed"] != ""
    undecided = result.remarks["undecided"] != ""
    _show(
        f"Wrote {len(result.table):,} rows to {out}. The published values cannot decide {undecided.sum():,}. "
        f"Flags changed in {(changed & undecided).sum():,} of those, and in {(changed & ~undecided).sum():,} others."
    )
    _finish(result.warnings)


@command
def compare(
    run_dir: RunFolder,
    published: Annotated[
        list[Path],
        typer.Argument(metavar="PUBLISHED_FILE... or OTHER_RUN_DIR", help="The list of 2016 or 2021, or another run."),
    ],
) -> None:
    """Set a run beside the Census Bureau's determinations, or beside another run: what differs, and why."""
    table = vra_lib.compare(run_dir, *published)
    if published[0].is_dir():
        _show_changes(table, run_dir)
        return
    _notify(table.attrs["notices"])
    for row in table[table["outcome"].isin(["missed", "extra"])].itertuples():
        _show(f"{row.outcome:<6} {row.geo_name}, {row.lmg}: {row.why}")
    for why, count in table.loc[table["outcome"] == "not compared", "why"].value_counts().items():
        _show(f"Not compared: {count:,} pair(s), because {why}.")
    counts = Counter(table["outcome"])
    _show(
        f"Found {counts['found']:,}, missed {counts['missed']:,}, extra {counts['extra']:,}. "
        f"The table is {run_dir / 'comparison.csv'}"
    )
    _finish([*table.attrs["warnings"], *_warnings_of(run_dir)], _failure(run_dir, "determinations"))


@command
def score(
    out: Folder,
    files: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[FILE or FOLDER]...", help="Person records; none for the synthetic nation."),
    ] = None,
    model: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME or FILE.py:NAME",
            help="official, calibrated, direct, a class such as dm, or yours. Repeatable; the first is the baseline.",
        ),
    ] = None,
    on: Annotated[
        Literal["population", "held-out", "synthetic"] | None,
        typer.Option(help="What stands for the truth.  [default: population, or synthetic without files]"),
    ] = None,
    lmg: Annotated[list[str] | None, typer.Option(metavar="NAME", help="Score only this group. Repeatable.")] = None,
    samples: Annotated[int, typer.Option(metavar="N", help="How many samples to draw.")] = 10,
    fraction: Annotated[
        float | None,
        typer.Option(metavar="SHARE", help="Of the households, or of the nation.  [default: 0.1; 0.2 for held-out]"),
    ] = None,
    method: Annotated[
        Literal["official", "calibrated"], typer.Option(help="The method that your own models are part of.")
    ] = "official",
    params: Annotated[Path | None, typer.Option(metavar="FILE", help="YAML changes to thresholds or rules.")] = None,
    area_covariates: Annotated[Path | None, typer.Option(metavar="FILE", help="Your own covariates by geo_id.")] = None,
    jobs: Annotated[int | None, typer.Option(metavar="N", help="Workers; one for each core by default.")] = None,
    seed: Seed = DEFAULT_SEED,
) -> None:
    """Score models side by side, ours and your own, on repeated samples with a known truth."""
    table = vra_lib.score(
        *(files or ()),
        model=model or (),
        out=out,
        on=on,
        lmg=lmg or (),
        samples=samples,
        fraction=fraction,
        method=method,
        params=params,
        area_covariates=area_covariates,
        jobs=jobs,
        seed=seed,
    )
    _notify(table.attrs["notices"])
    _show(*table.attrs["findings"], f"Open {out / 'index.html'}")
    _finish(table.attrs["warnings"])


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
    # In `--state NM AZ`, the parser gives NM to the flag and AZ to the hidden argument.
    states = [*state, *(more or ())]
    files = vra_lib.download(year, span, ",".join(states), out=out, url=url, tables=tables)
    inputs = _quoted([out] if tables else files)
    _show(f"Downloaded and checked {len(files)} file(s). To estimate:", f"  vra run {inputs} --out DIR")


@command
def place(
    run_dir: RunFolder,
    name: Annotated[list[str], typer.Argument(metavar="NAME", help="A county or town, such as 'Hall County, GA'.")],
) -> None:
    """Say in plain words whether a county or town is covered, or close."""
    answer = vra_lib.place(run_dir, " ".join(name))
    _show(*answer.split("\n"))
    _finish(_warnings_of(run_dir))


@command
def study(
    name: Annotated[
        str,
        typer.Argument(
            metavar="NAME",
            help="determinations, data-preparation, model-classes, minsamp, covariate-screening, independence, "
            "variances, variance-functions, validation, temporal, synthetic-error, sampling-for-the-count, "
            "new-models, counties-from-tables or group-report; or the .ipynb or .py file of your own notebook.",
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
    changes = [_parse_setting(text) for text in settings or ()]
    page = vra_lib.study(name, *run_dirs, lmg=lmg, parameters=dict(changes))
    # The page is in the folder `reports` of one of the runs.
    run_dir = next(folder for folder in run_dirs if folder.absolute() == page.parent.parent)
    failure = _failure(run_dir, page.stem)
    if not failure:
        _show(f"Open {run_dir / 'reports' / page.name}")

    warnings: list[str] = []
    for key, times_given in Counter(key for key, _ in changes).items():
        if times_given > 1:
            warnings.append(Doubt("repeated-setting", f"--set {key} was given more than once. Only the last counts."))
    for folder in run_dirs:
        warnings += _warnings_of(folder)
    _finish(warnings, failure)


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


def _show_changes(table: Any, run_dir: Path) -> None:
    """Print what differs between two runs: the settings, the determinations, and the memo's findings."""
    for setting, here, there in table.attrs["settings"]:
        _show(f"{setting}: {here} in this run, {there} in the other")
    for row in table[table["flipped"] == 1].itertuples():
        _show(f"{'gained' if row.covered else 'lost':<6} {row.geo_name}, {row.lmg}: {row.why}")
    _show(*table.attrs["findings"], f"Open {run_dir / 'changes.html'}")
    _finish(table.attrs["warnings"])


def _in_words(fit: Mapping[str, Any]) -> str:
    """Name a model with the covariates of each stage, as in ``mln-d (cit: no covariates; lep: poverty)``."""
    stages = (f"{stage}: {', '.join(names) or 'no covariates'}" for stage, names in fit["covariates"].items())
    return f"{fit['model']} ({'; '.join(stages)})"


def _notices_in_brief(info: Mapping[str, Any]) -> list[str]:
    """Return the notices in a run's ``info``, with one line in place of those that nearly every run has."""
    standing = info["standing_notices"]
    if len(standing) < 2:
        return info["notices"]
    line = f"index.html and run.json have the {len(standing)} usual notes on such a run."
    if info["public"]:
        line = f"Public microdata show PUMAs and only some groups, and no counties or tribal areas. {line}"
    others = [notice for notice in info["notices"] if notice not in standing]
    return [Standing("usual-notes", line), *others]


def _warnings_of(run_dir: Path) -> list[str]:
    return vra_lib.load(run_dir).info["warnings"]


def _failure(run_dir: Path, report: str) -> dict[str, str]:
    """Return the cause of one report's failure, by its name; nothing if it did not fail."""
    return {name: cause for name, cause in vra_lib.load(run_dir).failed_reports.items() if name == report}


def _finish(warnings: Iterable[str], failures: Mapping[str, str] | None = None) -> None:
    """End a command's output with any reports that failed, and then any warnings."""
    if failures:
        _notify([f"{name}: {cause}" for name, cause in failures.items()], "Report failed")
    _notify(dict.fromkeys(warnings), "Warning")
    if failures:
        raise typer.Exit(_REPORT_FAILED)


def _quoted(paths: Iterable[Path]) -> str:
    """Write paths so that they can be pasted into this system's shell."""
    words = [str(path) for path in paths]
    if os.name == "nt":
        return subprocess.list2cmdline(words)
    return shlex.join(words)


def _parse_setting(text: str) -> tuple[str, object]:
    """Split ``NAME=VALUE``. The value is read as JSON, in which ``True`` may have its capital, or else kept as text."""
    name, equals, value = text.partition("=")
    if not equals:
        raise InputError(f"--set takes NAME=VALUE, not '{text}'.")
    try:
        return name.strip(), json.loads(value.lower())
    except (ValueError, RecursionError):
        return name.strip(), value


def _show(*lines: str) -> None:
    """Print results, on standard output."""
    for line in lines:
        print(printable(line))


def _notify(messages: Iterable[str], label: str = "Note") -> None:
    """Print each message after a label, on standard error."""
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
    # joblib advises its programmer of the tasks that were left when a run stops early, and of a worker that it has
    # replaced. Neither changes any result.
    filterwarnings("ignore", r"\d+ tasks ", UserWarning, "joblib")
    filterwarnings("ignore", "A worker stopped while some jobs were given", UserWarning, "joblib")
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
