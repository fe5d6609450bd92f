"""How release 0c5e5cc made the files beside this one. Never make them again with a later version."""

import json
from pathlib import Path

import pandas as pd

import vra_lib
from tests.localities import world
from tests.released import surface


def main():
    tables = [world.table("C16001"), world.cvap()]
    options = {"method": "calibrated", "lmg": "hispanic,chinese,navajo", "jobs": 1}
    vra_lib.run(world.records(), tables=tables, crosswalk=world.tracts(), out="run", **options)
    areas = pd.read_csv(Path(__file__).parents[2] / "reference" / "areas_500_equal_weights.csv").head(60)
    vra_lib.fit(areas, out="fit", successes="lep", trials="cit", covariates="x1")
    Path("surface.json").write_text(json.dumps(surface.describe(), indent=1), encoding="utf-8")


if __name__ == "__main__":
    main()
