"""Which genes differ between cell types, in any way?

Screens the 700 blood cells that scanpy ships (Zheng and others 2017), or your own:
python examples/single_cell.py FILE.h5ad LABEL_COLUMN
"""

import sys

import scanpy

from beret_sklearn import BERETSelector

if len(sys.argv) == 3:
    cells, column = scanpy.read_h5ad(sys.argv[1]), sys.argv[2]
elif len(sys.argv) == 1:
    cells, column = scanpy.datasets.pbmc68k_reduced(), "bulk_labels"
else:
    sys.exit(__doc__)
genes = cells if cells.raw is None else cells.raw  # unscaled, so still sparse

selector = BERETSelector(method="adaptive", target_type="classes", n_jobs=-1, verbose=1)
selector.fit(genes.X, cells.obs[column])
print(selector.summary(15, feature_names=list(genes.var_names)))
