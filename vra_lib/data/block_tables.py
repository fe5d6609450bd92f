"""Read the tables of census blocks that the two companion studies take."""

import re

import numpy as np
import pandas as pd

from vra_lib.data.files import Batch, Source, open_table
from vra_lib.support.arrays import Floats
from vra_lib.support.errors import InputError

#: For each rate of a coverage survey, correct enumeration and matching: the columns of its trials and its successes.
SAMPLES = {"ce": ("e_sample", "correct"), "match": ("p_sample", "matched")}
#: The voting-age counts of an address.
RACES = ("black", "hispanic", "other")
#: Its people under 18, which a table may leave out.
CHILDREN = tuple(f"{race}_under_18" for race in RACES)
#: How the census reaches an address. Only the first two kinds, the mail universe, can be sampled.
DELIVERIES = ("mailed", "not mailed", "group quarters", "list/enumerate", "update/leave")
#: A domain with fewer sampled blocks says nothing of how blocks vary.
MIN_SAMPLED = 10
#: The covariances of a stratum's blocks are held as one matrix.
MAX_OFFICE_BLOCKS = 6000
#: The addresses that are always counted in full: all but the mail universe.
_NEVER_SAMPLED = ("group quarters", "list/enumerate", "update/leave")
#: No count or weight of a block is larger.
_LARGEST_VALUE = 1e8
#: The jackknife drops one block at a time, and a rate must still have successes in what is left.
_FEWEST_JACKKNIFE_BLOCKS = 2
#: The one domain or district office of a table that has no column for them.
_UNDIVIDED = "All"
#: The value of ``owner`` for each way of writing a tenure.
_TENURES = {"owner": 1, "owners": 1, "own": 1, "renter": 0, "renters": 0, "rent": 0}
#: The kind of delivery for each way of writing one, by its letters alone.
_DELIVERY_OF_LETTERS = {re.sub("[^a-z]", "", kind): kind for kind in DELIVERIES} | {
    "mail": "mailed",
    "nonmail": "not mailed",
    "gq": "group quarters",
    "le": "list/enumerate",
    "ul": "update/leave",
}


def read_coverage_blocks(source: Source) -> pd.DataFrame:
    """Read a row for each block and tenure, with its census count and, if it was sampled, the survey's counts.

    The result has ``domain``, ``block``, ``owner`` (0 or 1), ``census``, ``data_defined`` and the columns of
    ``SAMPLES``. It has a ``post_stratum``, which divides those rows further, and a ``weight`` only if the table does.
    """
    required = ["block", "tenure", "census", *SAMPLES["ce"], *SAMPLES["match"]]
    table = open_table(source, required)
    table.require(required, "a table of coverage by block")
    batch = table.whole([*required, "domain", "data_defined", "post_stratum", "weight"])

    indices, tenures = batch.parse("tenure", _parse_tenure)
    rows = _places(batch, "domain", "block", "post_stratum")
    rows["owner"] = np.array(tenures)[indices]
    division = "tenure and post-stratum" if "post_stratum" in rows else "tenure"
    batch.check(rows.duplicated().to_numpy(), "block", f"has this {division} in an earlier row")

    rows["census"] = _counts(batch, "census")
    if "data_defined" in batch:
        rows["data_defined"] = _counts(batch, "data_defined")
        batch.check((rows["data_defined"] > rows["census"]).to_numpy(), "data_defined", "exceeds census")
    else:
        rows["data_defined"] = rows["census"]
    for trials, successes in SAMPLES.values():
        rows[trials], rows[successes] = _sample_counts(batch, trials, successes)
    if "weight" in batch:
        rows["weight"] = np.nan_to_num(batch.between("weight", 0, _LARGEST_VALUE, blank_ok=True))
        sampled = rows["e_sample"] + rows["p_sample"] > 0
        batch.check((sampled & (rows["weight"] == 0)).to_numpy(), "weight", "must be above 0 in a row that was sampled")

    _check_domains(rows, table.name)
    if "post_stratum" in rows:
        _check_post_strata(rows, table.name)
    return rows


def read_cases(source: Source) -> pd.DataFrame:
    """Read a row for each address, with its block, its address register area and its adults by race.

    The result has ``office``, ``ara``, ``block``, ``RACES`` and ``in_full``, which marks an address that is always
    counted and never sampled. It has ``CHILDREN`` and ``delivery`` only if the table does.
    """
    required = ["ara", "block", *RACES]
    table = open_table(source, required)
    table.require(required, "a table of addresses")
    batch = table.whole([*required, "office", "in_full", "delivery", *CHILDREN])

    rows = _places(batch, "office", "ara", "block")
    for race in RACES:
        rows[race] = _counts(batch, race)
    if "in_full" in batch:
        rows["in_full"] = batch.codes("in_full", (0, 1), blank_ok=True) == 1
    else:
        rows["in_full"] = False
    if any(column in batch for column in CHILDREN):
        table.require(CHILDREN, "a table of addresses that counts people under 18")
        for column in CHILDREN:
            rows[column] = _counts(batch, column)
    if "delivery" in batch:
        rows["delivery"] = batch.text("delivery", _parse_delivery)
        rows["in_full"] |= rows["delivery"].isin(_NEVER_SAMPLED)

    most_blocks = rows.drop_duplicates(["office", "ara", "block"])["office"].value_counts().max()
    if most_blocks > MAX_OFFICE_BLOCKS:
        raise InputError(
            f"{table.name} has {most_blocks:,} blocks in one district office, and the limit is "
            f"{MAX_OFFICE_BLOCKS:,}. Divide them with a column named office."
        )
    adults_to_sample = rows.loc[~rows["in_full"], list(RACES)]
    if not adults_to_sample.to_numpy().any():
        raise InputError(f"{table.name} has no adult at an address that could be sampled.")
    return rows


def _places(batch: Batch, widest: str, *narrower: str) -> pd.DataFrame:
    """Return those of these columns of names or codes that the table has. If it lacks the ``widest``, that is "All"."""
    places = {widest: [_UNDIVIDED] * len(batch)}
    for column in (widest, *narrower):
        if column in batch:
            places[column] = batch.text(column, _without_padding)
            batch.check(np.array(places[column]) == "", column, "stands where a name or code is required")
            batch.check_not_total(column)
    return pd.DataFrame(places)


def _without_padding(code: str) -> str:
    """Make 007, 7 and 7.0 one code, since a spreadsheet can turn any into another."""
    if re.fullmatch(r"\d([.,]\d*)?[eE]\+\d+", code):
        raise ValueError("has been rounded by a spreadsheet, and no longer tells places apart; save the codes as text")
    digits = code.removesuffix(".0")
    if not digits.isdigit():
        return code
    return digits.lstrip("0") or "0"


def _counts(batch: Batch, column: str, *, blank_ok: bool = False) -> Floats:
    """Return a column of whole numbers of people, with NaN for blanks if they are allowed."""
    values = batch.between(column, 0, _LARGEST_VALUE, blank_ok=blank_ok)
    batch.check(values % 1 > 0, column, "is not a whole number of people")
    return values


def _sample_counts(batch: Batch, trials_column: str, successes_column: str) -> tuple[Floats, Floats]:
    """Return the trials and the successes of one of ``SAMPLES``. A row that was not sampled may have blanks for 0."""
    trials = np.nan_to_num(_counts(batch, trials_column, blank_ok=True))
    successes = _counts(batch, successes_column, blank_ok=True)
    batch.check(np.isnan(successes) & (trials > 0), successes_column, f"needs a count, as {trials_column} has")
    successes = np.nan_to_num(successes)
    batch.check(successes > trials, successes_column, f"exceeds {trials_column}")
    return trials, successes


def _parse_tenure(text: str) -> int:
    if text.lower() not in _TENURES:
        raise ValueError("is neither owner nor renter")
    return _TENURES[text.lower()]


def _parse_delivery(text: str) -> str:
    letters = re.sub("[^a-z]", "", text.lower())
    if letters not in _DELIVERY_OF_LETTERS:
        raise ValueError(f"is not one of: {', '.join(DELIVERIES)}")
    return _DELIVERY_OF_LETTERS[letters]


def _check_domains(rows: pd.DataFrame, name: str) -> None:
    """Refuse a table with a domain whose sample is too thin to fit a model to. Messages call the table ``name``."""
    for domain, domain_rows in rows.groupby("domain", sort=False):
        where = name if domain == _UNDIVIDED else f"{name}, domain {domain},"
        for _, successes in SAMPLES.values():
            blocks = domain_rows.loc[domain_rows[successes] > 0, "block"].nunique()
            if blocks < MIN_SAMPLED:
                raise InputError(f"{where} has {successes} people in {blocks} block(s). The model needs {MIN_SAMPLED}.")
        for owner, tenure_rows in domain_rows.groupby("owner"):
            by_block = tenure_rows.groupby("block")[["correct", "matched"]].sum()
            if tenure_rows["data_defined"].any() and not _outlasts_jackknife(by_block):
                tenure = "owners" if owner else "renters"
                raise InputError(
                    f"{where} has {tenure} in its census, but correct and matched ones in under two blocks."
                )
        if not domain_rows["census"].any():
            raise InputError(f"{where} has a census count of 0.")


def _check_post_strata(rows: pd.DataFrame, name: str) -> None:
    """Refuse a table with a post-stratum whose sample, over all domains together, is too thin to give its rates."""
    for (stratum, owner), stratum_rows in rows.groupby(["post_stratum", "owner"]):
        if stratum_rows["data_defined"].any() and not _outlasts_jackknife(stratum_rows):
            tenure = "owners" if owner else "renters"
            raise InputError(
                f"{name} has {tenure} of post-stratum {stratum} in its census, but correct "
                "and matched ones in under two blocks. Merge it with another post-stratum."
            )


def _outlasts_jackknife(by_block: pd.DataFrame) -> bool:
    """Say whether these blocks, one to a row, would still have correct and matched people without any one of them."""
    blocks_with_successes = (by_block[["correct", "matched"]] > 0).sum()
    return blocks_with_successes.min() >= _FEWEST_JACKKNIFE_BLOCKS
