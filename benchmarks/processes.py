"""Stationary series, and lagged effects between them. Arrays are ``(n, width)``."""

import numpy as np
from scipy.signal import lfilter

BURN_IN = 300


def filtered(
    rng: np.random.Generator, shape: tuple[int, int], *ar: float, noise=None
) -> np.ndarray:
    """An autoregression with unit variance, if its noise is normal."""
    noise = rng.normal(size=(shape[0] + BURN_IN, shape[1])) if noise is None else noise
    denominator = np.append(1.0, np.negative(ar))
    gain = np.linalg.norm(lfilter([1], denominator, np.arange(BURN_IN) == 0))
    return lfilter([1], denominator, noise, axis=0)[BURN_IN:] / gain


def garch(rng: np.random.Generator, shape: tuple[int, int]) -> np.ndarray:
    values, variance = rng.normal(size=(shape[0] + BURN_IN, shape[1])), np.ones(shape[1])
    for row in values:
        row *= np.sqrt(variance)
        variance = 0.05 + 0.2 * row**2 + 0.75 * variance
    return values[BURN_IN:]


def regimes(rng: np.random.Generator, shape: tuple[int, int], states: int) -> np.ndarray:
    """A state is drawn anew every twenty steps or so."""
    spells = np.cumsum(rng.random(shape) < 0.05, axis=0)
    return np.take_along_axis(rng.integers(states, size=(shape[0] + 1, shape[1])), spells, axis=0)


NULLS = {
    "white noise": lambda rng, shape: rng.normal(size=shape),
    "AR(0.5)": lambda rng, shape: filtered(rng, shape, 0.5),
    "AR(0.9)": lambda rng, shape: filtered(rng, shape, 0.9),
    "AR(-0.9)": lambda rng, shape: filtered(rng, shape, -0.9),
    "AR(2), a cycle of 11": lambda rng, shape: filtered(rng, shape, 1.55, -0.85),
    "AR(0.9), t(2) shocks": lambda rng, shape: filtered(
        rng, shape, 0.9, noise=rng.standard_t(2, (shape[0] + BURN_IN, shape[1]))
    ),
    "GARCH": garch,
    "AR(0.9), rounded": lambda rng, shape: filtered(rng, shape, 0.9).round(),
    "counts": lambda rng, shape: rng.poisson(np.exp(filtered(rng, shape, 0.9) - 1)) * 1.0,
    "rain: 85% zeros": lambda rng, shape: np.maximum(filtered(rng, shape, 0.8) - 1, 0),
    "two regimes": lambda rng, shape: regimes(rng, shape, 2) * 1.0,
}

LAG = 2
# Each has the AR coefficients of x and of y's noise, and the effect of x two steps earlier.
EFFECTS = {
    "line, white noise": (0.0, 0.0, lambda x: 0.2 * x),
    "line, AR(0.5)": (0.5, 0.5, lambda x: 0.22 * x),
    "line, AR(0.9)": (0.9, 0.9, lambda x: 0.3 * x),
    "line, AR(0.9) in white noise": (0.9, 0.0, lambda x: 0.15 * x),
    "line into the shocks, AR(0.5)": (0.5, 0.5, lambda x: 0.15 * x),
    "parabola, AR(0.5)": (0.5, 0.5, lambda x: 0.2 * x**2),
    "parabola, AR(0.9)": (0.9, 0.9, lambda x: 0.2 * x**2),
    "sine, AR(0.5)": (0.5, 0.5, lambda x: 0.45 * np.sin(3 * x)),
    "spread, AR(0.5)": (0.5, 0.5, lambda x: np.exp(0.25 * x)),
}


def lagged_effect(name: str, rng: np.random.Generator, n: int) -> tuple[np.ndarray, np.ndarray]:
    x_slope, y_slope, effect = EFFECTS[name]
    x, noise = filtered(rng, (n + LAG, 1), x_slope), filtered(rng, (n, 1), y_slope)
    signal = effect(x[:-LAG])
    if "shocks" in name:
        signal = lfilter([1], [1, -y_slope], signal, axis=0)
    return x[LAG:], noise * signal if "spread" in name else noise + signal
