"""Asymptotic confidence sequences (Waudby-Smith, Arbour, Sinha, Kennedy and Ramdas, 2024)."""

import numpy as np


def sequence_multiplier(units: int, tightest_at: int, confidence: float) -> float:
    """What takes the place of the normal z, so that the limits hold at all sizes at once.

    The boundary mixes likelihood ratios over a normal prior of variance ρ², and in standard errors is
    √((1 + 1 / nρ²) · log((nρ² + 1) / α²)).
    """
    level = -2 * np.log(1 - confidence)
    n_rho_squared = units / tightest_at * (level + np.log(level + 1))
    return float(np.sqrt((1 + 1 / n_rho_squared) * (np.log1p(n_rho_squared) + level)))
