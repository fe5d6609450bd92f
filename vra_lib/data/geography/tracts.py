"""Build a crosswalk from two of the Bureau's files: which PUMA each tract lies in, and how many people it has."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from vra_lib.data.files import Source, Table, open_table
from vra_lib.data.geography import pad_code
from vra_lib.data.geography.crosswalk import Crosswalk, read_crosswalk
from vra_lib.support.errors import InputError, listed
from vra_lib.support.notices import Notice

_TRACT = {"statefp": 2, "countyfp": 3, "tractce": 6}
TRACT_COLUMNS = frozenset({*_TRACT, "puma5ce", "population"})


def is_tract_file(table: Table) -> bool:
    """Say whether a table gives tracts' PUMAs or their populations."""
    return set(_TRACT) <= set(table.keys) and bool(table.find("puma5ce|population"))


def read_crosswalks(sources: Sequence[Source]) -> list[Crosswalk]:
    """Read Geocorr's files, and join each tract-to-PUMA file to the populations of its own census."""
    tables = [open_table(source, TRACT_COLUMNS | {"afact", "state", "county"}) for source in sources]
    walks = [read_crosswalk(source) for source, table in zip(sources, tables, strict=True) if not is_tract_file(table)]
    of_tracts = [table for table in tables if is_tract_file(table)]
    counted = [table for table in of_tracts if "population" in table.keys]
    relations = [table for table in of_tracts if "puma5ce" in table.keys]
    if bool(counted) != bool(relations):
        lacking = "tracts' populations (CenPop2020_Mean_TR.txt)" if relations else "the tract-to-PUMA file"
        raise InputError(f"{of_tracts[0].name} makes a crosswalk only together with {lacking}. Give both.")
    populations = [_by_tract(table, "population") for table in counted]
    return [*walks, *(_joined(table, populations) for table in relations)]


def _by_tract(table: Table, column: str) -> pd.Series:
    batch = table.whole([*_TRACT, column])
    pieces = [batch.text(key, partial(pad_code, digits=digits)) for key, digits in _TRACT.items()]
    tracts = pd.Index(["".join(row) for row in zip(*pieces, strict=True)])
    batch.check(tracts.duplicated(), "tractce", "is in an earlier row too")
    values = batch.counts(column) if column == "population" else batch.text(column, partial(pad_code, digits=5))
    # Section 203 leaves out the island areas, whose codes lie between the real states' and the fictional ones'.
    return pd.Series(values, tracts)[(tracts.str[:2] <= "56") | (tracts.str[:2] >= "80")]


def _joined(table: Table, populations: list[pd.Series]) -> Crosswalk:
    pumas = _by_tract(table, "puma5ce")
    # Tracts are redrawn at each census, so populations belong to this file only if it has all of their tracts.
    fitting = [own for own in populations if np.mean(own.index.isin(pumas.index)) > 0.99]
    if not fitting:
        raise InputError(f"{table.name} does not have the tracts of any file of populations. Give those of its census.")
    people = pd.concat(fitting).groupby(level=0).first()
    pumas = pumas[pumas.index.str[:2].isin(people.index.str[:2])]
    tracts = pd.DataFrame({"county": pumas.index.str[:5], "puma": pumas, "pop20": people.reindex(pumas.index)})
    links = tracts.groupby(["county", "puma"], as_index=False)["pop20"].sum().query("pop20 > 0")
    links["afact"] = links["pop20"] / links.groupby([links["county"].str[:2], "puma"])["pop20"].transform("sum")
    notices = sorted(table.notices)
    if len(uncounted := tracts.index[tracts["pop20"].isna()]):
        notices.append(
            Notice(
                "tracts-without-population",
                f"These tracts of {table.name} have no population, and count as empty: {listed(uncounted)}.",
            )
        )
    census = re.search(r"20[1-9]0", Path(table.name).name)
    return replace(read_crosswalk(links), name=table.name, census=int(census[0]) if census else 0, notices=notices)
