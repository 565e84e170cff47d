"""
Run on a Dask cluster
=====================

Permutations and screening run on the workers, and the results equal the local ones.
"""

import joblib
import numpy as np
from distributed import Client, LocalCluster

from beret_sklearn import BERETSelector, BERETTest

if __name__ == "__main__":
    rng = np.random.default_rng(0)
    X = rng.normal(size=(300, 5000))
    y = X[:, 0] ** 2 + rng.normal(size=300)
    test = BERETTest(n_permutations=10_000, random_state=0)

    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, Client(cluster), joblib.parallel_config(backend="dask"):
        on_workers = test.fit(X[:, :3], y).null_distribution_
        print(BERETSelector().fit(X, y).summary(3))

    local = test.fit(X[:, :3], y).null_distribution_
    print(
        f"\np = {test.pvalue_:.2g}; same permutations as here: {np.array_equal(on_workers, local)}"
    )
