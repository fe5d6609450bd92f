"""Read the tables of census blocks that the two companion studies take."""

import re

import numpy as np
import pandas as pd

from vra_lib.data.files import Batch, Source, open_table
from vra_lib.support.arrays import Floats
from vra_lib.support.errors import InputError

#: For each rate of a coverage survey: its trials and its successes.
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
_TENURES = {"owner": 1, "owners": 1, "own": 1, "renter": 0, "renters": 0, "rent": 0}
_DELIVERIES = {re.sub("[^a-z]", "", kind): kind for kind in DELIVERIES}
_DELIVERIES |= dict(zip(["mail", "nonmail", "gq", "le", "ul"], DELIVERIES, strict=True))


def read_coverage_blocks(source: Source) -> pd.DataFrame:
    """Read a row for each block and tenure, with its census count and, if it was sampled, the survey's counts.

    The result has a ``post_stratum``, which divides those rows further, and a ``weight`` only if the table does.
    """
    counts = [name for pair in SAMPLES.values() for name in pair]
    required = ["block", "tenure", "census", *counts]
    table = open_table(source, required)
    table.require(required, "a table of coverage by block")
    batch = table.whole([*required, "domain", "data_defined", "post_stratum", "weight"])
    index, tenures = batch.parse("tenure", _parse_tenure)
    rows = _places(batch, "domain", "block", "post_stratum").assign(owner=np.array(tenures)[index])
    repeated = "has this tenure" + " and post-stratum" * ("post_stratum" in rows) + " in an earlier row"
    batch.check(rows.duplicated().to_numpy(), "block", repeated)
    rows["census"] = _counts(batch, "census")
    rows["data_defined"] = _counts(batch, "data_defined") if "data_defined" in batch else rows["census"]
    if "data_defined" in batch:
        batch.check((rows["data_defined"] > rows["census"]).to_numpy(), "data_defined", "exceeds census")
    for trials, successes in SAMPLES.values():
        rows[trials], rows[successes] = (_counts(batch, name, blank_ok=True) for name in (trials, successes))
        batch.check(
            (rows[successes].isna() & (rows[trials] > 0)).to_numpy(), successes, f"needs a count, as {trials} has"
        )
        batch.check((rows[successes] > rows[trials].fillna(0)).to_numpy(), successes, f"exceeds {trials}")
    rows = rows.fillna(0)
    if "weight" in batch:
        rows["weight"] = np.nan_to_num(batch.between("weight", 0, 1e8, blank_ok=True))
        sampled = rows["e_sample"] + rows["p_sample"] > 0
        batch.check((sampled & (rows["weight"] == 0)).to_numpy(), "weight", "must be above 0 in a row that was sampled")
    _check_samples(rows, table.name)
    if "post_stratum" in rows:
        _check_post_strata(rows, table.name)
    return rows


def read_cases(source: Source) -> pd.DataFrame:
    """Read a row for each address, with its block, its address register area and its adults by race.

    The result has ``CHILDREN`` and ``delivery`` only if the table does.
    """
    required = ["ara", "block", *RACES]
    table = open_table(source, required)
    table.require(required, "a table of addresses")
    batch = table.whole([*required, "office", "in_full", "delivery", *CHILDREN])
    rows = _places(batch, "office", "ara", "block").assign(**{name: _counts(batch, name) for name in RACES})
    rows["in_full"] = batch.codes("in_full", (0, 1), blank_ok=True) == 1 if "in_full" in batch else False
    if any(name in batch for name in CHILDREN):
        table.require(CHILDREN, "a table of addresses that counts people under 18")
        rows = rows.assign(**{name: _counts(batch, name) for name in CHILDREN})
    if "delivery" in batch:
        rows["delivery"] = batch.text("delivery", _parse_delivery)
        rows["in_full"] |= rows["delivery"].isin(DELIVERIES[2:])
    blocks = rows.drop_duplicates(["office", "ara", "block"])["office"].value_counts()
    if blocks.max() > MAX_OFFICE_BLOCKS:
        raise InputError(
            f"{table.name} has {blocks.max():,} blocks in one district office, and the limit is "
            f"{MAX_OFFICE_BLOCKS:,}. Divide them with a column named office."
        )
    if not rows.loc[~rows["in_full"], list(RACES)].to_numpy().any():
        raise InputError(f"{table.name} has no adult at an address that could be sampled.")
    return rows


def _places(batch: Batch, optional: str, *required: str) -> pd.DataFrame:
    places = {optional: ["All"] * len(batch)}
    for column in (optional, *required):
        if column in batch:
            places[column] = batch.text(column, _without_padding)
            batch.check(np.array(places[column]) == "", column, "stands where a name or code is required")
            batch.check_not_total(column)
    return pd.DataFrame(places)


def _without_padding(code: str) -> str:
    """Make 007, 7 and 7.0 one code, since a spreadsheet can turn any into another."""
    if re.fullmatch(r"\d([.,]\d*)?[eE]\+\d+", code):
        raise ValueError("has been rounded by a spreadsheet, and no longer tells places apart; save the codes as text")
    plain = code.removesuffix(".0")
    return plain.lstrip("0") or "0" if plain.isdigit() else code


def _counts(batch: Batch, column: str, *, blank_ok: bool = False) -> Floats:
    values = batch.between(column, 0, 1e8, blank_ok=blank_ok)
    batch.check(values % 1 > 0, column, "is not a whole number of people")
    return values


def _parse_tenure(text: str) -> int:
    if text.lower() not in _TENURES:
        raise ValueError("is neither owner nor renter")
    return _TENURES[text.lower()]


def _parse_delivery(text: str) -> str:
    if (letters := re.sub("[^a-z]", "", text.lower())) not in _DELIVERIES:
        raise ValueError(f"is not one of: {', '.join(DELIVERIES)}")
    return _DELIVERIES[letters]


def _check_post_strata(rows: pd.DataFrame, name: str) -> None:
    """A post-stratum's rates come from all domains, and must outlast the jackknife's dropping a block."""
    for (stratum, owner), own in rows.groupby(["post_stratum", "owner"]):
        if own["data_defined"].any() and (own[["correct", "matched"]] > 0).sum().min() < 2:
            raise InputError(
                f"{name} has {'owners' if owner else 'renters'} of post-stratum {stratum} in its census, but correct "
                "and matched ones in under two blocks. Merge it with another post-stratum."
            )


def _check_samples(rows: pd.DataFrame, name: str) -> None:
    for domain, own in rows.groupby("domain", sort=False):
        where = f"{name}, domain {domain}," if domain != "All" else name
        for _, successes in SAMPLES.values():
            if (blocks := own.loc[own[successes] > 0, "block"].nunique()) < MIN_SAMPLED:
                raise InputError(f"{where} has {successes} people in {blocks} block(s). The model needs {MIN_SAMPLED}.")
        for owner, tenure in own.groupby("owner"):
            found = tenure.groupby("block")[["correct", "matched"]].sum() > 0
            if tenure["data_defined"].any() and found.sum().min() < 2:
                kind = "owners" if owner else "renters"
                raise InputError(f"{where} has {kind} in its census, but correct and matched ones in under two blocks.")
        if not own["census"].any():
            raise InputError(f"{where} has a census count of 0.")
