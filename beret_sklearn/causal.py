"""The adjusted test, for the constraint-based searches of causal-learn and pgmpy."""

from collections.abc import Hashable, Iterable
from typing import Any

import joblib
import numpy as np

from ._functions.shortcuts import BERETResult, beret_test
from ._input.sample import CovariateParts

__all__ = ["PgmpyTest", "register_causal_learn"]

# In a search every column is a target in turn, so none is read differently for being one.
_DEFAULTS = {"method": "adaptive", "calibration": "asymptotic", "target_type": "continuous"}


def register_causal_learn(name: str = "beret") -> None:
    """Make ``pc(data, indep_test="beret")`` and causal-learn's other searches use this test.

    Columns are read as ordered numbers. Further arguments of ``pc`` reach the test: any
    parameters of :class:`~beret_sklearn.BERETTest`, and ``covariates`` or ``strata`` that every
    test is to adjust for.

    Parameters
    ----------
    name : str, default="beret"
        The value of ``indep_test``.
    """
    try:
        from causallearn.utils.cit import CIT_Base, register_ci_test
    except ImportError as error:
        raise ImportError(
            "register_causal_learn needs causal-learn 0.1.4.2 or later. Run "
            '`pip install causal-learn`, or install beret_sklearn with its "causal" extra.'
        ) from error

    class CausalLearnTest(CIT_Base):
        def __init__(
            self, data: Any, cache_path: str | None = None, covariates: Any = None, **params: Any
        ) -> None:
            super().__init__(data, cache_path)
            self.check_cache_method_consistent(name, joblib.hash((covariates, params)))
            self.params = _DEFAULTS | params
            self.always = [] if covariates is None else [covariates]

        def __call__(self, X: int, Y: int, condition_set: Iterable[int] | None = None) -> float:
            (x,), (y,), given, key = self.get_formatted_XYZ_and_cachekey(X, Y, condition_set)
            if key not in self.pvalue_cache:
                parts = [self.data[:, given]] * bool(given) + self.always
                covariates = CovariateParts(parts) if parts else None
                result = beret_test(
                    self.data[:, x], self.data[:, y], covariates=covariates, **self.params
                )
                self.pvalue_cache[key] = result.pvalue
            return self.pvalue_cache[key]

    register_ci_test(name, CausalLearnTest)


class PgmpyTest:
    """A ``ci_test`` for pgmpy: ``PC(ci_test=PgmpyTest(data)).fit(data)``.

    Parameters
    ----------
    data : pandas.DataFrame, default=None
        Numbers are ordered; text and unordered categoricals are classes. It may be left out
        where pgmpy passes the data to each call, as ``pgmpy.estimators`` does.
    **params
        Any parameters of :class:`~beret_sklearn.BERETTest`.

    Attributes
    ----------
    p_value_ : float
        Of the last call.
    effect_size_ : float
        Of the last call: about the correlation between the two sides' trends, without its sign.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> from beret_sklearn.causal import PgmpyTest
    >>> z, e, f = np.random.default_rng(0).normal(size=(3, 300))
    >>> are_independent = PgmpyTest(pd.DataFrame({"z": z, "x": z**2 + e, "y": np.cos(z) + f / 4}))
    >>> are_independent("x", "y", []), are_independent("x", "y", ["z"])
    (False, True)
    """

    def __init__(self, data: Any = None, **params: Any) -> None:
        self.data, self.params = data, params

    def __call__(
        self,
        X: Hashable,
        Y: Hashable,
        Z: Iterable[Hashable] = (),
        significance_level: float = 0.05,
        *,
        data: Any = None,
        boolean: bool = True,
        **_: Any,
    ) -> bool | tuple[float, float]:
        """Whether X and Y are independent given Z; without ``boolean``, the effect size and p."""
        data = self.data if data is None else data
        if data is None:
            raise ValueError("This version of pgmpy passes no data to a test: use PgmpyTest(data).")
        result = self._test(data, X, Y, list(Z))
        test = result.estimator
        effect_size = float(np.sqrt(min(test.statistics_[0] / test.n_samples_, 1.0)))
        self.p_value_, self.effect_size_ = result.pvalue, effect_size
        return result.pvalue >= significance_level if boolean else (effect_size, result.pvalue)

    def _test(self, data: Any, X: Hashable, Y: Hashable, given: list[Hashable]) -> BERETResult:
        is_number = data[Y].dtype.kind in "iuf"
        params = _DEFAULTS | {"target_type": "continuous" if is_number else "auto"} | self.params
        return beret_test(data[X], data[Y], covariates=data[given] if given else None, **params)
