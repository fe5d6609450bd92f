"""Read, from the sentences of an old run folder, the facts that newer folders store as codes.

No other module reads a sentence. The words here are those that the releases wrote, and must not follow any rewording.
"""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from vra_lib.data.records.period import PART_OF_FIVE_YEARS

#: How the fallbacks began that left the model itself as it was asked for.
_DETOURS = ("used NUTS", "used Kish's size", "kept the direct variance")


def as_asked(models: pd.DataFrame) -> list[int]:
    """Return the column ``as_asked`` of ``models.csv``, which the first release did not write."""
    column = []
    for converged, fallback in zip(models["converged"], models["fallback"], strict=True):
        steps = [step for step in fallback.split("; ") if step]
        column.append(int(converged == 1 and all(step.startswith(_DETOURS) for step in steps)))
    return column


def notice_codes(info: Mapping[str, Any]) -> list[str]:
    """Return those of the ``notice_codes`` in ``run.json`` that any page depends on."""
    sentences = [*info["notices"], *info["warnings"]]
    if any(sentence.startswith("This is a 5-year sample, but it has records only from") for sentence in sentences):
        return [PART_OF_FIVE_YEARS]
    return []
