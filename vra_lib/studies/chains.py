"""Sample a PyMC model that a notebook has written, and summarise its chains."""

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from vra_lib.models.bayes.arviz_bridge import chain_diagnostics, split_r_hat
from vra_lib.models.bayes.posterior import chains_agree
from vra_lib.support.arrays import Floats
from vra_lib.support.errors import InputError

#: A variable whose draws have a smaller range than this is a constant, such as a correlation matrix's diagonal.
_CONSTANT = 1e-9


@dataclass(frozen=True)
class Chains:
    """Four chains of NUTS.

    Attributes
    ----------
    rates : (draws, areas, 3)
        The draws of the three stages' rates, in the form that ``vra run --model`` takes.
    parameters : pandas.DataFrame
        For each ``term`` that is not by area, its posterior mean (``estimate``) and sd (``se``), its ``r_hat`` and its
        effective draws (``ess``).
    r_hat : float
        The largest, over those terms and the rates.
    divergences : int
    """

    rates: Floats
    parameters: pd.DataFrame
    r_hat: float
    divergences: int

    @property
    def converged(self) -> bool:
        """Whether R-hat is at most 1.02, and at most 1 draw in 200 diverged."""
        return chains_agree(self.r_hat, self.divergences, len(self.rates))


def sample(model: Any, draws: int, seed: int) -> Chains:
    """Run four chains of ``draws`` on a model that records a ``rate`` with the dimensions ``stage`` and ``area``."""
    from vra_lib.models.bayes.pymc_model import compile_model, sample_chains  # takes seconds to import

    dims_of = model.named_vars_to_dims
    if set(dims_of.get("rate", ())) != {"stage", "area"}:
        raise InputError('The model must record pm.Deterministic("rate", ..., dims=("stage", "area")).')
    names = [variable.name for variable in (*model.free_RVs, *model.deterministics)]
    names = [name for name in names if "area" not in dims_of.get(name, ())]
    trace = sample_chains(compile_model(model, record=[*names, "rate"]), draws, seed)

    rates = trace.posterior["rate"].transpose("chain", "draw", "area", "stage").to_numpy()
    chains, length, areas, stages = rates.shape
    by_rate = rates.reshape(chains, length, areas * stages)
    r_hat_of_rates = split_r_hat(by_rate[..., np.ptp(by_rate, axis=(0, 1)) > _CONSTANT])
    parameters = _summary(trace.posterior, names)
    return Chains(
        rates=np.concatenate(rates),
        parameters=parameters,
        r_hat=float(np.max([*parameters["r_hat"], *r_hat_of_rates])),
        divergences=int(trace.sample_stats["diverging"].sum()),
    )


def _summary(posterior: Any, names: list[str]) -> pd.DataFrame:
    """Return a row for each entry of these variables, named like ``sd[lep]``."""
    rows = []
    for name in names:
        variable = posterior[name]
        chains, length = variable.shape[:2]
        entries = variable.to_numpy().reshape(chains, length, -1)
        labels = product(*(variable[dim].to_numpy() for dim in variable.dims[2:]))
        for position, label in enumerate(labels):
            values = entries[..., position]
            if np.ptp(values) > _CONSTANT:
                term = f"{name}[{', '.join(map(str, label))}]" if label else name
                r_hat, ess = chain_diagnostics(values)
                rows.append((term, values.mean(), values.std(), float(r_hat), float(ess)))
    return pd.DataFrame(rows, columns=["term", "estimate", "se", "r_hat", "ess"])
