"""An estimate's interval."""

import pandas as pd

from vra_lib.variance.replication import MARGIN


def interval(rows: pd.DataFrame, name: str) -> tuple[pd.Series, pd.Series]:
    """Return a quantity's 90% interval: the method's own if it gives one, or else the margin of error each way."""
    if f"{name}_low" in rows:
        return rows[f"{name}_low"], rows[f"{name}_high"]
    margin = MARGIN * rows[f"{name}_se"]
    return (rows[name] - margin).clip(lower=0), rows[name] + margin
