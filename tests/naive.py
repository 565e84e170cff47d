"""Slow twins of the fast paths, written from the definitions."""

import itertools
import math
from fractions import Fraction

import numpy as np
from scipy.spatial.distance import cdist
from scipy.stats import norm, rankdata


def normal_scores(data):
    return norm.ppf(rankdata(data, axis=0) / (len(data) + 1))


def project(data, direction):
    return np.array([math.fsum(row * direction) for row in data])


def cells(column, depth):
    n = len(column)
    return np.array([math.ceil(Fraction(rank) / n * 2**depth) - 1 for rank in rankdata(column)])


def signs(column, depth):
    """Row a - 1 is each observation's product of the A_k named by the bit string a."""
    digits = [2 * (cells(column, k) % 2) - 1 for k in range(1, depth + 1)]
    strings = list(itertools.product([0, 1], repeat=depth))[1:]
    return np.array([np.prod(list(itertools.compress(digits, bits)), axis=0) for bits in strings])


def symmetry_table(x, y, depth):
    return signs(x, depth) @ signs(y, depth).T


def has_ties(*columns):
    return any(len(set(column)) < len(column) for column in columns)


def xi(x, y, depth):
    a, b = signs(x, depth), signs(y, depth)
    table = a @ b.T
    if has_ties(x, y):
        table = table - np.outer(a.sum(axis=1), b.sum(axis=1)) / len(x)
    return np.sum(table**2.0) / len(x)


def class_xi(x, labels, depth):
    """Centred xi with each class as a cell of its own."""
    table = np.eye(2**depth)[cells(x, depth)].T @ one_hot(labels)
    expected = np.outer(table.sum(axis=1), table.sum(axis=0)) / len(x)
    return 4**depth * np.sum((table - expected) ** 2) / len(x)


def one_hot(labels):
    return (np.asarray(labels)[:, None] == np.unique(labels)).astype(float)


def centred(matrix):
    centring = np.eye(len(matrix)) - 1 / len(matrix)
    return centring @ matrix @ centring


def distance_kernel(data):
    data = np.reshape(data, (len(data), -1))
    return centred(-cdist(data, data))


def distance_correlation(x, y):
    a, b = distance_kernel(x), distance_kernel(y)
    return math.sqrt(max(np.sum(a * b), 0) / math.sqrt(np.sum(a * a) * np.sum(b * b)))


def rate_error(level, count):
    """Three standard errors of a rejection rate."""
    return 3 * math.sqrt(level * (1 - level) / count)


def at_most_nominal(pvalues, level):
    return np.mean(np.asarray(pvalues) <= level) <= level + rate_error(level, len(pvalues))


def assert_level(pvalues, level, lowest=0.7):
    """The rejection rate is from ``lowest`` times the level up to the level, within its error.

    There must be enough p-values for both a test that never rejects, and one that rejects twice
    as often as it should, to fail.
    """
    rate, count = np.mean(np.asarray(pvalues) <= level), len(pvalues)
    low, high = lowest * level - rate_error(lowest * level, count), level + rate_error(level, count)
    assert 0 < low < high < 1.75 * level, "too few p-values to tell"
    assert low <= rate <= high, f"{rate} is outside {low:.4f} to {high:.4f}"


def graded_cells(column, grid):
    return np.searchsorted(grid.cuts, (rankdata(column) - 0.5) / len(column))


def by_stratum(strata, *columns):
    """The columns in each stratum where all of them vary."""
    parts = ([column[strata == one] for column in columns] for one in np.unique(strata))
    return [part for part in parts if all(len(set(column)) > 1 for column in part)]


def tables_with_margins(rows, columns):
    """Every table, with its chance under independence."""
    if len(rows) == 1:
        yield [list(columns)], 1.0
        return
    for first in itertools.product(*(range(min(rows[0], count) + 1) for count in columns)):
        if sum(first) == rows[0]:
            chance = math.prod(map(math.comb, columns, first)) / math.comb(sum(columns), rows[0])
            left = [count - taken for count, taken in zip(columns, first, strict=True)]
            for rest, rest_chance in tables_with_margins(rows[1:], left):
                yield [list(first), *rest], chance * rest_chance


def column_of(table, y):
    """An x whose table against the class codes y is ``table``."""
    x = np.empty(len(y))
    for code, counts in enumerate(np.transpose(table)):
        x[y == code] = np.repeat(np.arange(len(counts)), counts)
    return x
