"""The test as causal-learn wants it. Pickled graphs name this module, so it must stay here."""

import inspect
from collections.abc import Iterable
from typing import Any

import joblib
import pandas as pd
from causallearn.utils.cit import CIT_Base

from ._functions.conditional import conditional_test
from ._utils.warn import warn
from ._version import __version__


class CausalLearnTest(CIT_Base):
    name = "beret"
    registered_params: dict[str, Any] = {}

    def __init__(self, data: Any, cache_path: str | None = None, **params: Any) -> None:
        super().__init__(data, cache_path)
        self.params = self.registered_params | params
        # Rows are paired by position, so they take any index that the covariates or strata have.
        indexed = (v for v in self.params.values() if isinstance(v, pd.Series | pd.DataFrame))
        self.index = next((one.index for one in indexed if len(one) == len(data)), None)
        # causal-learn never compares the settings, and hashes only the corners of large data.
        settings = joblib.hash((__version__, data, self.params))
        if self.pvalue_cache.get("parameters_hash", settings) != settings:
            message = (
                f"{cache_path} holds p-values of other data, settings or versions. They are not "
                "used, and will be overwritten."
            )
            warn(message)
            self.pvalue_cache: dict[str, Any] = {"data_hash": self.data_hash}
        self.check_cache_method_consistent(self.name, settings)
        if option := _missing_value_option():
            warn(
                f"With {option}=True, causal-learn tests every edge again with Fisher's z, which "
                f'drops the curved ones. Leave {option} out, and pass nan_policy="omit" to test '
                "each pair on its complete rows."
            )

    def __call__(self, X: int, Y: int, condition_set: Iterable[int] | None = None) -> float:
        (x,), (y,), given, key = self.get_formatted_XYZ_and_cachekey(X, Y, condition_set)
        if key not in self.pvalue_cache:
            names = [f"X{column + 1}" for column in (x, y, *given)]  # as its graphs name them
            frame = pd.DataFrame(self.data[:, [x, y, *given]], self.index, names)
            columns = frame.iloc[:, 0], frame.iloc[:, 1], frame.iloc[:, 2:] if given else None
            self.pvalue_cache[key] = conditional_test(*columns, self.params).pvalue
        return self.pvalue_cache[key]

    def __reduce__(self) -> tuple:
        """Pickle the test without its class: each registration makes a subclass, which pickle could
        not find by name.
        """
        return _blank_test, (), self.__dict__


def _blank_test() -> CausalLearnTest:
    return CausalLearnTest.__new__(CausalLearnTest)


def _missing_value_option() -> str | None:
    """Return "mvpc" or "mvcdnod" if that search is running. A test is not told which one is."""
    frame = inspect.currentframe()
    while frame is not None and frame.f_code.co_name not in ("mvpc_alg", "mvcdnod_alg"):
        frame = frame.f_back
    return None if frame is None else frame.f_code.co_name.removesuffix("_alg")
