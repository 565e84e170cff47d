"""Which smoother serves a design."""

from .._input.sample import Restrictions
from .serial_fit import SerialSmoother
from .smoother import Centring, Smoother


def smoother_of(restrictions: Restrictions, n: int) -> Centring:
    strata, subjects, covariates, is_series = restrictions
    if covariates is None:
        return Centring(n, strata, subjects, is_series)
    numbers = covariates.encode_as_numbers()
    return SerialSmoother(numbers, strata) if is_series else Smoother(numbers, strata, subjects)
