"""The covariance of sums of products of two independent stationary series.

Bartlett's (1935) formula gives it as the sum over frequencies of the product of the two spectra.
These come from cosine transforms, whose coefficients are almost independent even for a near random
walk. Within a narrow frequency band, rotating the coefficients of either series leaves the null
distribution as it is, and the covariance is exact over such rotations. So a few strong slow waves
cannot add up to a large Z.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft

from ..._compiling import compiled_simd
from ..._residuals.basis import ResidualBasis
from ..._residuals.centring import Centring
from ..._residuals.smoother import Smoother
from ..._utils.memo import remembered
from ..._utils.types import Floats, Ints

# Our choice after trials; benchmarks/series.py checks these values only:
# A frequency band is a third as wide as its frequency, since spectra are steepest near zero. It is
# no wider than 4, to resolve a sharp resonance, unless that makes too many bands.
_BAND_GROWTH, _BAND_WIDTH, _MOST_BANDS = 3, 4, 1024

# Derived from Delyon (2009):
# The share of a covariance that is taken from the observed products; the rest is what the variances
# of X and y imply. With a third, the skew that a few rows give a sum cancels to first order.
OBSERVED_SHARE = 1 / 3

# For speed or memory only:
_LONGEST_UNPADDED = 64  # any length is quick up to here


class _BandLayout(NamedTuple):
    """The places of the series' cosine coefficients.

    Series of one length are transformed together, and put end to end.
    """

    groups: list[tuple[Ints, int]]  # the rows ``(series, length)``, and the length once padded
    slots: Ints  # (width, bands): the coefficients in each band; past the last one where it is full
    weights: Floats  # per band, one over its width; padding thins the spectrum, so it adds to this


@remembered
def _band_layout(smoother: Centring) -> _BandLayout:
    sizes, groups, bands, weights, done = smoother.sizes, [], [], [], 0
    rows = np.arange(smoother.n)
    if smoother.strata is not None:
        rows = np.argsort(smoother.strata, kind="stable")
    widest = max(_BAND_WIDTH, int(sizes.max()) // _MOST_BANDS)
    for size in np.unique(sizes).tolist():
        padded = size if size <= _LONGEST_UNPADDED else fft.next_fast_len(size, real=True)
        firsts = (np.cumsum(sizes) - sizes)[sizes == size]
        groups.append((rows[firsts[:, None] + np.arange(size)], padded))
        edges = [0]
        while edges[-1] < padded:
            width = min(edges[-1] // _BAND_GROWTH + 1, widest)
            edges.append(min(edges[-1] + width, padded))
        steps, widths = np.arange(widest)[:, None, None], np.diff(edges)
        places = done + padded * np.arange(len(firsts))[:, None] + edges[:-1] + steps
        bands.append(np.where(steps < widths, places, -1).reshape(widest, -1))
        weights.append(np.tile(padded / size / widths, len(firsts)))
        done += padded * len(firsts)
    slots = np.hstack(bands)
    slots = np.where(slots < 0, done, slots)[(slots >= 0).any(axis=1)]
    return _BandLayout(groups, slots.astype(np.uint32), np.concatenate(weights))


def _spectra(functions: Floats, smoother: Centring) -> Floats:
    """Return the orthonormal cosine transform of each series, as
    ``(batch, functions, coefficients)``.
    """
    parts = [
        fft.dct(functions if rows.size == rows.shape[1] == smoother.n else functions[..., rows],
                n=padded, norm="ortho").reshape(*functions.shape[:2], -1)
        for rows, padded in _band_layout(smoother).groups
    ]  # fmt: skip
    return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=2)


def persistence(functions: Floats, smoother: Centring) -> Floats:
    """Return the lag-1 autocorrelation of each function ``(..., n)``, within its series."""
    products = sum(
        np.sum(series[..., 1:] * series[..., :-1], axis=(-2, -1))
        for rows, _ in _band_layout(smoother).groups
        for series in [functions[..., rows]]
    )
    return products / np.maximum(np.sum(functions**2, axis=-1), 1e-300)


def half_whitened(y: ResidualBasis, smoother: Centring) -> ResidualBasis:
    """Filter y by one over the square root of its spectrum, as an AR(1) model fits that.

    Slow waves hold most of a persistent series' variance but little of its information. Any filter
    of y alone keeps the null valid. This one is optimal where X drives y's innovations, and nearly
    so where y is a function of X plus white or persistent noise.
    """
    slopes = persistence(y.residuals, smoother)
    if y.joint_df:  # one filter for all keeps their linear relations
        slopes = slopes.mean(axis=1, keepdims=True)
    slopes, filtered = slopes[..., None, None], np.empty_like(y.residuals)
    for rows, _ in _band_layout(smoother).groups:
        waves = np.cos(np.pi * np.arange(rows.shape[1]) / rows.shape[1])
        gains = np.sqrt(np.maximum(1 + slopes**2 - 2 * slopes * waves, 0.0))
        filtered[..., rows] = fft.idct(gains * fft.dct(y.residuals[..., rows]))
    sizes = np.sqrt(np.mean(filtered**2, axis=2, keepdims=True))
    return y._replace(residuals=filtered / np.where(sizes > 1e-7, sizes, np.inf))


def serial_moments(
    x: ResidualBasis, y: ResidualBasis, a: Ints, b: Ints, smoother: Centring
) -> tuple[Floats, Floats]:
    """Return the sums ``(batch, terms)`` of functions a of x times b of a single y, and their
    covariances.
    """
    layout, f, g = _band_layout(smoother), x.residuals, y.residuals[0]
    y_grams = np.zeros((len(g), len(g), len(layout.weights)))
    _band_grams(_spectra(y.residuals, smoother)[0], layout.slots, y_grams)
    covariance = _covariances(_spectra(f, smoother), layout.slots, y_grams * layout.weights, a, b)

    # Raise the variance where large values of the two series coincide more than by chance.
    squares, y_squares = f * f, g * g
    expected: Floats | float = smoother.n
    if smoother.strata is not None:
        expected = sum(
            squares[..., rows].sum(axis=3) @ y_squares[:, rows].mean(axis=2).T
            for rows, _ in layout.groups
        )
    ratios = OBSERVED_SHARE * (squares @ y_squares.T) / np.maximum(expected, 1e-300)
    implied: Floats | float = 1.0
    inflation: Floats | float = 1.0
    if isinstance(smoother, Smoother):  # covariates may make both vary most at the same times
        implied = np.maximum(x.variances @ y.variances[0].T / smoother.n, 1.0)
        # Fitting them ties the coefficients of all frequencies together, as it does rows.
        inflation = smoother.inflation(x.penalties[:, :, None], y.penalties[0])
    factors = np.sqrt(inflation * (ratios + (1 - OBSERVED_SHARE) * implied))[:, a, b]
    return (f @ g.T)[:, a, b], covariance * factors[:, None] * factors[..., None]


@compiled_simd
def _band_grams(spectra: Floats, slots: Ints, out: Floats) -> None:
    """Write to ``out[a, c, band]``, for c <= a, the sum over the band of
    ``spectra[a] * spectra[c]``.
    """
    banded, end = np.empty((len(spectra), *slots.shape)), spectra.shape[1]
    for a in range(len(spectra)):
        spectrum = spectra[a]
        for step in range(len(slots)):
            row, places = banded[a, step], slots[step]
            for band in range(len(row)):
                row[band] = spectrum[places[band]] if places[band] < end else 0.0
        for c in range(a + 1):
            gram = out[a, c]
            for band in range(len(gram)):
                gram[band] = 0.0
            for step in range(len(slots)):
                left, right = banded[a, step], banded[c, step]
                for band in range(len(gram)):
                    gram[band] += left[band] * right[band]


@compiled_simd
def _covariances(spectra: Floats, slots: Ints, y_grams: Floats, a: Ints, b: Ints) -> Floats:
    """Return ``out[item, s, t]``: the sum over bands of ``X[a[s], a[t]] * Y[b[s], b[t]]``, for the
    bands' Gram matrices X and Y.
    """
    out = np.empty((len(spectra), len(a), len(a)))
    grams = np.empty((spectra.shape[1], spectra.shape[1], slots.shape[1]))
    for item in range(len(spectra)):
        _band_grams(spectra[item], slots, grams)
        for s in range(len(a)):
            for t in range(s + 1):
                left = grams[max(a[s], a[t]), min(a[s], a[t])]
                right, total = y_grams[max(b[s], b[t]), min(b[s], b[t])], 0.0
                for band in range(len(left)):
                    total += left[band] * right[band]
                out[item, s, t] = out[item, t, s] = total
    return out
