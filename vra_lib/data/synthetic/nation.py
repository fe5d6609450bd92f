"""The synthetic nation as a whole: build it once, then sample it as often as wanted."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from vra_lib.data.files import frames_table, write_csv
from vra_lib.data.survey import Survey, read_survey
from vra_lib.data.synthetic.households import ADULTS_IN
from vra_lib.data.synthetic.places import Places, draw_places
from vra_lib.data.synthetic.population import Population, draw_population, true_counts
from vra_lib.data.synthetic.records import person_records
from vra_lib.data.synthetic.sample import draw_households
from vra_lib.data.synthetic.settings import OTHERS, YEARS_IN_PERIOD, Scale
from vra_lib.support.progress import track

_FIRST_YEAR = 2015
_ROWS_PER_PARQUET_GROUP = 2**17


@dataclass(frozen=True)
class Nation:
    """A fictional population. ``truth`` holds its exact counts by area and group, in this 5-year ``period``."""

    scale: Scale
    places: Places
    population: Population
    truth: pd.DataFrame
    period: int = 1

    def sample(self, seed: int) -> Iterator[pd.DataFrame]:
        """Yield the person table of one sample, a state at a time."""
        others_total = self._adults_in_no_group()
        last_year = _FIRST_YEAR + YEARS_IN_PERIOD * self.period - 1
        for state, pieces in self.places.pieces.groupby("state"):
            rng = np.random.default_rng([seed, int(state), self.period - 1])
            households = draw_households(self.population, pieces, self.scale, rng)
            yield person_records(households, pieces, others_total, last_year, rng)

    def _adults_in_no_group(self) -> pd.Series:
        """Return their true number in each jurisdiction, by ``geo_id``."""
        cells = self.population.cells
        adults = pd.Series(self.population.households @ ADULTS_IN)
        jurisdiction = cells["piece"].map(self.places.pieces["geo_id"])
        return adults[cells["group"] == OTHERS].groupby(jurisdiction).sum()

    def survey(self, seed: int) -> Survey:
        """Draw a sample and tabulate it, exactly as though it had been written and read back."""
        people = frames_table("the synthetic nation", lambda: self.sample(seed))
        return read_survey([self.places.names, self.places.overlaps, self.truth], [people])

    def write(self, folder: Path, seed: int) -> None:
        """Write one sample's person table, with the places' names, the overlaps and the truth."""
        writer = None
        for frame in track(self.sample(seed), "Sampling states", self.places.pieces["state"].nunique()):
            table = pa.Table.from_pandas(frame, preserve_index=False).replace_schema_metadata()
            if writer is None:
                writer = pq.ParquetWriter(
                    folder / "persons.parquet", _with_plain_text(table.schema), compression="zstd"
                )
            writer.write_table(table.cast(writer.schema), row_group_size=_ROWS_PER_PARQUET_GROUP)
        if writer is not None:
            writer.close()
        write_csv(self.places.names, folder / "places.csv")
        write_csv(self.places.overlaps, folder / "overlaps.csv")
        write_csv(self.truth, folder / "truth.csv")


def _with_plain_text(schema: pa.Schema) -> pa.Schema:
    """Turn categorical columns into strings, so that states with different categories fit one schema."""
    fields = []
    for field in schema:
        is_categorical = pa.types.is_dictionary(field.type)
        fields.append(pa.field(field.name, pa.string()) if is_categorical else field)
    return pa.schema(fields)


def make_nation(scale: Scale, seed: int, period: int = 1) -> Nation:
    """Build a nation's map, and its population as it is in one period."""
    rng = np.random.default_rng(seed)
    places = draw_places(scale, rng)
    population = draw_population(places.pieces, scale, rng)
    for _ in range(period - 1):
        population = population.later(rng)
    return Nation(scale, places, population, true_counts(population, places.pieces), period)
