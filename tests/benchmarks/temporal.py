"""The temporal model: its speed, and how much the past helps on the synthetic nation.

Run as ``python -m tests.benchmarks.temporal``. It takes some minutes.
"""

import time
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

import vra_lib
from tests.helpers import draw_panel
from vra_lib.coverage.determinations import decide
from vra_lib.models.temporal.fitting import Sampler
from vra_lib.studies import temporal
from vra_lib.studies.history import History

GROUPS = ["vietnamese", "hispanic"]


def speed():
    fits, seconds = {}, []
    for link in ("nested", "baseline"):
        start = time.perf_counter()
        fits[link] = Sampler(draw_panel(np.random.default_rng(1), 500, 4, link)[0], link).fit()
        seconds.append(time.perf_counter() - start)
    return temporal.sampling(fits).assign(with_compiling=seconds)


def on_the_nation(runs, lmg):
    """Fit all the periods but the last, and score the forecast on that."""
    history = History.of(runs[:-1], lmg)
    sampler = Sampler(history.panel)
    fits = {name: sampler.fit(name, draws=500) for name in ("var", "no-time")}
    fits["baseline"] = Sampler(history.panel, "baseline").fit(draws=500)
    yield temporal.sampling(fits)
    last = temporal.last_period(history, fits).dropna(subset="truth")  # an area with no adult has no share
    yield temporal.root_mean_squares(100 * last[["direct", "run", *fits]].sub(last["truth"], axis=0), last["size"])

    truth = runs[-1].truth.query("lmg == @lmg").rename(columns=lambda name: name.removesuffix("_true"))
    truth = decide(truth, runs[-1].places, runs[-1].law)[["geo_type", "geo_id", "lep", "covered"]]
    ahead = temporal.forecast(history, fits["var"], np.random.default_rng(0)).drop(columns="lep").merge(truth, "left")
    ahead = ahead.fillna({"lep": 0, "covered": 0})
    ahead["held"] = ahead["lep"].between(ahead["lep_low"], ahead["lep_high"])
    classes = ahead.groupby(pd.cut(ahead["p_covered"], [-1, 0.1, 0.5, 0.9, 1]), observed=True)
    yield classes[["p_covered", "covered", "held"]].mean().assign(areas=classes.size())


if __name__ == "__main__":
    print("500 areas by 3 periods", speed().round(3).to_string(), sep="\n", flush=True)
    with TemporaryDirectory() as folder:
        runs = [vra_lib.run(*vra_lib.simulate(folder, period=period), lmg=GROUPS) for period in (1, 2, 3, 4)]
    for lmg in GROUPS:
        for table in on_the_nation(runs, lmg):
            print(lmg, table.round(3).to_string(), sep="\n", flush=True)
