"""The estimator of the paper's measure of dependence."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from .._checks.missing import check_dropped_in_sample, missing_in_table, refuse_including
from .._checks.rows import check_rows
from .._data.design import Design
from .._data.sample import Sample
from .._input import read_sample
from .._methods.base import Method
from .._methods.beret.method import Beret
from .._methods.beret.zeta import Zeta
from .._report import Report
from .._screen.missingness import warn_of_informative_missingness
from .._utils.blas import one_blas_thread
from . import summaries
from .base import RandomState
from .projecting import PROJECTING_CONSTRAINTS, ProjectingEstimator, check_sample, refuse_weights
from .reading import Reading


class BERETMeasure(ProjectingEstimator):
    """The BERET measure of dependence, with no test and no permutations.

    At depth d it is the mean of ``(S / n)**2`` over the ``(2**d - 1)**2`` symmetry statistics
    and over ``m`` random pairs of projections. It lies in [0, 1], and tends to 0 under
    independence.

    Parameters
    ----------
    d_max : int, default=4
        Deepest binary expansion, at most 8: each projection is cut into ``2**d_max`` cells.
    m : int, default=30
        Number of pairs of random projections. Two scalars need only one.
    standardize : bool, default=True
        Replace each column by its normal scores before projecting.
    target_type : {"auto", "continuous", "classes"}, default="auto"
        ``"auto"`` reads strings, booleans, unordered categoricals and whole numbers with at
        most 10 distinct values as unordered classes, and warns where that looks wrong.
    nan_policy : {"raise", "omit"}, default="raise"
        Refuse missing and infinite values; or drop the rows that have a missing one, and rank
        infinities as the extremes.
    n_components : int, default=2
        Number of directions that ``transform`` projects on.
    n_jobs : int, default=None
        Accepted so that the test and the measure can swap places. The measure is one pass
        over the data, and runs on one core.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the projections.

    Attributes
    ----------
    measures_ : ndarray of shape (d_max,)
        The measure at each depth.
    measure_ : float
        The measure at ``d_max``. It is no scale of strength: ``y = x`` gives 1 / 15 at depth 4.
    coefficient_ : float
        The strength of the dependence, from 0 to 1. See also ``confidence_interval``.
    x_projections_, y_projections_, symmetry_tables_ : ndarray
        As in :class:`BERETTest`.
    feature_importances_, target_importances_, components_ : ndarray
        As in :class:`BERETTest`.
    target_type_, n_samples_, n_features_in_, feature_names_in_
        As in :class:`BERETTest`.

    See Also
    --------
    BERETTest : Tests whether there is a dependence.
    SymmetryDisplay : Draws the patterns that were found.

    References
    ----------
    Lee, Zhang and Kosorok (2019), The binary expansion randomized ensemble test. arXiv:1912.03662.

    Rényi (1959), On measures of dependence. Acta Mathematica Academiae Scientiarum Hungaricae 10.

    Examples
    --------
    >>> import numpy as np
    >>> from beret_sklearn import BERETMeasure
    >>> x = np.linspace(-1, 1, 64)
    >>> measure = BERETMeasure(d_max=2).fit(x[:, None], np.exp(x))
    >>> measure.measures_.round(3).tolist()
    [1.0, 0.333]
    """

    _parameter_constraints = PROJECTING_CONSTRAINTS

    def __init__(
        self,
        d_max: int = 4,
        m: int = 30,
        *,
        standardize: bool = True,
        target_type: str = "auto",
        nan_policy: str = "raise",
        n_components: int = 2,
        n_jobs: int | None = None,
        random_state: RandomState = None,
    ) -> None:
        self.d_max = d_max
        self.m = m
        self.standardize = standardize
        self.target_type = target_type
        self.nan_policy = nan_policy
        self.n_components = n_components
        self.n_jobs = n_jobs
        self.random_state = random_state

    def fit(self, X: Any, y: Any) -> Self:
        """Measure the dependence between X and y.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The features. Numbers are ordered; text and unordered categoricals are classes.
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            The target, as numbers or classes.

        Returns
        -------
        self
        """
        with self._fitting(X) as table:
            refuse_including("BERETMeasure", self.nan_policy, "the measure needs every rank.")
            sample = read_sample(table, y, self.target_type, self.nan_policy)
            check_dropped_in_sample(sample)
            given_y, sample = sample.y, sample.complete()
            if given_y.n_events:
                raise ValueError(
                    "BERETMeasure needs every value of y, so it takes no censored times. Use "
                    "BERETTest, whose coefficient_ allows for censoring."
                )
            check_rows(sample.x.values, sample.y.values, sample.design)
            method = Beret(
                self.d_max, self.m, self._draw_seed(), standardize=bool(self.standardize)
            )
            check_sample(sample, method)
            if len(sample.x.values) == len(sample.y.values) == 1:
                reasons = dict.fromkeys(("m", "standardize"), "single columns enter by their ranks")
                self._warn_of_ignored(reasons, "BERET measure")
            warn_of_informative_missingness(missing_in_table(table), given_y, Design())
            reading = Reading.of(sample.y, sample.design, method, sample.n, table.n_rows)
            self._keep(sample, method, reading)
            self.measures_ = _zeta(sample, method, range(1, method.d_max + 1)).measures()
            self.measure_ = float(self.measures_[-1])
        return self

    @one_blas_thread()
    def score(self, X: Any, y: Any, *, sample_weight: None = None) -> float:
        """Return the measure at ``d_max`` along the fitted projections, standardised by its null.

        Unlike the raw measure, it is comparable across ``d_max`` and ``m``.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The features. Numbers are ordered; text and unordered categoricals are classes.
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            The target, as numbers or classes.
        sample_weight : None
            Not supported. It is there so that ``Pipeline.score`` works with metadata routing.

        Returns
        -------
        float
            Standard deviations above the mean under independence.
        """
        refuse_weights(sample_weight)
        sample = self._read_new(X, y).complete()
        check_rows(sample.x.values, sample.y.values, sample.design)
        depth = self._method["d_max"]
        zeta = _zeta(sample, self._fitted_method, [depth])
        null = zeta.null(depth)
        if null.is_degenerate:
            return 0.0
        return float((zeta.observed()[0] / zeta.factors[0] - null.mean) / np.sqrt(null.variance))

    @one_blas_thread()
    def summary(self, k: int = 3, *, feature_names: Sequence[str] | None = None) -> Report:
        """Return the measure at each depth and the ``k`` strongest patterns, as text and as HTML.

        Parameters
        ----------
        k : int, default=3
            The most patterns to list.
        feature_names : list of str, default=None
            Names for the columns of an X that had none.

        Returns
        -------
        str
            It prints as it is, and shows as HTML in a notebook.
        """
        explainer, names = self._explainer, self._checked_names(feature_names)
        return summaries.of_measure(self.measures_, explainer, Reading(**self._reading), k, names)


def _zeta(sample: Sample, method: Method, depths: Sequence[int]) -> Zeta:
    return Zeta(method.rank_x(sample.x), method.rank_y(sample.y), depths)
