"""The adjusted test, for the constraint-based searches of causal-learn and pgmpy."""

from collections.abc import Hashable, Iterable
from typing import Any, cast

from ._functions.conditional import conditional_test

__all__ = ["PgmpyTest", "register_causal_learn"]


def register_causal_learn(name: str = "beret", **params: Any) -> None:
    """Make ``pc(data, indep_test="beret")`` and causal-learn's other searches use this test.

    Columns are read as ordered numbers, and the order of a pair does not matter. Further arguments
    of ``pc`` reach the test too, and win over ``params``, but not those that causal-learn takes for
    itself, such as ``method``.

    For missing values pass ``nan_policy="omit"``. With ``mvpc=True`` or ``mvcdnod=True``,
    causal-learn tests every edge again with Fisher's z and drops the curved ones, so those get a
    warning.

    Parameters
    ----------
    name : str, default="beret"
        The value of ``indep_test``.
    **params
        ``covariates``, ``strata``, ``subjects`` or ``time`` that every test is to allow for. Also
        ``method``, ``calibration``, ``nan_policy``, ``target_type``, ``random_state`` and the other
        parameters of :class:`~beret_sklearn.BERETTest`. The first two are ``"adaptive"`` and
        ``"asymptotic"`` here.

    Returns
    -------
    None

    See Also
    --------
    PgmpyTest : The same for pgmpy.

    References
    ----------
    Shah and Peters (2020), The hardness of conditional independence testing and the generalised
    covariance measure. Annals of Statistics 48.

    Examples
    --------
    >>> import numpy as np
    >>> from causallearn.search.ConstraintBased.PC import pc
    >>> from beret_sklearn.causal import register_causal_learn
    >>> z, e, f = np.random.default_rng(0).normal(size=(3, 300))
    >>> data = np.column_stack([z, z**2 + e, np.cos(z) + f / 4])
    >>> register_causal_learn()
    >>> np.abs(pc(data, indep_test="beret", show_progress=False).G.graph).tolist()
    [[0, 1, 1], [1, 0, 0], [1, 0, 0]]
    """
    try:
        from causallearn.utils.cit import register_ci_test
    except ImportError as error:
        raise ImportError(
            "register_causal_learn needs causal-learn 0.1.4.2 or later. Run "
            '`pip install causal-learn`, or install beret_sklearn with its "causal" extra.'
        ) from error
    from ._causal_learn import CausalLearnTest

    registered = {"name": name, "registered_params": params}
    register_ci_test(name, type(CausalLearnTest.__name__, (CausalLearnTest,), registered))


class PgmpyTest:
    """A ``ci_test`` for pgmpy: ``PC(ci_test=PgmpyTest(data)).fit(data)``.

    Parameters
    ----------
    data : pandas.DataFrame, default=None
        Numbers are ordered; text and unordered categoricals are classes. It may be left out
        where pgmpy passes the data to each call, as ``pgmpy.estimators`` does.
    **params
        ``covariates``, ``strata``, ``subjects`` or ``time`` that every test is to allow for. Also
        ``method``, ``calibration``, ``nan_policy``, ``target_type``, ``random_state`` and the other
        parameters of :class:`~beret_sklearn.BERETTest`. The first two are ``"adaptive"`` and
        ``"asymptotic"`` here.

    Attributes
    ----------
    p_value_ : float
        Of the last call.
    effect_size_, statistic_ : float
        Of the last call: its ``coefficient_``, the strength of a dependence of any shape.

    See Also
    --------
    register_causal_learn : The same for causal-learn.

    References
    ----------
    Shah and Peters (2020), The hardness of conditional independence testing and the generalised
    covariance measure. Annals of Statistics 48.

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
        """Return whether X and Y are independent given Z; without ``boolean``, the effect size and
        p.
        """
        data = self.data if data is None else data
        if data is None:
            raise ValueError("This version of pgmpy passes no data to a test: use PgmpyTest(data).")
        given = list(Z)
        result = conditional_test(data[X], data[Y], data[given] if given else None, self.params)
        self.__dict__.pop("effect_size_", None)  # which a pickle of an earlier release has
        self.p_value_, self._last_test = result.pvalue, result.estimator
        if boolean:
            return result.pvalue >= significance_level
        return result.estimator.coefficient_, result.pvalue

    def is_independent(
        self, X: Hashable, Y: Hashable, Z: Iterable[Hashable] = (), significance_level: float = 0.05
    ) -> bool:
        """Return whether X and Y are independent given Z.

        Parameters
        ----------
        X, Y : column names
            The two variables to test.
        Z : iterable of column names, default=()
            Those to adjust for.
        significance_level : float, default=0.05
            The level of the test.

        Returns
        -------
        bool
        """
        return bool(self(X, Y, Z, significance_level))

    def run_test(self, X: Hashable, Y: Hashable, Z: Iterable[Hashable] = ()) -> tuple[float, float]:
        """Return the effect size and the p-value.

        Parameters
        ----------
        X, Y : column names
            The two variables to test.
        Z : iterable of column names, default=()
            Those to adjust for.

        Returns
        -------
        effect_size, pvalue : float
        """
        return cast(tuple[float, float], self(X, Y, Z, boolean=False))

    def __getattr__(self, name: str) -> float:
        """Compute the coefficient when it is first read: it costs as much as the test, and most
        searches never ask.
        """
        if name in ("effect_size_", "statistic_") and "_last_test" in self.__dict__:
            return self._last_test.coefficient_
        raise AttributeError(f"PgmpyTest has no attribute {name!r}.")
