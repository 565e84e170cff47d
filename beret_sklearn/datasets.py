"""The twelve simulation scenarios of the BERET paper."""

from collections.abc import Callable
from numbers import Integral, Real

import numpy as np

from ._utils.types import Floats

__all__ = ["SCENARIOS", "make_dependence"]

_Sample = tuple[list[Floats], Floats]
# Each scenario takes a generator, a size and three rows of noise.
_Scenario = Callable[[np.random.Generator, int, Floats], _Sample]


def _linear(rng: np.random.Generator, n: int, noise: Floats) -> _Sample:
    x = rng.random(n)
    return [x], x + 6 * noise[0]


def _parabolic(rng: np.random.Generator, n: int, noise: Floats) -> _Sample:
    x = rng.random(n)
    return [x], (x - 0.5) ** 2 + 1.5 * noise[0]


def _circular(rng: np.random.Generator, n: int, noise: Floats) -> _Sample:
    angle = rng.uniform(-np.pi, np.pi, n)
    return [np.cos(angle) + 2 * noise[0]], np.sin(angle) + 2 * noise[1]


def _sine(rng: np.random.Generator, n: int, noise: Floats) -> _Sample:
    x = rng.random(n)
    return [x], np.sin(4 * np.pi * x) + 8 * noise[0]


def _checkerboard(rng: np.random.Generator, n: int, noise: Floats) -> _Sample:
    column = rng.integers(1, 4, n)
    row = np.where(column == 2, rng.choice([2, 4], n), rng.choice([1, 3, 5], n))
    return [column + noise[0]], row + 4 * noise[1]


def _local(rng: np.random.Generator, n: int, noise: Floats) -> _Sample:
    x, other = rng.normal(0, 0.5, (2, n))
    inside = (x >= 0) & (x <= 1) & (other >= 0) & (other <= 1)
    return [x], np.where(inside, x + noise[0], other)


def _mv_linear(rng: np.random.Generator, n: int, noise: Floats) -> _Sample:
    a, b = rng.random((2, n))
    return [a, b], a + b + 7 * noise[0]


def _mv_parabolic(rng: np.random.Generator, n: int, noise: Floats) -> _Sample:
    a, b = rng.random((2, n))
    return [a, b], (a - 0.5) ** 2 + (b - 0.5) ** 2 + 1.5 * noise[0]


def _mv_spherical(rng: np.random.Generator, n: int, noise: Floats) -> _Sample:
    points = rng.standard_normal((3, n))
    a, b, c = points / np.linalg.norm(points, axis=0)
    return [a, b], c + 3 * noise[0]


def _mv_sine(rng: np.random.Generator, n: int, noise: Floats) -> _Sample:
    a, b = rng.random((2, n))
    return [a, b], np.sin(5 * np.pi * a) + 4 * noise[0]


def _mv_double_helix(rng: np.random.Generator, n: int, noise: Floats) -> _Sample:
    angle, strand = rng.uniform(0, 4 * np.pi, n), rng.choice([-1, 1], n)
    a, b = strand * np.cos(angle) + 1.5 * noise[0], strand * np.sin(angle) + 1.5 * noise[1]
    return [a, b], angle / 2 + 2 * noise[2]


def _mv_local(rng: np.random.Generator, n: int, noise: Floats) -> _Sample:
    a, b, other = rng.normal(0, 0.5, (3, n))
    inside = (a + b >= 0) & (a + b <= 2) & (other >= 0) & (other <= 1)
    return [a, b], np.where(inside, (a + b) / np.sqrt(2) + noise[0] / 2, other)


_SCENARIOS: dict[str, _Scenario] = {
    "linear": _linear,
    "parabolic": _parabolic,
    "circular": _circular,
    "sine": _sine,
    "checkerboard": _checkerboard,
    "local": _local,
    "mv_linear": _mv_linear,
    "mv_parabolic": _mv_parabolic,
    "mv_spherical": _mv_spherical,
    "mv_sine": _mv_sine,
    "mv_double_helix": _mv_double_helix,
    "mv_local": _mv_local,
}
SCENARIOS = tuple(_SCENARIOS)


def make_dependence(
    scenario: str,
    n_samples: int = 128,
    noise_level: float = 1,
    random_state: int | np.random.Generator | np.random.RandomState | None = None,
) -> tuple[Floats, Floats]:
    """Draw a sample from one of the paper's scenarios.

    Parameters
    ----------
    scenario : str
        One of ``SCENARIOS``. Names that start with ``"mv_"`` have two columns in X.
    n_samples : int, default=128
        Number of rows.
    noise_level : float, default=1
        The noise has standard deviation ``noise_level / 40``. The paper uses 1 to 10.
    random_state : int, Generator, RandomState or None, default=None
        Source of randomness.

    Returns
    -------
    X : ndarray of shape (n_samples, 1) or (n_samples, 2)
    y : ndarray of shape (n_samples,)

    See Also
    --------
    beret_sklearn.BERETTest : Tests such a sample.

    References
    ----------
    Lee, Zhang and Kosorok (2019), The binary expansion randomized ensemble test. arXiv:1912.03662.

    Examples
    --------
    >>> from beret_sklearn.datasets import make_dependence
    >>> X, y = make_dependence("mv_double_helix", random_state=0)
    >>> X.shape, y.shape
    ((128, 2), (128,))
    """
    if scenario not in SCENARIOS:
        raise ValueError(f"Unknown scenario {scenario!r}. Choose from {', '.join(SCENARIOS)}.")
    if not isinstance(n_samples, Integral) or n_samples < 1:
        raise ValueError(f"n_samples must be a positive whole number, got {n_samples!r}.")
    if not isinstance(noise_level, Real) or not 0 <= noise_level < np.inf:
        raise ValueError(f"noise_level must be finite and at least 0, got {noise_level!r}.")
    if isinstance(random_state, np.random.RandomState):
        random_state = random_state.randint(2**31 - 1)
    rng = np.random.default_rng(random_state)
    noise = rng.normal(0, noise_level / 40, (3, n_samples))
    columns, y = _SCENARIOS[scenario](rng, n_samples, noise)
    return np.column_stack(columns), y
