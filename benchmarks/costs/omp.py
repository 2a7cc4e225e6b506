"""Orthogonal matching pursuit, beside scikit-learn's."""

from functools import partial

import numpy as np
import pandas as pd
from sklearn.linear_model import orthogonal_mp

import l1lab
from benchmarks.timing import seconds
from l1lab.generators import gaussian_matrix, sparse_signal


def run(seeds: int) -> dict[str, pd.DataFrame]:
    rows = []
    for seed in range(seeds):
        rng = np.random.default_rng(seed)
        A = gaussian_matrix(1024, 4096, rng)
        A /= np.linalg.norm(A, axis=0)  # scikit-learn needs unit columns
        b = A @ sparse_signal(4096, 160, rng)
        for layout, M in {"row-major": A, "column-major": np.asfortranarray(A)}.items():
            ours, theirs = partial(l1lab.omp, M, b, n_nonzero=160), partial(orthogonal_mp, M, b, n_nonzero_coefs=160)
            assert np.allclose(ours().x, theirs(), atol=1e-8)
            rows.append({"A": layout, "l1lab.omp, s": seconds(ours), "orthogonal_mp, s": seconds(theirs)})
    table = pd.DataFrame(rows).groupby("A", sort=False).median()
    return {"omp": table.assign(ratio=table["orthogonal_mp, s"] / table["l1lab.omp, s"])}
