"""What the area effects may do: the paper's model, and the restricted ones."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

#: The sd of the normal prior on each entry of the transition matrix.
TRANSITION_SD = 0.5


@dataclass(frozen=True)
class Structure:
    """Restrictions on eq. 6, u_t = A_t u_(t-1) + e_t, where u_t holds an area's effect on each logit.

    Attributes
    ----------
    transition
        Which entries of the matrix A are estimated. The others are 0.
    by_period
        Whether each step from one period to the next has a matrix of its own.
    correlated
        Whether an area's first effects, and its innovations e, may be correlated across logits.
    shared
        Whether all logits have one and the same effect.
    """

    transition: Literal["full", "diagonal", "zero"] = "full"
    by_period: bool = False
    correlated: bool = True
    shared: bool = False

    def restrictions(self, periods: int, logits: int) -> dict[str, np.ndarray]:
        """Say which parameter fills each place of the full model, and which places are held at 0.

        Returns
        -------
        effect_of : (logits,)
            The number of the effect that each logit takes.
        entry_of : (periods - 1, logits, logits)
            For each place of each step's matrix A, its parameter's position among the full model's flattened entries.
        is_estimated : (logits, logits)
            1 in the places of A that are estimated, and 0 in the others.
        is_correlated
            1 or 0.
        """
        steps = periods - 1
        effect_of = np.zeros(logits, int) if self.shared else np.arange(logits)
        matrix_of = np.arange(steps) if self.by_period else np.zeros(steps, int)
        positions = np.arange(steps * logits**2).reshape(steps, logits, logits)
        masks = {"full": np.ones((logits, logits)), "diagonal": np.eye(logits), "zero": np.zeros((logits, logits))}
        return {
            "effect_of": effect_of,
            "entry_of": positions[matrix_of][:, effect_of],
            "is_estimated": masks[self.transition][effect_of],
            "is_correlated": np.array(float(self.correlated)),
        }

    def parameter_count(self, periods: int, logits: int, terms: int) -> int:
        """Return the number of parameters, not counting the areas' effects."""
        restrictions = self.restrictions(periods, logits)
        transition_entries = np.unique(restrictions["entry_of"][:, restrictions["is_estimated"] > 0]).size
        effects = 1 if self.shared else logits
        in_a_covariance = effects * (effects + 1) // 2 if self.correlated else effects
        # There is one covariance for the first period, and one for the innovations.
        return periods * logits * terms + transition_entries + 2 * in_a_covariance


STRUCTURES = {
    "var": Structure(),
    "var-by-period": Structure(by_period=True),
    "independent": Structure("diagonal", correlated=False),  # Lopez-Vizcaino et al. (2015)
    "shared": Structure("diagonal", shared=True),  # Molina et al. (2007), with an AR(1)
    "no-time": Structure("zero"),
}
