"""Put tables of discrepancies (Slud et al., 3.3) into words, by one test that all the notebooks share.

A *gap* is a class's predicted total less its direct total. The tables' columns are those of
:func:`vra_lib.studies.diagnostics.discrepancies`, with the ``class`` of areas and the label of the ``fit``.
"""

from collections.abc import Iterator, Mapping

import pandas as pd

from vra_lib.estimation.model_classes import Outcome
from vra_lib.studies.diagnostics import discrepancies
from vra_lib.studies.subject import Subject

#: A gap is reported if it is over so many standard errors of the direct total,
MOST_ERRORS = 2.0
#: or over this share of that total.
MOST_SHARE = 0.5
#: The class that holds all the areas.
TOTAL = "All"
#: A predicted count under this rounds to nobody, and so agrees with a direct total of 0.
_HALF_A_PERSON = 0.5


def with_total(subject: Subject, outcomes: Mapping[str, Outcome], count: str) -> pd.DataFrame:
    """Return :meth:`Subject.compare` by sample size, with a last class that holds all the areas."""
    by_size = subject.sizes.cat.add_categories(TOTAL).rename("class")
    all_together = pd.Series(TOTAL, index=by_size.index, dtype=by_size.dtype, name="class")
    tables = []
    for label, outcome in outcomes.items():
        predicted = subject.estimates(outcome.fit)[count].to_numpy()
        for classes in (by_size, all_together):
            tables.append(discrepancies(subject.table, predicted, count, classes).assign(fit=label))
    return pd.concat(tables, ignore_index=True)


def gap_findings(panels: Mapping[str, pd.DataFrame], classes: str = "{} respondents") -> Iterator[tuple[str, str]]:
    """Yield a verdict and its evidence for each table of discrepancies, from every class and every fit in it.

    ``panels`` has the tables by their titles. ``classes`` says how to name a class, whose label takes the place of
    the braces.
    """
    for title, rows in panels.items():
        verdict, evidence = _finding(rows, classes)
        yield f"{title}: {verdict}.", " ".join(evidence)


def _finding(rows: pd.DataFrame, classes: str) -> tuple[str, list[str]]:
    """Return the verdict on one table, and the sentences of evidence for it."""
    gap_in_errors = rows["standardized"].abs()
    can_be_tested = gap_in_errors.notna().any()
    significant = gap_in_errors > MOST_ERRORS
    large_but_noisy = ~significant & (rows["relative"].abs() > MOST_SHARE)
    untested = (rows["direct"] <= 0) & (rows["delta"] >= _HALF_A_PERSON)

    if significant.any():
        verdict = "the predictions miss a direct total"
    elif large_but_noisy.any():
        verdict = "the predictions are far from a direct total that is too noisy to test them"
    elif not can_be_tested:
        verdict = "no direct total has a standard error, so the predictions are untested"
    elif untested.any():
        verdict = "the predictions agree with the direct totals, but some classes are untested"
    else:
        verdict = "the predictions agree with the direct totals"

    evidence = []
    if significant.any():
        evidence.append(f"Over {MOST_ERRORS:g} standard errors: {_cases(rows[significant], classes)}.")
    elif can_be_tested:
        evidence.append(f"The largest gap is {gap_in_errors.max():.2f} standard errors.")
    if large_but_noisy.any():
        evidence.append(f"Over {MOST_SHARE:.0%} of the direct total: {_cases(rows[large_but_noisy], classes)}.")
    if untested.any():
        evidence.append(f"Untested, as the sample has no such person: {_cases(rows[untested], classes)}.")
    return verdict, evidence


def _cases(rows: pd.DataFrame, classes: str) -> str:
    """Name each class of ``rows`` once, with the largest gap that any fit has in it."""
    cases = []
    for name, class_rows in rows.groupby("class", observed=True):
        worst = class_rows.iloc[class_rows["delta"].abs().argmax()]
        has_direct_total = worst["direct"] > 0
        gap = f"{worst['relative']:+.0%}" if has_direct_total else f"{worst['delta']:,.0f} predicted"
        if pd.notna(worst["standardized"]):
            gap += f" or {worst['standardized']:+.1f} standard errors"
        gap += f" under {worst['fit']}"
        if has_direct_total and len(class_rows) > 1:
            gap += f", the largest of {len(class_rows)} fits"
        where = "all areas together" if name == TOTAL else classes.format(name)
        cases.append(f"{where} ({gap})")
    return "; ".join(cases)
