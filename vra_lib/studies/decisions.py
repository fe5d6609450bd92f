"""Look at a run's determinations: who is covered, who nearly is, and what would change that."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import compress

import numpy as np
import pandas as pd

from vra_lib.coverage.determinations import decide
from vra_lib.data.geography.kinds import GEO_LABELS, JURISDICTIONS
from vra_lib.data.groups import all_groups
from vra_lib.estimation.uncertainty import interval
from vra_lib.law.statute import among
from vra_lib.runs.run_folder import Run
from vra_lib.variance.replication import MARGIN

_PLACE = ["geo_type", "geo_id"]
_KEYS = [*_PLACE, "lmg"]
#: An area is near if it reaches this share of a size threshold.
NEAR = 0.8


def decisions(run: Run) -> pd.DataFrame:
    """Return the run's estimates with their flags and reasons, the nearest to a size threshold first.

    ``closeness`` is the larger of the percentage and the count, each as a share of its threshold. ``caveat`` is
    what the allocation from PUMAs has to say of the place.
    """
    rows, thresholds = decide(run.reported, run.places, run.thresholds), run.thresholds
    jurisdiction = rows["geo_type"].isin(JURISDICTIONS)
    by_count = (rows["VACLEP"] / thresholds.count).where(jurisdiction)
    rows = rows.assign(
        jurisdiction=jurisdiction,
        caveat=rows[_PLACE].merge(run.allocation.areas, how="left")["note"].fillna("") if run.allocation else "",
        kind=rows["geo_type"].map(GEO_LABELS),
        language=rows["lmg"].map({key: group.name for key, group in all_groups().items()}),
        closeness=np.fmax(rows["LEPPCT"] / thresholds.percent, by_count).fillna(0),
        **{f"{name}_margin": MARGIN * rows[f"{name}_se"] for name in ("lep", "lep_prop", "ill_rate")},
    )
    partial = (rows["geo_type"] == "state") & rows["note"].str.contains("partial:", na=False)
    rows.loc[partial, "caveat"] = "a partial estimate, from only some of the state"
    return rows.sort_values("closeness", ascending=False, kind="stable", ignore_index=True)


def covered_under(run: Run, estimates: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """Return the pairs of place and group that any of several ``estimates`` covers, with a 0 or 1 for each."""
    rule, names = run.thresholds, [*_KEYS, "lep", "ill", "base"]
    stacked = {name: np.concatenate([rows[name].to_numpy() for rows in estimates.values()]) for name in names}
    # The statute treats groups apart, so one pass decides them all if each set counts as groups of its own.
    stacked["lmg"] += np.repeat([f":{label}" for label in estimates], list(map(len, estimates.values()))).astype(object)
    # A place far under both size thresholds covers nothing. If a tribal area covers it, it is put back.
    matters = stacked["lep"] + 1 >= np.fmin(rule.count, NEAR * stacked["base"] * rule.percent / 100)
    covering = defaultdict(set)
    if matters.any():
        decided = decide(pd.DataFrame({name: own[matters] for name, own in stacked.items()}), run.places, rule)
        for *place, name, geo_name in decided.loc[decided["covered"] == 1, [*_KEYS, "geo_name"]].to_numpy():
            lmg, label = name.split(":")
            covering[*place, lmg, geo_name].add(label)
    places = sorted(covering)
    columns = {
        name: pd.Series([place[k] for place in places], dtype=str) for k, name in enumerate([*_KEYS, "geo_name"])
    }
    columns |= {label: np.array([label in covering[place] for place in places], dtype=int) for label in estimates}
    return pd.DataFrame(columns, columns=[*_PLACE, "geo_name", "lmg", *estimates])


def too_close(run: Run, rows: pd.DataFrame) -> pd.Series:
    """Say of each of the ``rows`` of :func:`decisions` why it is too close to call; empty if it is not.

    A place is too close if it is covered when every estimate is at the top of its 90% interval, and not when every
    one is at the bottom. So an interval that takes in a threshold counts only where that could change the answer.
    """
    sampled, rule = rows[rows["lep"].notna()], run.thresholds
    limits = {"lep_prop": rule.percent / 100, "lep": rule.count, "ill_rate": rule.national_illiteracy / 100}
    ends = {name: interval(sampled, name) for name in limits}
    at_ends = {
        end: sampled[_PLACE].assign(lep=count, ill=count * illiteracy, base=count / share.where(share > 0))
        for end, share, count, illiteracy in zip(("low", "high"), *ends.values(), strict=True)
    }
    covered = covered_under(run, {end: own.assign(lmg=sampled["lmg"]) for end, own in at_ends.items()})
    differs = among(rows, covered[covered["low"] != covered["high"]], _KEYS)
    if not differs.any():
        return pd.Series("", index=rows.index, dtype=str)
    surely, possibly = (
        pd.DataFrame({name: ends[name][end] > limit for name, limit in limits.items()}) for end in (0, 1)
    )
    for passes in (surely, possibly):
        passes["lep"] &= sampled["jurisdiction"]
    # A threshold matters only if the place's other tests leave the answer open.
    spans, sizes = possibly & ~surely, ["lep_prop", "lep"]
    spans.loc[surely[sizes].any(axis=1), sizes] = False
    spans.loc[~(possibly[sizes].any(axis=1) & possibly["ill_rate"])] = False
    wording = [f"{rule.percent:g}% of citizens", f"{rule.count:,.0f} people", "the national illiteracy rate"]
    why = pd.Series([", ".join(compress(wording, row)) for row in spans.to_numpy()], index=sampled.index, dtype=str)
    why = why.reindex(rows.index, fill_value="").replace("", "its state or a tribal area, or rounding")
    return why.where(differs, "")


def near_misses(rows: pd.DataFrame) -> pd.DataFrame:
    """Return the uncovered ``rows`` of :func:`decisions` that come near, with what each ``lacks``."""
    near = rows[(rows["covered"] == 0) & (rows["closeness"] >= NEAR)]
    small, literate = (near["FLAG5"] == 0) & (near["FLAG10"] == 0), near["FLAG_EDU"] == 0
    return near.assign(lacks=np.select([small & literate, small], ["size and illiteracy", "size"], "illiteracy"))


def covered_by(run: Run, source: str) -> pd.DataFrame:
    """Return the pairs of area and group covered by the ``model``, the ``direct`` estimates or the ``truth``."""
    estimates = run.reported
    if source == "direct":
        estimates = estimates.assign(lep=estimates["lep_direct"], ill=estimates["ill_direct"])
    elif source == "truth":
        truth = run.truth[run.truth["lmg"].isin(run.info["groups"])]  # type: ignore[index]
        estimates = truth.rename(columns=lambda name: name.removesuffix("_true"))
    rows = decide(estimates, run.places, run.thresholds)
    return rows.loc[rows["covered"] == 1, _KEYS]


def disagreements(run: Run, rows: pd.DataFrame) -> pd.DataFrame:
    """Return the ``rows`` of :func:`decisions` that the direct estimates would decide the other way.

    A place with no respondent has no such row if only a tribal area's direct estimate covers it. It gains one here.
    """
    direct = covered_by(run, "direct")
    differ = among(rows, direct, _KEYS) != (rows["covered"] == 1)
    found = rows[differ].assign(only=np.where(rows["covered"][differ] == 1, "model", "direct"))
    has_row = among(direct, rows, _KEYS) | among(direct, run.reported, _KEYS)
    unlisted = direct[~has_row].merge(run.places.areas[[*_PLACE, "geo_name"]])
    if unlisted.empty:
        return found
    language = unlisted["lmg"].map({key: group.name for key, group in all_groups().items()})
    unlisted = unlisted.assign(kind=unlisted["geo_type"].map(GEO_LABELS), language=language, n=0, covered=0)
    return pd.concat([found, unlisted.assign(only="direct")], ignore_index=True)


def against_truth(run: Run) -> pd.DataFrame:
    """Count the right and wrong determinations of jurisdictions, for a run whose truth is known."""
    model, direct, truth = (covered_by(run, name).pipe(_jurisdictions) for name in ("model", "direct", "truth"))
    scores = []
    for name, covered in (("Model", model), ("Direct", direct)):
        right = int(among(covered, truth, _KEYS).sum())
        scores.append({"source": name, "found": right, "missed": len(truth) - right, "extra": len(covered) - right})
    return pd.DataFrame(scores)


def threshold_sweep(run: Run, name: str, values: Sequence[float]) -> pd.DataFrame:
    """Count covered pairs of jurisdiction and group as the threshold ``name`` takes each of ``values``."""
    estimates = run.reported[[*_KEYS, "lep", "ill", "base"]]
    counts = [
        decide(estimates, run.places, run.thresholds.model_copy(update={name: value}))
        .pipe(_jurisdictions)["covered"]
        .sum()
        for value in values
    ]
    return pd.DataFrame({"threshold": values, "covered": counts})


def _jurisdictions(rows: pd.DataFrame) -> pd.DataFrame:
    return rows[rows["geo_type"].isin(JURISDICTIONS)]
