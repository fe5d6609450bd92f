"""From the files that a user names to a tabulated survey."""

import hashlib
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import pandas as pd

from vra_lib.data.files import Source, Table
from vra_lib.data.files.read_ahead import ahead, started
from vra_lib.data.geography import all_states, covers_nation
from vra_lib.data.geography.kinds import PUMA
from vra_lib.data.groups import EVERYONE, all_groups
from vra_lib.data.records.microdata import census_of, without_census
from vra_lib.data.records.period import Evidence, Period, settle_period
from vra_lib.data.records.persons import PersonSource
from vra_lib.data.survey_inputs import SurveyInputs, open_inputs
from vra_lib.data.tabulation import Tabulation
from vra_lib.data.tabulation.assembly import tabulate
from vra_lib.data.tabulation.covariates import COVARIATES, OTHER_AIAN_RATES, STATE_RATES
from vra_lib.data.tabulation.respondents import RespondentCounter, Respondents
from vra_lib.data.tabulation.tally import Tally
from vra_lib.data.wholeness import check_wholeness, has_new_puma_codes
from vra_lib.support.errors import InputError, listed
from vra_lib.support.notices import Doubt, Notice, Standing

FICTIONAL = "These places and people are fictional. They come from a synthetic nation, not from any survey."
#: How a run that was given no file describes its input.
DEMO_INPUT = {"name": "the synthetic nation (demo scale)"}


@dataclass(frozen=True)
class Survey:
    """A tabulation, with what is known of the records behind it.

    Attributes
    ----------
    identified
        The groups that every input can identify.
    national_illiteracy
        The percentage of voting-age citizens without a fifth-grade education; None unless all states are in.
    truth
        The true counts, if the records came with them.
    period
        For public microdata, its years and PUMAs.
    years
        The first and last survey years, if the records show them.
    partial
        For each state that is there only in part, what there is of it.
    respondents
        For public microdata, and only on request, their counts in the cells of the published tables.
    """

    tabulation: Tabulation
    records: int
    identified: frozenset[str]
    national_illiteracy: float | None
    fictional: bool
    notices: list[Notice]
    truth: pd.DataFrame | None = None
    period: Period | None = None
    years: tuple[int, ...] = ()
    partial: dict[str, str] = field(default_factory=dict)
    respondents: Respondents | None = None


def read_survey(
    sources: Sequence[Source], people: Iterable[Table] = (), *, older_pumas: bool = True, count_cells: bool = False
) -> Survey:
    """Read and tabulate person files, with any tables of names, overlaps or true counts among them.

    ``people`` are further tables that are already open. Where the codes leave it open whether a 5-year sample's
    earlier records have ``older_pumas``, that argument settles it. With ``count_cells``, the same pass also counts
    public microdata in the cells of the published tables, and only then is their language read.
    """
    inputs = open_inputs(sources, people, want_language=count_cells)
    counter = RespondentCounter(language=inputs.with_language) if count_cells else None
    tally = Tally(counter)
    # Each file is begun while the one before is still being added up.
    for source in ahead(_begun(source) for source in inputs.people):
        tally.add_source(source)
    states = {area.state for area in tally.homes}
    _check_consistent(tally, states)

    fictional = any(all_states()[state].fictional for state in states)
    notices = [Notice("fictional", FICTIONAL)] if fictional else []
    notices += inputs.notices
    evidence = [source.evidence for source in inputs.people if source.evidence]
    if evidence:  # which only public microdata have
        notices += _settle_reissue(tally, evidence, older_pumas)
        period, period_notices = settle_period(evidence)
        notices += period_notices
        years, censuses = period.years, period.censuses
    else:
        period = None
        years, censuses = _stated_years(inputs.people), ()
    partial, wholeness_notices = check_wholeness(tally, years, censuses)
    notices += wholeness_notices

    tabulation = tabulate(tally, inputs.names, inputs.overlaps)
    notices += _unidentified_groups(tally.identified)
    notices += _missing_covariates(tabulation)
    notices += _side_table_notices(tally, tabulation, inputs)
    notices += _single_group_doubts(tabulation)
    return Survey(
        tabulation=tabulation,
        records=tally.records,
        identified=tally.identified,
        national_illiteracy=_illiteracy(tally) if covers_nation(states) else None,
        fictional=fictional,
        notices=list(dict.fromkeys(notices)),
        truth=inputs.truth,
        period=period,
        years=years,
        partial=partial,
        respondents=counter.result() if counter else None,
    )


def describe_input(source: Source) -> dict[str, object]:
    """Return what identifies an input: a file's name, size and SHA-256 checksum."""
    if isinstance(source, pd.DataFrame):
        rows = pd.util.hash_pandas_object(source, index=False).to_numpy().tobytes()
        checksum = hashlib.sha256(repr(list(source.columns)).encode() + rows).hexdigest()
        return {"name": "data frame", "rows": len(source), "sha256": checksum}
    path = Path(source)
    with path.open("rb") as file:
        checksum = hashlib.file_digest(file, "sha256").hexdigest()
    return {"name": path.name, "bytes": path.stat().st_size, "sha256": checksum}


def _begun(source: PersonSource) -> PersonSource:
    """Return a source whose first batch is already being read, in a thread."""
    return replace(source, batches=started(iter(source.batches)))


def _check_consistent(tally: Tally, states: set[str]) -> None:
    """Refuse records that cannot be one survey's, or that leave nothing to estimate."""
    geo_types = {area.geo_type for area in tally.areas}
    if PUMA in geo_types and len(geo_types) > 1:
        raise InputError("PUMS files and person tables have different areas, and cannot be in one run.")
    are_fictional = [all_states()[state].fictional for state in states]
    if any(are_fictional) and not all(are_fictional):
        raise InputError("The records mix real states with the synthetic nation's (codes 80 to 99).")
    if not tally.sums.has_adult_weight():
        raise InputError("The records hold nobody aged 18 or over with a positive weight.")


def _stated_years(person_tables: Sequence[PersonSource]) -> tuple[int, ...]:
    """Return the first and the last year in the tables' column ``year``, or nothing if none has it."""
    years = [year for source in person_tables for year in source.years]
    return (min(years), max(years)) if years else ()


def _settle_reissue(tally: Tally, evidence: Sequence[Evidence], older_pumas: bool) -> list[Notice]:
    """Join the two sets of PUMAs of IPUMS's 5-year sample of 2022, if it is the reissue, in which they are one.

    The reader took the records before 2022 to have the PUMAs of 2010. If they have the very codes of the later ones,
    this may be the reissue, and it certainly is if some state's codes changed in 2020. Else ``older_pumas`` decides.
    """
    if not all(source.may_be_reissued for source in evidence):
        return []
    earlier = {without_census(puma) for puma in tally.areas if census_of(puma) == 2010}
    later = {without_census(puma) for puma in tally.areas if census_of(puma) == 2020}
    if earlier != later:
        return []
    pumas_by_state = Counter(puma.state for puma in later)
    certain = any(has_new_puma_codes(state, count) for state, count in pumas_by_state.items())
    same_codes = "Every year of this 5-year sample has the same PUMA codes"
    if older_pumas and not certain:
        sentence = (
            f"{same_codes}. Those before 2022 are taken for the PUMAs of 2010, as IPUMS first issued it. If yours is "
            "the reissue, with the PUMAs of 2020 throughout, leave out the crosswalk of 2010."
        )
        return [Notice("ipums-first-issue", sentence)]

    tally.rename({puma: without_census(puma) for puma in tally.areas})
    for source in evidence:
        source.censuses = {2020}
    sentence = f"{same_codes}, so it is read as IPUMS's reissue, with the PUMAs of 2020 throughout."
    if not certain:
        sentence += " If yours is the first issue, add a crosswalk from the PUMAs of 2010."
    return [Notice("ipums-reissue", sentence)]


def _illiteracy(tally: Tally) -> float | None:
    """Return the percentage of all voting-age citizens who lack a fifth-grade education, if there are any citizens."""
    rows = list(tally.homes.values())
    illiterate, citizens = tally.traits["citizen_illiteracy"][rows].sum(axis=0)
    return float(100 * illiterate / citizens) if citizens else None


def _unidentified_groups(identified: frozenset[str]) -> list[Notice]:
    """Name the groups that the input cannot identify."""
    hidden = [group.name for key, group in all_groups().items() if key not in identified]
    if not hidden:
        return []
    start = f"The input cannot identify {len(hidden)} groups, which are unknown, not zero"
    if identified == {"hispanic"}:
        return [Notice("only-hispanic-identified", f"{start}: all but Hispanic.")]
    # All public microdata hide some.
    return [Standing("groups-not-identified", f"{start}: {'; '.join(hidden)}.")]


def _missing_covariates(tabulation: Tabulation) -> list[Notice]:
    """Name the covariates that the input has no items for."""
    made_for_each_group = {*STATE_RATES, *OTHER_AIAN_RATES, "log_group_share"}
    absent = [name for name in COVARIATES if name not in tabulation.areas and name not in made_for_each_group]
    if not absent:
        return []
    sentence = f"The input lacks the items for these covariates, so no model uses them: {', '.join(absent)}."
    return [Notice("covariates-lacking", sentence)]


def _side_table_notices(tally: Tally, tabulation: Tabulation, inputs: SurveyInputs) -> list[Notice]:
    """Say if a table of overlaps is lacking, and where it or the table of names has areas that the records do not."""
    notices = []
    if tally.overlaps and not inputs.overlaps:
        sentence = (
            "No table of overlaps was given, so a tribal area is taken to touch only the jurisdictions where it "
            "has respondents. Others that it touches would be covered too."
        )
        notices.append(Notice("no-overlaps", sentence))
    unsampled = sorted({jurisdiction.geo_id for _, jurisdiction in inputs.overlaps if jurisdiction not in tally.areas})
    if unsampled:
        sentence = f"The overlaps name {len(unsampled)} jurisdiction(s) that have no respondent: {listed(unsampled)}."
        notices.append(Notice("overlaps-without-respondents", sentence))
    tabulated = set(zip(tabulation.areas["geo_type"], tabulation.areas["geo_id"], strict=True))
    unused = sorted(area.geo_id for area in inputs.names if area not in tabulated)
    if unused:
        sentence = f"The table of names has {len(unused)} area(s) that the records do not: {listed(unused)}."
        notices.append(Notice("names-not-used", sentence))
    return notices


def _single_group_doubts(tabulation: Tabulation) -> list[Notice]:
    """Warn if every adult is in one group, or is AIAN, as in an extract that was filtered to them."""
    adults = tabulation.domains.groupby("lmg", observed=True)["n"].sum()
    doubts: list[Notice] = []
    for key, count in adults.items():
        if key == EVERYONE or count != adults[EVERYONE]:
            continue
        name = all_groups()[key].name if key in all_groups() else "American Indian or Alaska Native"
        sentence = (
            f"Every adult in the input is {name}. If it was filtered to that group, the percentages are far too "
            "high: the 5% rule counts all citizens."
        )
        doubts.append(Doubt("only-one-group", sentence))
    return doubts
