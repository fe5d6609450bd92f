"""How release 210eac1 made the files beside this one. Never make them again with a later version."""

import json
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

import vra_lib
from tests.released import surface
from vra_lib.data.synthetic import Scale, make_nation

PARAMETERS = """\
format_version: 1
thresholds: {percent: 4, count: 7500, national_illiteracy: 1.2}
fallback: {areas_per_covariate: 8}
bayes: {prior: exponential, effective_draws: 100}
calibrated: {effective_size: kish, draws: 200}
jurisdiction:
  large_groups: {model: mln-f-bayes, when: [areas > 25]}
  rules:
    - {name: screened for navajo, groups: [navajo], lep: [log_group_share, other_language]}
"""


def main():
    Path("parameters.yaml").write_text(PARAMETERS, encoding="utf-8")
    with TemporaryDirectory() as scratch:
        make_nation(Scale(fraction=0.004, others_sampled=30), seed=5).write(Path(scratch), seed=5)
        files = sorted(Path(scratch).iterdir())
        vra_lib.run(*files, out="run", lmg="hispanic,navajo", params="parameters.yaml", jobs=1)
    vra_lib.study("independence", "run", lmg="hispanic")
    areas = pd.read_csv(Path(__file__).parents[2] / "reference" / "areas_500_equal_weights.csv").head(60)
    vra_lib.fit(areas, out="fit", model="mln-f", cit="x1", lep="x1,x2")
    Path("surface.json").write_text(json.dumps(surface.describe()), encoding="utf-8")


if __name__ == "__main__":
    main()
