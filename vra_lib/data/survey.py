"""From the files that a user names to a tabulated survey."""

import hashlib
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from types import ModuleType

import pandas as pd

from vra_lib.data.files import Source, Table, open_tables
from vra_lib.data.files.read_ahead import ahead, started
from vra_lib.data.geography import Area, all_states, covers_nation, places
from vra_lib.data.geography.kinds import JURISDICTIONS
from vra_lib.data.groups import EVERYONE, all_groups
from vra_lib.data.records import ipums, person_table, pums
from vra_lib.data.records.period import Evidence, Period, settle_period
from vra_lib.data.records.persons import PersonSource
from vra_lib.data.tabulation import Tabulation, tabulate
from vra_lib.data.tabulation.covariates import COVARIATES, OTHER_AIAN_RATES, STATE_RATES
from vra_lib.data.tabulation.respondents import RespondentCounter, Respondents
from vra_lib.data.tabulation.tally import Tally
from vra_lib.data.wholeness import check_wholeness, has_new_puma_codes
from vra_lib.support.errors import InputError, listed
from vra_lib.support.notices import Doubt, Standing

FICTIONAL = "These places and people are fictional. They come from a synthetic nation, not from any survey."
#: How a run that was given no file describes its input.
DEMO_INPUT = {"name": "the synthetic nation (demo scale)"}

_SIDE_COLUMNS = {*places.NAME_COLUMNS, *places.OVERLAP_COLUMNS, *places.TRUTH_COLUMNS}
#: The modules that read person records. Each has the ``SIGNATURE`` of columns by which its files are known.
_READERS = (pums, ipums, person_table)
_PERSON_COLUMNS = pums.SIGNATURE | ipums.SIGNATURE | person_table.SIGNATURE
_KNOWN_COLUMNS = _SIDE_COLUMNS | _PERSON_COLUMNS
#: A table with fewer of a signature's columns is not a file of that kind.
_LEAST_OF_SIGNATURE = 3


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
    notices: list[str]
    truth: pd.DataFrame | None = None
    period: Period | None = None
    years: tuple[int, ...] = ()
    partial: dict[str, str] = field(default_factory=dict)
    respondents: Respondents | None = None


@dataclass
class _Inputs:
    people: list[PersonSource] = field(default_factory=list)
    names: dict[Area, str] = field(default_factory=dict)
    overlaps: set[tuple[Area, Area]] = field(default_factory=set)
    truth: pd.DataFrame | None = None

    def add(self, table: Table, *, with_language: bool) -> None:
        """Recognise a table by its columns, and check its header."""
        keys = set(table.keys)
        reader = _reader_of(table)
        if reader is person_table:
            self.people.append(person_table.read_person_table(table))
        elif reader is pums:
            self.people.append(pums.read_pums(table, with_language=with_language))
        elif reader is ipums:
            self.people.append(ipums.read_ipums(table, with_language=with_language))
        elif "afact" in keys:
            raise InputError(f"{table.name} is a crosswalk. Give it with --crosswalk.")
        elif "vot_true" in keys:
            self.truth = pd.concat([self.truth, places.read_truth(table)]).drop_duplicates(ignore_index=True)
        elif keys & {"geo_type", "geo_id"} and "jurisdiction" in keys:
            self.overlaps |= places.read_overlaps(table)
        elif "geo_name" in keys:
            names = places.read_names(table)
            if renamed := [area.geo_id for area, name in names.items() if self.names.get(area, name) != name]:
                table.notices.add(f"{table.name} replaces the names that an earlier table gave to {listed(renamed)}.")
            self.names |= names
        else:
            raise InputError(
                f"{table.name} is not a PUMS person file (columns ST, PUMA, PWGTP, ...), an IPUMS extract, a person "
                "table (state, jurisdiction, groups, weight, ...), or a table of place names or of overlaps."
            )


def _reader_of(table: Table) -> ModuleType | None:
    """Return the reader whose signature a table has most of, or None if it does not hold person records."""
    keys = set(table.unmerged(_PERSON_COLUMNS).keys)
    reader = max(_READERS, key=lambda reader: len(keys & reader.SIGNATURE))
    return reader if len(keys & reader.SIGNATURE) >= _LEAST_OF_SIGNATURE else None


def _all_have_language(tables: Iterable[Table]) -> bool:
    """Say whether every file of public microdata among ``tables`` gives the language spoken at home."""
    for table in tables:
        reader = _reader_of(table)
        if reader is pums or reader is ipums:
            keys = set(table.unmerged(reader.LANGUAGE_COLUMNS).keys)
            if keys.isdisjoint(reader.LANGUAGE_COLUMNS):
                return False
    return True


def read_survey(
    sources: Sequence[Source], people: Iterable[Table] = (), *, older_pumas: bool = True, count_cells: bool = False
) -> Survey:
    """Read and tabulate person files, with any tables of names, overlaps or true counts among them.

    ``people`` are further tables that are already open. Where the codes leave it open whether a 5-year sample's
    earlier records have ``older_pumas``, that argument settles it. With ``count_cells``, the same pass also counts
    public microdata in the cells of the published tables, and only then is their language read.
    """
    inputs = _Inputs()
    tables = [*(table for source in sources for table in open_tables(source, _KNOWN_COLUMNS)), *people]
    with_language = count_cells and _all_have_language(tables)
    for table in tables:
        inputs.add(table, with_language=with_language)
    if not inputs.people:
        raise InputError("None of the files holds person records. Add a PUMS person file or a person table.")

    tally = Tally(RespondentCounter(language=with_language) if count_cells else None)
    # Each file is begun while the one before is still being added up.
    for source in ahead(replace(source, batches=started(iter(source.batches))) for source in inputs.people):
        tally.add_source(source)
    states = {area.state for area in tally.areas if area.geo_type in JURISDICTIONS}
    _check_consistent(tally, states)
    evidence = [source.evidence for source in inputs.people if source.evidence]
    reissue_notices = _settle_reissue(tally, evidence, older_pumas)
    period, period_notices = settle_period(evidence) if evidence else (None, [])
    stated = sorted(year for source in inputs.people for year in source.years)
    years = period.years if period else tuple(stated[:1] + stated[-1:])
    partial, wholeness = check_wholeness(tally, years, period.censuses if period else ())
    tabulation = tabulate(tally, inputs.names, inputs.overlaps)
    fictional = any(all_states()[state].fictional for state in states)
    notices = [FICTIONAL] * fictional + [notice for source in inputs.people for notice in source.notices]
    notices += [notice for table in tables for notice in sorted(table.notices)]
    notices += reissue_notices + period_notices + wholeness
    return Survey(
        tabulation=tabulation,
        records=tally.records,
        identified=tally.identified,
        national_illiteracy=_illiteracy(tally) if covers_nation(states) else None,
        fictional=fictional,
        notices=list(dict.fromkeys([*notices, *_gaps(tally, tabulation, inputs)])),
        truth=inputs.truth,
        period=period,
        years=years,
        partial=partial,
        respondents=tally.respondents.result() if tally.respondents else None,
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


def _check_consistent(tally: Tally, states: set[str]) -> None:
    geo_types = {area.geo_type for area in tally.areas}
    if "puma" in geo_types and len(geo_types) > 1:
        raise InputError("PUMS files and person tables have different areas, and cannot be in one run.")
    if len({all_states()[state].fictional for state in states}) > 1:
        raise InputError("The records mix real states with the synthetic nation's (codes 80 to 99).")
    if not tally.sums[:, 1:, 2].any():
        raise InputError("The records hold nobody aged 18 or over with a positive weight.")


def _settle_reissue(tally: Tally, evidence: Sequence[Evidence], older_pumas: bool) -> list[str]:
    """Join the two sets of PUMAs of IPUMS's 5-year sample of 2022, if it is the reissue, in which they are one."""
    if not evidence or not all(source.may_be_reissued for source in evidence):
        return []
    early, late = ({a.geo_id[:7] for a in tally.areas if a.geo_id.endswith(census)} for census in ("-2010", "-2020"))
    if early != late:
        return []
    certain = any(has_new_puma_codes(*state) for state in Counter(code[:2] for code in late).items())
    same = "Every year of this 5-year sample has the same PUMA codes"
    if older_pumas and not certain:
        return [
            f"{same}. Those before 2022 are taken for the PUMAs of 2010, as IPUMS first issued it. If yours is the "
            "reissue, with the PUMAs of 2020 throughout, leave out the crosswalk of 2010."
        ]
    tally.rename({area: Area("puma", area.geo_id[:7]) for area in tally.areas})
    for source in evidence:
        source.censuses = {2020}
    otherwise = " If yours is the first issue, add a crosswalk from the PUMAs of 2010." * (not certain)
    return [f"{same}, so it is read as IPUMS's reissue, with the PUMAs of 2020 throughout.{otherwise}"]


def _illiteracy(tally: Tally) -> float | None:
    rows = [row for area, row in tally.areas.items() if area.geo_type in JURISDICTIONS]
    illiterate, citizens = tally.traits["citizen_illiteracy"][rows].sum(axis=0)
    return float(100 * illiterate / citizens) if citizens else None


def _gaps(tally: Tally, tabulation: Tabulation, inputs: _Inputs) -> list[str]:
    """Say what the input leaves unknown."""
    notices: list[str] = []
    if hidden := [group.name for key, group in all_groups().items() if key not in tally.identified]:
        names = "all but Hispanic" if tally.identified == {"hispanic"} else "; ".join(hidden)
        unknown = f"The input cannot identify {len(hidden)} groups, which are unknown, not zero: {names}."
        notices.append(unknown if tally.identified == {"hispanic"} else Standing(unknown))
    available = {*tabulation.areas.columns, *STATE_RATES, *OTHER_AIAN_RATES, "log_group_share"}
    if absent := [name for name in COVARIATES if name not in available]:
        notices.append(f"The input lacks the items for these covariates, so no model uses them: {', '.join(absent)}.")
    if tally.overlaps and not inputs.overlaps:
        notices.append(
            "No table of overlaps was given, so a tribal area is taken to touch only the jurisdictions where it "
            "has respondents. Others that it touches would be covered too."
        )
    if empty := sorted({area.geo_id for _, area in inputs.overlaps if area not in tally.areas}):
        notices.append(f"The overlaps name {len(empty)} jurisdiction(s) that have no respondent: {listed(empty)}.")
    present = set(zip(tabulation.areas["geo_type"], tabulation.areas["geo_id"], strict=True))
    if unused := sorted(area.geo_id for area in inputs.names if area not in present):
        notices.append(f"The table of names has {len(unused)} area(s) that the records do not: {listed(unused)}.")
    adults = tabulation.domains.groupby("lmg", observed=True)["n"].sum()
    for key in adults.index[(adults == adults[EVERYONE]) & (adults.index != EVERYONE)]:
        name = all_groups()[key].name if key in all_groups() else "American Indian or Alaska Native"
        notices.append(
            Doubt(
                f"Every adult in the input is {name}. If it was filtered to that group, the percentages are far too "
                "high: the 5% rule counts all citizens."
            )
        )
    return notices
