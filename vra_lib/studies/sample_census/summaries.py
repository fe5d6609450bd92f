"""Each area's bias and variance, their means by level, and the paper's three oddities."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from scipy.stats import hypergeom

from vra_lib.data.block_tables import CHILDREN, DELIVERIES
from vra_lib.studies.sample_census import moments
from vra_lib.studies.sample_census.design import ESTIMATORS, HORVITZ_THOMPSON, RATIO, ROYALL, Design
from vra_lib.studies.sample_census.office import CHARACTERISTICS, Office, sum_by
from vra_lib.support.arrays import Floats, Ints

#: Each level of area, with the columns that name one. An ARA is an address register area, a group of blocks.
LEVELS = {"block": ["office", "ara", "block"], "ara": ["office", "ara"], "office": ["office"]}
#: The columns that name a cell of the summaries.
_CELL = ["characteristic", "level", "estimator", "rate"]
#: Stands in for a standard error of 0, so that a count that is certain must match but for floating-point error.
_NO_ERROR = 1e-3
#: A smaller change than this is floating-point error.
_NO_CHANGE = 1e-9

#: Each sampling rate's designs, one for each office.
Designs = dict[float, list[Design]]


def plan(cases: pd.DataFrame, rates: Sequence[float], *, under_18: bool = False) -> Designs:
    """Return every office's design at each sampling rate. ``under_18`` also estimates any children in the table."""
    if not under_18:
        cases = cases.drop(columns=list(CHILDREN), errors="ignore")
    offices = [Office.of(rows) for _, rows in cases.groupby("office")]
    designs = {}
    for rate in sorted(set(rates)):
        designs[rate] = [Design.at_rate(office, rate) for office in offices]
    return designs


def sample_sizes(designs: Designs) -> pd.DataFrame:
    """Return the numbers of strata and of sampled units at each rate, and the shares of cases that they come to."""
    rows = []
    for rate, design in _every_design(designs):
        office = design.office
        rows.append(
            {
                "rate": rate,
                "strata": len(design.strata),
                "blocks": design.blocks_sampled.sum(),
                "certain": office.certain.sum(),
                "cases": office.cases.sum(),
                "block_design": design.expected_cases,
                "case_design": design.cases_sampled.sum(),
            }
        )
    table = pd.DataFrame(rows).groupby("rate", as_index=False).sum()
    table["block_design_share"] = table["block_design"] / table["cases"]
    table["case_design_share"] = table["case_design"] / table["cases"]
    return table


def canvassed(cases: pd.DataFrame, designs: Designs) -> pd.DataFrame:
    """Return the expected ``cases`` canvassed, and ``blocks`` with any, by design, rate and kind of ``delivery``.

    These are the paper's Tables 4 and 5. ``of`` is the number of such cases in all.
    """
    flags = cases.assign(in_frame=~cases["in_full"])
    by_delivery = flags.groupby([*LEVELS["block"], "delivery"], as_index=False)[["in_full", "in_frame"]].sum()
    parts = []
    for rate, design in _every_design(designs):
        blocks = design.office.blocks.assign(
            block_chance=design.block_chances, frame_size=design.office.cases.clip(1), sampled=design.cases_sampled
        )
        rows = blocks.merge(by_delivery)
        parts.append(_expected_work(rows, "block", rate, rows["block_chance"], rows["block_chance"]))
        chance_of_none = hypergeom.pmf(0, rows["frame_size"], rows["in_frame"], rows["sampled"])
        parts.append(_expected_work(rows, "case", rate, rows["sampled"] / rows["frame_size"], 1 - chance_of_none))
    table = pd.concat(parts).astype({"delivery": pd.CategoricalDtype(DELIVERIES)})
    return table.groupby(["design", "rate", "delivery"], as_index=False, observed=True).sum()


def _expected_work(
    rows: pd.DataFrame, design: str, rate: float, case_chance: pd.Series, chance_of_any: Floats | pd.Series
) -> pd.DataFrame:
    """Return the columns of :func:`canvassed` for ``rows``, each of which is one kind of delivery in one block.

    A row's cases ``in_full`` are always canvassed. Each of those ``in_frame`` is with ``case_chance``, and at least one
    of them with ``chance_of_any``.
    """
    return rows[["delivery"]].assign(
        design=design,
        rate=rate,
        of=rows["in_full"] + rows["in_frame"],
        cases=rows["in_full"] + rows["in_frame"] * case_chance,
        blocks=np.where(rows["in_full"] > 0, 1, chance_of_any),
    )


def area_moments(designs: Designs) -> pd.DataFrame:
    """Return the ``true`` count, and the estimate's ``expected`` value and ``variance``, for every area and cell.

    The ``bias``, ``se`` and ``rmse`` follow from those.
    """
    parts: list[pd.DataFrame] = []
    for rate, design in _every_design(designs):
        parts.extend(cell.assign(rate=rate) for cell in _moments_by_cell(design))
    rows = pd.concat(parts, ignore_index=True).astype(dict.fromkeys(LEVELS["block"], "category"))
    _, first_design = next(_every_design(designs))
    rows["characteristic"] = pd.Categorical(rows["characteristic"], first_design.office.characteristics)
    rows["level"] = pd.Categorical(rows["level"], list(LEVELS))
    rows["estimator"] = pd.Categorical(rows["estimator"], ESTIMATORS)
    bias = rows["expected"] - rows["true"]
    return rows.assign(bias=bias, se=np.sqrt(rows["variance"]), rmse=np.sqrt(rows["variance"] + bias**2))


def summarize(areas: pd.DataFrame) -> pd.DataFrame:
    """Return each cell's mean CV, absolute relative bias and relative RMSE, over areas whose true count is not 0."""
    rows = areas[areas["true"] > 0]
    relative_errors = rows[_CELL].assign(
        cv=rows["se"] / rows["expected"],
        bias=rows["bias"].abs() / rows["true"],
        rmse=rows["rmse"] / rows["true"],
    )
    return _cell_means(relative_errors)


def true_zeros(areas: pd.DataFrame) -> pd.DataFrame:
    """Return the mean expected count, standard error and RMSE where the true count is 0, and has no relative error."""
    return _cell_means(areas.loc[areas["true"] == 0, [*_CELL, "expected", "se", "rmse"]])


def royall_variance(designs: Designs, characteristic: str) -> pd.DataFrame:
    """Return the parts of Royall's variance at each rate (eq. 5), as means over stratified blocks with the group.

    The ``variance`` adds up those from the block's ``own`` cases, from the ``stratum``'s mean and from their
    ``covariance``. The ``mse`` adds the square of the bias, which is the column ``bias``.
    """
    column = CHARACTERISTICS.index(characteristic)
    names = ["own", "stratum", "covariance", "bias"]
    means_by_rate = {}
    for rate, office_designs in designs.items():
        by_block = [np.empty((0, len(names)))]  # there may be no stratum at all
        for design in office_designs:
            by_block.extend(_royall_errors(design, stratum, column) for stratum in design.strata)
        means_by_rate[rate] = pd.DataFrame(np.concatenate(by_block), columns=names).mean()
    means = pd.DataFrame(means_by_rate).T.rename_axis("rate")
    return means.assign(variance=means.drop(columns="bias").sum(axis=1), mse=means.sum(axis=1)).reset_index()


def _royall_errors(design: Design, stratum: Ints, column: int) -> Floats:
    """Return the three parts of Royall's variance and its squared bias, for a stratum's blocks that have the group."""
    office = design.office
    totals = office.totals[stratum, column]
    variances = office.variances[stratum, column]
    cases = office.cases[stratum]
    sampled = design.cases_sampled[stratum]
    expected, _ = moments.royall_moments(totals, variances, cases, sampled)
    components = moments.royall_components(variances, cases, sampled)
    return np.column_stack([*components, (expected - totals) ** 2])[totals > 0]


def bias_by_level(summary: pd.DataFrame) -> pd.DataFrame:
    """Set Royall's mean relative bias at each level side by side, to compare that in ARAs with that in blocks."""
    rows = summary[summary["estimator"] == ROYALL]
    table = rows.pivot_table(values="bias", index=["characteristic", "rate"], columns="level", observed=True)
    return table.rename(columns=str).reset_index()


def conflicting_trends(areas: pd.DataFrame, characteristic: str) -> pd.DataFrame:
    """Follow the ratio estimate's mean ``se`` and ``cv`` in blocks, as the rate rises.

    ``falls`` counts the blocks whose standard error fell from the rate before, and ``conflicts`` those of them whose CV
    nonetheless rose.
    """
    in_cell = (areas["level"] == "block") & (areas["estimator"] == RATIO) & (areas["characteristic"] == characteristic)
    blocks = areas[in_cell & (areas["true"] > 0)]
    blocks = blocks.assign(cv=blocks["se"] / blocks["expected"])
    by_rate = blocks.pivot(index=LEVELS["block"], columns="rate", values=["se", "cv"])
    se_falls = by_rate["se"].diff(axis=1) < -_NO_CHANGE
    cv_rises = by_rate["cv"].diff(axis=1) > _NO_CHANGE
    columns = {
        "se": by_rate["se"].mean(),
        "cv": by_rate["cv"].mean(),
        "falls": se_falls.sum(),
        "conflicts": (se_falls & cv_rises).sum(),
    }
    return pd.DataFrame(columns).reset_index()


def against_samples(design: Design, samples: int, rng: np.random.Generator) -> pd.DataFrame:
    """Check the formulas by drawing samples, area by area. There is a row for each estimator, level and characteristic.

    ``worst_mean`` is the largest gap between an area's drawn and computed means, in its standard errors.
    ``error_gap`` is the mean absolute gap between its two standard errors, over their mean size. There is something
    to check only in the ``uncertain`` areas, which have a sampling error by either route. ``of_means`` and
    ``of_errors`` are ratios of sums over areas, which cannot show people who are put in the wrong area.
    """
    drawn = [design.draw(rng) for _ in range(samples)]
    rows = []
    for cell in _moments_by_cell(design):
        estimator, level, characteristic = cell.iloc[0][["estimator", "level", "characteristic"]]
        column = CHARACTERISTICS.index(characteristic)
        by_block = np.array([estimates[estimator][:, column] for estimates in drawn]).T
        by_area = sum_by(_area_of(design.office, level), by_block, len(cell))  # (areas, samples)
        drawn_mean = by_area.mean(axis=1)
        drawn_se = by_area.std(axis=1, ddof=1)
        computed_se = np.sqrt(cell["variance"])
        nonzero_se = computed_se.clip(lower=_NO_ERROR)
        rows.append(
            {
                "estimator": estimator,
                "level": level,
                "characteristic": characteristic,
                "areas": len(cell),
                "uncertain": int((np.maximum(drawn_se, computed_se) > _NO_ERROR).sum()),
                "mean": drawn_mean.sum(),
                "expected": cell["expected"].sum(),
                "drawn": (drawn_se**2).sum(),
                "variance": cell["variance"].sum(),
                "worst_mean": ((drawn_mean - cell["expected"]).abs() / nonzero_se).max(),
                "error_gap": (drawn_se - computed_se).abs().sum() / nonzero_se.sum(),
            }
        )
    table = pd.DataFrame(rows)
    table["of_means"] = table["mean"] / table["expected"]
    table["of_errors"] = (table["drawn"] / table["variance"]) ** 0.5
    return table


def _every_design(designs: Designs) -> Iterator[tuple[float, Design]]:
    """Yield each office's design at each rate, with that rate."""
    for rate, office_designs in designs.items():
        for design in office_designs:
            yield rate, design


def _cell_means(rows: pd.DataFrame) -> pd.DataFrame:
    """Average the other columns within each cell, and count its ``areas``."""
    cells = rows.groupby(_CELL, observed=True)
    return cells.mean().assign(areas=cells.size()).reset_index()


def _area_of(office: Office, level: str) -> Ints:
    """Return the number of each block's area at one level."""
    return office.blocks.groupby(LEVELS[level]).ngroup().to_numpy()


def _moments_by_cell(design: Design) -> Iterator[pd.DataFrame]:
    """Yield a table of areas' true counts and moments, for each characteristic, estimator and level."""
    office = design.office
    area_of = {level: _area_of(office, level) for level in LEVELS}
    area_names = {level: office.blocks[keys].drop_duplicates(ignore_index=True) for level, keys in LEVELS.items()}
    for column, characteristic in enumerate(office.characteristics):
        in_full = office.in_full[:, column]
        for estimator in ESTIMATORS:
            expected, variance_shares = _block_moments(design, column, estimator, area_of)
            for level, area in area_of.items():
                yield area_names[level].assign(
                    characteristic=characteristic,
                    level=level,
                    estimator=estimator,
                    true=np.bincount(area, office.totals[:, column] + in_full),
                    expected=np.bincount(area, expected + in_full),
                    variance=np.maximum(np.bincount(area, variance_shares[level]), 0),
                )


def _block_moments(
    design: Design, column: int, estimator: str, area_of: dict[str, Ints]
) -> tuple[Floats, dict[str, Floats]]:
    """Return each block's expected estimate and, at each level, its share of its area's variance.

    That share is its covariance with the area's whole estimate, so an area's variance is the sum over its blocks.
    """
    office = design.office
    totals = office.totals[:, column]
    variances = office.variances[:, column]
    cases = office.cases
    cases_sampled = design.cases_sampled

    # A block that is in no stratum is counted under the block design, and weighted up under the case design.
    if estimator == RATIO:
        unstratified_variance = np.zeros(len(totals))
    else:
        unstratified_variance = moments.horvitz_thompson_variances(variances, cases, cases_sampled)
    expected = totals.copy()
    variance_shares = {level: unstratified_variance.copy() for level in area_of}
    if estimator == HORVITZ_THOMPSON:  # which has no use for strata
        return expected, variance_shares

    for rows, blocks_sampled in zip(design.strata, design.blocks_sampled, strict=True):
        if estimator == RATIO:
            means, covariance = moments.ratio_moments(totals[rows], cases[rows], int(blocks_sampled))
        else:
            means, covariance = moments.royall_moments(totals[rows], variances[rows], cases[rows], cases_sampled[rows])
        expected[rows] = means
        for level, area in area_of.items():
            in_same_area = area[rows, None] == area[rows]
            variance_shares[level][rows] = covariance.sum(axis=1, where=in_same_area)
    return expected, variance_shares
