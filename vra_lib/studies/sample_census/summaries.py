"""Each area's bias and variance, their means by level, and the paper's three oddities."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from scipy.stats import hypergeom

from vra_lib.data.block_tables import CHILDREN, DELIVERIES
from vra_lib.studies.sample_census import moments
from vra_lib.studies.sample_census.design import Design
from vra_lib.studies.sample_census.office import CHARACTERISTICS, Office, sum_by
from vra_lib.support.arrays import Floats, Ints

ESTIMATORS = ("ratio", "royall", "horvitz-thompson")
#: Each level of area, with the columns that name one.
LEVELS = {"block": ["office", "ara", "block"], "ara": ["office", "ara"], "office": ["office"]}
_CELL = ["characteristic", "level", "estimator", "rate"]
#: Stands in for a standard error of 0, so that a count that is certain must match but for floating-point error.
_NO_ERROR = 1e-3

Designs = dict[float, list[Design]]


def plan(cases: pd.DataFrame, rates: Sequence[float], *, under_18: bool = False) -> Designs:
    """Return every office's design at each sampling rate. ``under_18`` also estimates any children in the table."""
    cases = cases if under_18 else cases.drop(columns=list(CHILDREN), errors="ignore")
    offices = [Office.of(rows) for _, rows in cases.groupby("office")]
    return {rate: [Design.at_rate(office, rate) for office in offices] for rate in sorted(set(rates))}


def sample_sizes(designs: Designs) -> pd.DataFrame:
    """Return the numbers of strata and of sampled units at each rate, and the shares of cases that they come to."""
    rows = pd.DataFrame(
        {"rate": rate, "strata": len(own.strata), "blocks": own.blocks_sampled.sum()}
        | {"certain": (own.office.small | own.office.large).sum(), "cases": own.office.cases.sum()}
        | {"block_design": own.expected_cases, "case_design": own.cases_sampled.sum()}
        for rate, offices in designs.items()
        for own in offices
    )
    table = rows.groupby("rate", as_index=False).sum()
    return table.assign(**{f"{name}_share": table[name] / table["cases"] for name in ("block_design", "case_design")})


def canvassed(cases: pd.DataFrame, designs: Designs) -> pd.DataFrame:
    """Return the expected ``cases`` canvassed, and ``blocks`` with any, by design, rate and kind of ``delivery``.

    These are the paper's Tables 4 and 5. ``of`` is the number of such cases in all.
    """
    keys, parts = LEVELS["block"], []
    flags = cases.assign(sure=cases["in_full"], open=~cases["in_full"])
    kinds = flags.groupby([*keys, "delivery"], as_index=False)[["sure", "open"]].sum()
    for rate, design in ((rate, own) for rate, offices in designs.items() for own in offices):
        chance = np.ones(len(design.office.blocks))
        for rows, count in zip(design.strata, design.blocks_sampled, strict=True):
            chance[rows] = count / len(rows)
        sizes = {"chance": chance, "size": design.office.cases.clip(1), "sampled": design.cases_sampled}
        own = design.office.blocks.assign(**sizes).merge(kinds)
        any_drawn = 1 - hypergeom.pmf(0, own["size"], own["open"], own["sampled"])
        chances = {"block": (own["chance"], own["chance"]), "case": (own["sampled"] / own["size"], any_drawn)}
        for name, (of_case, of_block) in chances.items():
            counts = {"cases": own["sure"] + own["open"] * of_case, "blocks": np.where(own["sure"], 1, of_block)}
            parts.append(own[["delivery"]].assign(design=name, rate=rate, of=own["sure"] + own["open"], **counts))
    table = pd.concat(parts).astype({"delivery": pd.CategoricalDtype(DELIVERIES)})
    return table.groupby(["design", "rate", "delivery"], as_index=False, observed=True).sum()


def area_moments(designs: Designs) -> pd.DataFrame:
    """Return the ``true`` count, and the estimate's ``expected`` value and ``variance``, for every area and cell."""
    parts = [part.assign(rate=rate) for rate, offices in designs.items() for own in offices for part in _areas(own)]
    rows = pd.concat(parts, ignore_index=True).astype(dict.fromkeys(["office", "ara", "block"], "category"))
    counted = next(iter(designs.values()))[0].office.characteristics
    for name, order in {"characteristic": counted, "level": LEVELS, "estimator": ESTIMATORS}.items():
        rows[name] = pd.Categorical(rows[name], list(order))
    bias = rows["expected"] - rows["true"]
    return rows.assign(bias=bias, se=np.sqrt(rows["variance"]), rmse=np.sqrt(rows["variance"] + bias**2))


def summarize(areas: pd.DataFrame) -> pd.DataFrame:
    """Return the mean CV, absolute relative bias and relative RMSE, over areas whose true count is not 0."""
    rows = areas[areas["true"] > 0]
    relative = {
        "cv": rows["se"] / rows["expected"],
        "bias": rows["bias"].abs() / rows["true"],
        "rmse": rows["rmse"] / rows["true"],
    }
    return _means(rows[_CELL].assign(**relative))


def true_zeros(areas: pd.DataFrame) -> pd.DataFrame:
    """Return the mean expected count, standard error and RMSE over the other areas, which have no relative error."""
    return _means(areas.loc[areas["true"] == 0, [*_CELL, "expected", "se", "rmse"]])


def royall_variance(designs: Designs, characteristic: str) -> pd.DataFrame:
    """Return the parts of Royall's variance at each rate, and its MSE: means over stratified blocks with the group."""
    column, table = CHARACTERISTICS.index(characteristic), {}
    for rate, offices in designs.items():
        blocks = [np.empty((0, 4))]
        for design, rows in ((each, rows) for each in offices for rows in each.strata):
            totals, office = design.office.totals[rows, column], design.office
            stratum = office.variances[rows, column], office.cases[rows], design.cases_sampled[rows]
            bias = moments.royall_moments(totals, *stratum)[0] - totals
            blocks.append(np.column_stack([*moments.royall_components(*stratum), bias**2])[totals > 0])
        table[rate] = pd.DataFrame(np.concatenate(blocks), columns=["own", "stratum", "covariance", "bias"]).mean()
    means = pd.DataFrame(table).T.rename_axis("rate")
    return means.assign(variance=means.drop(columns="bias").sum(axis=1), mse=means.sum(axis=1)).reset_index()


def bias_by_level(summary: pd.DataFrame) -> pd.DataFrame:
    """Set Royall's mean relative bias in ARAs beside that in blocks."""
    rows = summary.query("estimator == 'royall'")
    return (
        rows.pivot_table("bias", ["characteristic", "rate"], "level", observed=True).rename(columns=str).reset_index()
    )


def conflicting_trends(areas: pd.DataFrame, characteristic: str) -> pd.DataFrame:
    """Count the blocks whose ratio estimate's standard error falls as the rate rises, and whose CV then rises."""
    blocks = areas.query("level == 'block' and estimator == 'ratio' and characteristic == @characteristic and true > 0")
    wide = blocks.assign(cv=blocks["se"] / blocks["expected"]).pivot(
        index=LEVELS["block"], columns="rate", values=["se", "cv"]
    )
    falls, rises = wide["se"].diff(axis=1) < -1e-9, wide["cv"].diff(axis=1) > 1e-9
    table = pd.DataFrame(
        {"se": wide["se"].mean(), "cv": wide["cv"].mean(), "falls": falls.sum(), "conflicts": (falls & rises).sum()}
    )
    return table.reset_index()


def against_samples(design: Design, samples: int, rng: np.random.Generator) -> pd.DataFrame:
    """Check the formulas by drawing samples, area by area.

    ``worst_mean`` is the largest gap between an area's drawn and computed means, in its standard errors.
    ``error_gap`` is the mean absolute gap between its two standard errors, over their mean size. There is something
    to check only in the ``uncertain`` areas, which have a sampling error by either route. ``of_means`` and
    ``of_errors`` are ratios of sums over areas, which cannot show people who are put in the wrong area.
    """
    drawn, rows = [design.draw(rng) for _ in range(samples)], []
    for part in _areas(design):
        estimator, level, name = part.iloc[0][["estimator", "level", "characteristic"]]
        counts = np.array([own[estimator][:, CHARACTERISTICS.index(name)] for own in drawn]).T
        counts = sum_by(_area_of(design.office, level), counts, len(part))
        mean, spread, error = counts.mean(axis=1), counts.std(axis=1, ddof=1), np.sqrt(part["variance"])
        floored = error.clip(lower=_NO_ERROR)
        rows.append(
            {"estimator": estimator, "level": level, "characteristic": name, "areas": len(part)}
            | {"uncertain": int((np.maximum(spread, error) > _NO_ERROR).sum())}
            | {"mean": mean.sum(), "expected": part["expected"].sum()}
            | {"drawn": (spread**2).sum(), "variance": part["variance"].sum()}
            | {"worst_mean": ((mean - part["expected"]).abs() / floored).max()}
            | {"error_gap": (spread - error).abs().sum() / floored.sum()}
        )
    table = pd.DataFrame(rows)
    return table.assign(
        of_means=table["mean"] / table["expected"], of_errors=(table["drawn"] / table["variance"]) ** 0.5
    )


def _means(rows: pd.DataFrame) -> pd.DataFrame:
    cells = rows.groupby(_CELL, observed=True)
    return cells.mean().assign(areas=cells.size()).reset_index()


def _area_of(office: Office, level: str) -> Ints:
    return office.blocks.groupby(LEVELS[level]).ngroup().to_numpy()


def _areas(design: Design) -> Iterator[pd.DataFrame]:
    """Yield one design's table for each characteristic, estimator and level."""
    office = design.office
    area_of = {level: _area_of(office, level) for level in LEVELS}
    names = {level: office.blocks[keys].drop_duplicates(ignore_index=True) for level, keys in LEVELS.items()}
    for column, characteristic in enumerate(office.characteristics):
        for estimator in ESTIMATORS:
            expected, variances = _moments(design, column, estimator, area_of)
            for level, area in area_of.items():
                yield names[level].assign(
                    characteristic=characteristic,
                    level=level,
                    estimator=estimator,
                    true=np.bincount(area, office.totals[:, column] + office.in_full[:, column]),
                    expected=np.bincount(area, expected + office.in_full[:, column]),
                    variance=np.maximum(np.bincount(area, variances[level]), 0),
                )


def _moments(design: Design, column: int, estimator: str, area_of: dict[str, Ints]) -> tuple[Floats, dict[str, Floats]]:
    """Return each block's expectation and, at each level, its covariance with the whole of its own area."""
    office, sampled = design.office, design.cases_sampled
    totals, spread, cases = office.totals[:, column], office.variances[:, column], office.cases
    alone = moments.horvitz_thompson_variances(spread, cases, sampled) * (estimator != "ratio")
    expected, shares = totals.copy(), {level: alone.copy() for level in area_of}
    if estimator != "horvitz-thompson":
        for rows, blocks in zip(design.strata, design.blocks_sampled, strict=True):
            if estimator == "ratio":
                expected[rows], covariance = moments.ratio_moments(totals[rows], cases[rows], int(blocks))
            else:
                expected[rows], covariance = moments.royall_moments(
                    totals[rows], spread[rows], cases[rows], sampled[rows]
                )
            for level, area in area_of.items():
                shares[level][rows] = covariance.sum(axis=1, where=area[rows, None] == area[rows])
    return expected, shares
