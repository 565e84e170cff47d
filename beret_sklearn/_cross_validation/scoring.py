"""Run one forward search in each fold, and score its prefixes."""

from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from sklearn.utils.parallel import Parallel, delayed

from .._data.column_sets import ColumnSets
from .._data.table import Table
from .._engines.base import Target
from .._forward.search import ForwardSearch
from .._forward.settings import SearchSettings
from .._utils.blas import one_blas_thread
from .._utils.parallel import with_progress
from .._utils.types import Floats, Ints
from .folds import Fold
from .models import FoldModel


class PrefixScorer(NamedTuple):
    """A scorer of each fold's prefixes, with all that a worker needs but X, which
    it opens itself.
    """

    columns: ColumnSets
    target: Target
    settings: SearchSettings
    model: FoldModel
    sizes: Ints

    def of_folds(self, X: Any, folds: list[Fold]) -> Floats:
        """Return the held-out scores as ``(folds, sizes)``."""
        workers = Parallel(self.settings.n_jobs, return_as="generator")
        scores = workers(delayed(self._of_fold)(X, fold) for fold in folds)
        return np.array(
            list(with_progress(scores, [1] * len(folds), "fold", self.settings.verbose))
        )

    @one_blas_thread()
    def _of_fold(self, X: Any, fold: Fold) -> list[float]:
        table, (y, design, rows) = Table(X, "X"), self.target
        is_trained = np.isin(np.arange(table.n_rows), fold[0])
        training = Target.on_rows(y, design, is_trained[rows])._replace(rows=is_trained)
        settings = self.settings._replace(n_jobs=None, verbose=0)
        problem = settings.problem(table, self.columns, training)[0]
        order = ForwardSearch(problem, settings).order(int(self.sizes[-1]))
        sets = [self.columns.sets[feature] for feature in order[: self.sizes[-1]].tolist()]
        prefixes = [np.unique(list(chain(*sets[:size]))) for size in self.sizes.tolist()]
        return self.model.scores(table, self.target, fold, prefixes)
