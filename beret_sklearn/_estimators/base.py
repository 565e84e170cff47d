"""What all the estimators share: parameter rules, seeds and an all-or-nothing fit."""

import secrets
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from inspect import signature
from numbers import Integral, Real
from typing import Any

import numpy as np
from narwhals.dependencies import get_pandas
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils._param_validation import Interval, StrOptions, validate_parameter_constraints
from sklearn.utils.validation import validate_data

from .._checks.design import warn_if_renamed
from .._checks.options import Reasons, warn_of_ignored_options
from .._data.table import Table, checked_names
from .._designs.series.checks import check_lags
from .._methods import METHODS
from .._utils.blas import one_blas_thread
from .._utils.limits import check_settings
from .._utils.warn import warn
from .migrations import FORMAT_VERSION, migrated

RandomState = int | np.random.RandomState | np.random.Generator | None

COUNT = Interval(Integral, 1, None, closed="left")
ALPHA = Interval(Real, 0, 1, closed="neither")
METHOD = StrOptions(set(METHODS))
SHARED_CONSTRAINTS: dict[str, Any] = {
    "d_max": [COUNT],
    "m": [COUNT],
    "target_type": [StrOptions({"auto", "continuous", "classes", "survival"})],
    "nan_policy": [StrOptions({"raise", "omit", "include"})],
    "n_jobs": [Interval(Integral, None, -1, closed="right"), COUNT, None],
    "random_state": ["random_state", np.random.Generator],
}
TIME_CONSTRAINTS: dict[str, Any] = {
    "time_series": ["boolean"],
    "max_lag": [Interval(Integral, 0, None, closed="left")],
}
TIME_DEFAULTS = {"time_series": False, "max_lag": 0}
COMPARISON = StrOptions({"auto", "within", "between", "change"})


class BERETEstimator(BaseEstimator):
    d_max: int
    m: int
    target_type: str
    nan_policy: str
    n_jobs: int | None
    random_state: RandomState
    n_features_in_: int
    _other_names: list[str] | None  # of the columns, where scikit-learn keeps none
    _parameter_constraints: dict[str, Any]
    _new_parameters: dict[str, Any] = {}  # with their defaults, for pickles from before them
    _other_defaults: dict[str, Any] = {}  # of a function whose settings the estimator holds

    @contextmanager
    def _fitting(self, X: Any) -> Iterator[Table]:
        """Check the parameters and open X. A failure restores the estimator as it was."""
        before = dict(self.__dict__)
        try:
            self._check_parameters()
            with one_blas_thread():
                yield self._open(X, reset=True)
            self._format_version = FORMAT_VERSION
        except BaseException:
            self.__dict__.clear()
            self.__dict__.update(before)
            raise

    def _check_parameters(self) -> None:
        given = self._given_options()  # checking the rest would take a tenth of a small test's time
        validate_parameter_constraints(self._parameter_constraints, given, type(self).__name__)
        if hasattr(self, "d_max"):
            check_settings(self.d_max, self.m, getattr(self, "n_permutations", 0))
        check_lags(getattr(self, "time_series", False), getattr(self, "max_lag", 0))

    def _given_options(self) -> dict[str, Any]:
        defaults = _defaults_of(type(self).__init__) | self._other_defaults
        return {
            name: value
            for name, default in defaults.items()
            if (value := getattr(self, name)) is not default
        }

    def _warn_of_ignored(
        self, reasons: Reasons, test_name: str, for_patterns: Collection[str] = ()
    ) -> None:
        """Warn of those options with a reason that differ from their defaults."""
        defaults = _defaults_of(type(self).__init__) | self._other_defaults
        changed = [
            name
            for name, value in self._given_options().items()
            if defaults[name] is None or value != defaults[name]
        ]
        warn_of_ignored_options(changed, reasons, test_name, for_patterns)

    def _open(self, X: Any, reset: bool = False) -> Table:
        table = Table(X, "X")
        if reset and table.names is None and not hasattr(self, "feature_names_in_"):
            self.n_features_in_, self._other_names = table.n_columns, None  # no names to check
            return table
        names = table.names or []
        are_strings = all(isinstance(name, str) for name in names)
        if are_strings and len(set(names)) < len(names):
            self._check_repeated_names(list(map(str, names)), reset)
            return table
        # scikit-learn checks names that are all strings, and refuses some of the rest.
        checked = table.data if are_strings else np.empty((1, table.n_columns))
        if are_strings and names and (table.frame is None or set(map(type, names)) != {str}):
            # It keeps none that are np.str_, nor those of an AnnData.
            checked = get_pandas().DataFrame(
                np.empty((1, len(names))), columns=list(map(str, names))
            )
        validate_data(self, checked, skip_check_array=True, reset=reset)
        others = None if are_strings else [str(name) for name in names]
        if reset:
            self._other_names = others
        else:
            warn_if_renamed("X", self._other_names, others)
        return table

    def _check_repeated_names(self, names: list[str], reset: bool) -> None:
        """Keep or check names as scikit-learn would, if it took names that repeat, as genes' do."""
        if reset:
            self.n_features_in_, self._other_names = len(names), None
            self.feature_names_in_ = np.array(names, dtype=object)
        elif not hasattr(self, "feature_names_in_"):
            validate_data(self, np.empty((1, len(names))), skip_check_array=True, reset=False)
            warn(f"X has feature names, but {type(self).__name__} was fitted without them.")
        elif names != self.feature_names_in_.tolist():
            raise ValueError("The feature names should match those that were passed during fit.")

    def _checked_names(self, feature_names: Sequence[str] | None) -> list[str] | None:
        return None if feature_names is None else checked_names(feature_names, self.n_features_in_)

    def _draw_seed(self) -> int:
        """Return a whole number that names every random draw.

        NumPy's global generator is left alone.
        """
        if isinstance(self.random_state, np.random.RandomState):
            return int(self.random_state.randint(2**31 - 1))
        if isinstance(self.random_state, np.random.Generator):
            return int(self.random_state.integers(2**63))
        return secrets.randbits(63) if self.random_state is None else int(self.random_state)

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(self._new_parameters | migrated(state))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.target_tags.multi_output = True
        tags.input_tags.allow_nan = self.nan_policy != "raise"
        return tags


@cache
def _defaults_of(constructor: Callable[..., None]) -> dict[str, Any]:
    _, *parameters = signature(constructor).parameters.values()
    return {one.name: one.default for one in parameters if one.kind != one.VAR_KEYWORD}
