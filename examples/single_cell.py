"""
Marker genes of single cells
============================

Which genes differ between cell types, which mark each type, and which pairs hide a shape? It takes
the 700 blood cells that scanpy ships (Zheng and others 2017), or your own:
``python examples/single_cell.py FILE.h5ad LABEL_COLUMN``.
"""

import sys

import numpy as np
import scanpy

from beret_sklearn import BERETSelector, find_markers, top_pairs

if len(sys.argv) == 3:
    cells, column = scanpy.read_h5ad(sys.argv[1]), sys.argv[2]
elif len(sys.argv) == 1:
    cells, column = scanpy.datasets.pbmc68k_reduced(), "bulk_labels"
else:
    sys.exit(__doc__)
genes = cells if cells.raw is None else cells.raw  # unscaled, so still sparse
X, types, names = genes.X, cells.obs[column], list(genes.var_names)

selector = BERETSelector(method="adaptive", target_type="classes", n_jobs=-1, verbose=1)
print(selector.fit(X, types).summary(15, feature_names=names))

print("\nThe best gene that is higher in each type\n")
markers = find_markers(X, types, feature_names=names, n_jobs=-1)
higher = markers.take(markers["direction"] > 0)
print(higher.take(np.unique(higher["class"], return_index=True)[1]))

print("\nPairs of the 500 best genes that a correlation matrix hides\n")
best = np.argsort(selector.ranking_)[:500]
best_names = [names[gene] for gene in best]
print(top_pairs(X[:, best], k=5, rank_by="nonmonotone", feature_names=best_names, n_jobs=-1))
