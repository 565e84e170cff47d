"""The interface of a regression for a y that least squares cannot fit, such as censored times."""

from typing import Protocol

from .._utils.types import Floats


class Likelihood(Protocol):
    """A model of one y within its strata, on ``terms (count, n)`` of about unit variance."""

    @property
    def effective_size(self) -> int:
        """Return the count that limits how many terms can be fitted, in place of the rows."""

    def check_size(self, n_covariates: int, n_centred: int) -> None:
        """Refuse a y that cannot be tested beside so many covariates, or warn if it hardly can."""

    def residuals(self, terms: Floats) -> Floats:
        """Return the fit's residuals ``(1, n)``, whose sum of products with a term is its score."""

    def residuals_and_variances(self, terms: Floats) -> tuple[Floats, Floats]:
        """Return the fit's residuals ``(1, n)``, and the variance ``(n,)`` of each."""

    def working_response(self, terms: Floats) -> Floats:
        """Return the fitted values plus the residuals ``(1, n)``, for a least-squares search."""

    def trend_residuals(self) -> Floats:
        """Return residuals ``(1, n)`` that correlate with an effect that changes over time."""
