"""Each subject's course over time, as its slope and its curvature (Wishart 1938).

They are of the raw values. On ranks, a constant difference between two groups that share a trend
would become a difference in slope. The course that all subjects share is taken out first, so that
a subject's slope does not depend on which of its visits there are.
"""

from typing import NamedTuple

import numpy as np

from ..._compiling import compiled_simd, compiled_simd_step
from ..._data.variable import Variable
from ..._residuals.basis import common_classes
from ..._utils.arrays import starts_of
from ..._utils.types import Floats, Ints
from .design import SubjectDesign

# Our choice:
# A value is clipped at this many times the upper quartile of the distances from a subject's mean.
# That is 17 standard deviations of a normal error, so it stops only what would swamp the fit.
_FARTHEST_VISIT = 15.0
# The ratio of the noise in a typical subject's estimate to the variance between subjects lies
# within this factor of 1.
_WIDEST_RATIO = 2.0**8

# Our choice after trials; benchmarks/visits.py checks these values only:
# Estimates are winsorised at this many mean absolute deviations, which is 2.2 standard deviations.
_FARTHEST_SUBJECT, _WINSORISINGS = 2.75, 4

# Derived from the precision of floating point:
_LEAST_SHARE = 1e-10  # of a sum of squares; what is left beyond that is rounding error


class Courses(NamedTuple):
    """The subjects' courses in time.

    Each array is ``(2, batch, subjects)``: for the slope, and for the downward curvature.
    """

    estimates: Floats  # less the shared course, and winsorised; 0 for a subject that has none
    sizes: Floats  # the variance between subjects over the noise; 0 with too few distinct times

    @property
    def standardised(self) -> Floats:
        """Return the estimates over their standard deviations, up to a common factor."""
        return self.estimates * np.sqrt(self.sizes / (self.sizes + 1))


def outcomes_of(variable: Variable) -> Floats:
    """Return the columns whose courses are compared: the numbers, or the indicators of classes."""
    if not variable.is_classes or variable.columns.max() < 2:
        return variable.columns[variable.varying]
    return 1.0 * common_classes(variable.columns[0], is_adjusted=False)[1]


def courses_of(design: SubjectDesign, values: Floats) -> Courses:
    """Return the courses of ``values (batch, n)``, each from the rows on which it is not NaN."""
    subjects, fit, is_missing = design.subjects, design.within, np.isnan(values)
    centred = _clipped_in_subjects(design, values, is_missing)
    sums = np.ascontiguousarray(subjects.sums(centred))[..., None]
    slopes = (centred @ fit.by_row)[:, None]
    fit.fill(starts_of(is_missing.sum(axis=1)), np.nonzero(is_missing)[1], sums, slopes)
    residuals = np.where(is_missing, np.nan, centred - slopes[:, 0] @ fit.axes)
    estimates, information, noise = _fit_parabolas(design, residuals)
    least = _LEAST_SHARE * np.einsum("bn,bn->b", centred, centred)
    _weigh_and_winsorise(estimates, information, noise, least)
    return Courses(estimates, information)


def slopes_and_curvatures(design: SubjectDesign, values: Floats) -> Floats:
    """Return ``(2, batch, subjects)`` in the units of the data, with NaN where there is none.

    Nothing is taken out or clipped. The curvature is minus the coefficient of the squared time.
    """
    estimates, information, _ = _fit_parabolas(design, values)
    units = _time_in_subjects(design)[1] ** np.array([1, 2])[:, None, None]
    return np.where(information > 0, estimates / units, np.nan)


def _clipped_in_subjects(design: SubjectDesign, values: Floats, is_missing: Floats) -> Floats:
    """Return the values less their subjects' means, on a common scale, and 0 where missing."""
    subjects, is_present = design.subjects, 1.0 - is_missing
    shrunk = np.where(is_missing, 0.0, values) / (2 * subjects.sizes.max())  # against overflow
    means = (subjects.sums(shrunk) / np.maximum(subjects.sums(is_present), 1))[:, subjects.codes]
    centred = (shrunk - means) * is_present
    centred[np.abs(centred) <= 1e-13 * np.abs(means)] = 0.0
    distances = np.sort(np.abs(centred), axis=1)
    quartiles = np.arange(len(values)), -1 - np.count_nonzero(distances, axis=1) // 4
    scales = np.maximum(distances[quartiles], 1e-300)[:, None]
    with np.errstate(over="ignore"):
        return np.clip(centred / scales, -_FARTHEST_VISIT, _FARTHEST_VISIT)


def _time_in_subjects(design: SubjectDesign) -> tuple[Floats, float]:
    """Return the time less each subject's mean, within -1 and 1; and its unit."""
    assert design.time is not None
    centred = design.subjects.centred(design.time[None])[0]
    unit = float(np.abs(centred).max()) or 1.0
    return centred / unit, unit


def _fit_parabolas(design: SubjectDesign, values: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the estimates, the sums of squares of their terms, and the residual variances."""
    subjects, order = design.subjects, np.argsort(design.subjects.codes, kind="stable")
    estimates, information = np.zeros((2, 2, len(values), subjects.count))
    noise, values = np.zeros((2, len(values))), values[:, order]
    is_present = np.ascontiguousarray(1.0 - np.isnan(values))
    _add_parabolas(
        np.ascontiguousarray(np.where(is_present, values, 0.0)), is_present,
        _time_in_subjects(design)[0][order], starts_of(subjects.sizes),
        estimates, information, noise,
    )  # fmt: skip
    return estimates, information, noise


@compiled_simd
def _add_parabolas(
    values: Floats,
    is_present: Floats,
    time: Floats,
    starts: Ints,
    estimates: Floats,
    information: Floats,
    noise: Floats,
) -> None:
    """Fit orthogonal polynomials to each subject's rows. The noise is -1 where nothing shows it."""
    for item in range(len(values)):
        off_line = off_parabola = line_df = parabola_df = 0.0
        for subject in range(len(starts) - 1):
            count = mean_time = mean = 0.0
            for i in range(starts[subject], starts[subject + 1]):
                count += is_present[item, i]
                mean_time += is_present[item, i] * time[i]
                mean += values[item, i]
            if count < 2:
                continue
            mean_time, mean = mean_time / count, mean / count
            t2 = t3 = t4 = tv = t2v = squares = 0.0
            for i in range(starts[subject], starts[subject + 1]):
                t = is_present[item, i] * (time[i] - mean_time)
                v = is_present[item, i] * (values[item, i] - mean)
                t2, t3, t4 = t2 + t * t, t3 + t**3, t4 + t**4
                tv, t2v, squares = tv + t * v, t2v + t * t * v, squares + v * v
            if t2 <= _LEAST_SHARE**2:
                continue
            estimates[0, item, subject], information[0, item, subject] = tv / t2, t2
            squares -= tv * tv / t2
            off_line, line_df = off_line + squares, line_df + count - 2
            curved, product = t4 - t2 * t2 / count - t3 * t3 / t2, t2v - tv * t3 / t2
            if curved > _LEAST_SHARE * t4:
                estimates[1, item, subject], information[1, item, subject] = (
                    -product / curved,
                    curved,
                )
                off_parabola += squares - product * product / curved
                parabola_df += count - 3
        noise[0, item] = max(off_line, 0.0) / line_df if line_df else -1.0
        noise[1, item] = max(off_parabola, 0.0) / parabola_df if parabola_df else -1.0


@compiled_simd
def _weigh_and_winsorise(estimates: Floats, sizes: Floats, noise: Floats, least: Floats) -> None:
    """Turn the sums of squares in ``sizes`` into those of ``Courses``, and centre the estimates.

    An estimate with information m has variance ``tau**2 + sigma**2 / m``. Bisection finds the
    ``h = sigma**2 / tau**2`` at which their scatter is as expected (Paule and Mandel 1982).
    """
    weights = np.empty(estimates.shape[2])
    for part in range(2):
        for item in range(len(least)):
            values, information = estimates[part, item], sizes[part, item]
            count = total = 0.0
            for i in range(len(values)):
                count, total = count + (information[i] > 0), total + information[i]
            if count < 2:
                continue
            half, step = total / count, np.sqrt(_WIDEST_RATIO)
            while noise[part, item] >= 0 and step > 1.1:
                scatter = half * _centre_weighted(values, information, half, weights)
                half = half / step if scatter > noise[part, item] * (count - 1) else half * step
                step = np.sqrt(step)
            scatter = _centre_weighted(values, information, half, weights)
            scale = np.sqrt(count / scatter) if scatter * total > least[item] * count else 0.0
            _winsorise(values, weights, count)
            for i in range(len(values)):
                values[i] *= scale
                information[i] /= half


@compiled_simd_step
def _winsorise(values: Floats, weights: Floats, count: float) -> None:
    """Centre the values and clip each by its precision, about a location and scale that are
    iterated.
    """
    for i in range(len(values)):
        weights[i] = np.sqrt(weights[i])
    centre, farthest = 0.0, 1e300
    for _ in range(_WINSORISINGS):
        distance = shift = total = 0.0
        for i in range(len(values)):
            z = min(max(weights[i] * (values[i] - centre), -farthest), farthest)
            distance, shift, total = (
                distance + abs(z),
                shift + weights[i] * z,
                total + weights[i] ** 2,
            )
        centre, farthest = centre + shift / total, _FARTHEST_SUBJECT * distance / count
    for i in range(len(values)):
        limit = farthest / weights[i] if weights[i] > 0 else 0.0
        values[i] = min(max(values[i] - centre, -limit), limit)


@compiled_simd_step
def _centre_weighted(values: Floats, information: Floats, half: float, weights: Floats) -> float:
    """Write the weights, take off the weighted mean, and return the weighted sum of squares."""
    for i in range(len(values)):
        weights[i] = information[i] / (information[i] + half)
    total = mean = squares = 0.0
    for i in range(len(values)):
        total, mean = total + weights[i], mean + weights[i] * values[i]
    for i in range(len(values)):
        values[i] -= mean / total
    for i in range(len(values)):
        squares += weights[i] * values[i] ** 2
    return squares
