"""Time the estimators beside R's glmnet and DoubleML: same data, one thread, answers compared.

    python scripts/benchmark_peers.py [--only hd|fmr]

Needs Rscript with glmnet, and the `doubleml` extra. Exits non-zero if answers disagree.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from lightgbm import LGBMClassifier, LGBMRegressor
from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor
from threadpoolctl import threadpool_limits

from estimators import FMREstimator, HDEstimator
from estimators.learners import Boosting
from simstudy.logistic.data import LogisticData
from simstudy.logistic.designs import DesignIII, DesignML

DATA_SETS = 5
ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


def seconds(call: Callable[[], Any], repeats: int = 1) -> float:
    """The median processor time of `call`."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        call()
        times.append(time.process_time() - start)
    return float(np.median(times))


def fit_seconds(model: Any, data: LogisticData, repeats: int) -> float:
    return seconds(lambda: model.fit(data.X, data.y, exposure=data.exposure).conf_int(), repeats)


def glmnet(data: LogisticData, folds: Any, repeats: int) -> tuple[float, Any]:
    """Its time for two paths, and the m(X) that they give."""
    inputs = np.column_stack([data.exposure, data.X])
    inputs = (inputs - inputs.mean(axis=0)) / inputs.std(axis=0)
    script = Path(__file__).resolve().with_name("benchmark_glmnet.R")
    with tempfile.TemporaryDirectory() as folder:
        np.vstack([data.y, folds + 1, inputs.T]).tofile(Path(folder, "data.bin"))
        command = ["Rscript", str(script), *map(str, (*data.X.shape, repeats))]
        subprocess.run(command, cwd=folder, env=os.environ | ONE_THREAD, check=True)
        taken, intercept, *alpha = np.fromfile(Path(folder, "result.bin"))
    m = data.exposure.mean() + data.exposure.std() * (intercept + inputs[:, 1:] @ alpha)
    return taken, m


def compare_hd() -> bool:
    print(
        "| n | p | glmnet, 2 paths | HD, Table 1 settings | Ratio | HD, defaults | Ratio | m differs by |"
    )
    print("| --- " * 8 + "|")
    agree = True
    for n, p, repeats in [(1000, 200, 7), (10_000, 200, 1), (1000, 5000, 1)]:
        results = []
        for seed in range(DATA_SETS):
            data = DesignIII(p=p).draw(n, np.random.default_rng(seed))
            literal = HDEstimator(correction="none", widen=False, random_state=seed)
            literal.fit(data.X, data.y, exposure=data.exposure)
            peer, m = glmnet(data, literal.folds_, repeats)
            paper = HDEstimator(
                correction="undersmooth", interval="linearised", widen=False, random_state=seed
            )
            ours = [
                fit_seconds(one, data, repeats) for one in (paper, HDEstimator(random_state=seed))
            ]
            results.append([peer, *ours, np.abs(literal.nuisances_["m"] - m).max()])
        peer, paper_time, default_time, _ = 1000 * np.mean(results, axis=0)
        gap = max(result[-1] for result in results)
        agree &= gap < 0.005
        print(
            f"| {n:,} | {p:,} | {peer:.0f} ms | {paper_time:.0f} ms | {peer / paper_time:.1f} | "
            f"{default_time:.0f} ms | {peer / default_time:.1f} | {gap:.0e} |"
        )
    return agree


def against_doubleml(learner: Any, regressor: Any, classifier: Any, seed: int) -> list[float]:
    """On DoubleML's folds: both times, the gap in standard errors, and both sets of losses."""
    from doubleml import DoubleMLData, DoubleMLLPLR

    drawn = DesignML().draw(1000, np.random.default_rng(seed))
    data = LogisticData(drawn.X, drawn.y, drawn.exposure - drawn.exposure.mean())
    np.random.seed(seed)  # noqa: NPY002 - DoubleML draws its folds from the global generator.
    frame = DoubleMLData.from_arrays(data.X, data.y, data.exposure)
    peer = DoubleMLLPLR(frame, classifier, regressor, regressor)
    folds = {"folds": peer.smpls[0], "inner_folds": peer.smpls_inner[0]}
    ours = FMREstimator(learner, tuning="off", random_state=seed, **folds)
    times = [seconds(peer.fit), fit_seconds(ours, data, 1)]

    def losses(M: Any, a: Any, m: Any, r: Any) -> list[float]:
        true_r = DesignML().r(data.X) + drawn.exposure.mean()
        errors = M - data.y, a - data.exposure, (m - data.exposure)[data.y == 0], r - true_r
        return [float(np.mean(error**2)) for error in errors]

    return [
        *times,
        abs(ours.estimate_ - peer.coef[0]) / peer.se[0],
        *losses(*(peer.predictions[f"ml_{name}"].ravel() for name in "Mamr")),
        *losses(*(ours.nuisances_[name].to_numpy() for name in "Mamr")),
    ]


def compare_fmr() -> bool:
    print(
        "| Learners | DoubleML | FMR | Ratio | Estimates differ by | Losses M, a, m, r: DoubleML | FMR |"
    )
    print("| --- " * 7 + "|")
    contests: dict[str, tuple[Any, Any, Any]] = {}
    for leaves, bins in [(2, 31), (6, 31), (6, 255)]:
        boosting: dict[str, Any] = {
            "n_estimators": 100,
            "num_leaves": leaves,
            "max_bin": bins,
            "learning_rate": Boosting.learning_rate,
            "force_row_wise": True,
            "n_jobs": 1,
            "verbosity": -1,
        }
        contests[f"LightGBM, 100 trees, {leaves} leaves, {bins} bins"] = (
            Boosting(trees=[100], leaves=[leaves], bins=bins),
            LGBMRegressor(**boosting),
            LGBMClassifier(**boosting),
        )
    forest = {"n_estimators": 100, "min_samples_leaf": 5, "max_features": 1 / 3, "random_state": 0}
    contests["`rf` against scikit-learn forests"] = (
        "rf",
        RandomForestRegressor(**forest),
        RandomForestClassifier(**forest),
    )
    agree = True
    for name, learners in contests.items():
        results = [against_doubleml(*learners, seed) for seed in range(DATA_SETS)]
        peer, ours, gap, *losses = np.mean(results, axis=0)
        agree &= gap < 0.5
        theirs, mine = (", ".join(f"{x:.3f}" for x in part) for part in (losses[:4], losses[4:]))
        print(
            f"| {name} | {peer:.2f} s | {ours:.2f} s | {peer / ours:.1f} | {gap:.2f} SE | "
            f"{theirs} | {mine} |"
        )
    return agree


def main() -> None:
    comparisons = {"hd": compare_hd, "fmr": compare_fmr}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=comparisons)
    only = parser.parse_args().only
    if only != "fmr" and shutil.which("Rscript") is None:
        sys.exit("Rscript is missing. Install R and glmnet (Debian: r-cran-glmnet).")
    if only != "hd" and find_spec("doubleml") is None:
        sys.exit("DoubleML is missing. Run: pip install 'doubleml>=0.11.4'")
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        agreed = [compare() for name, compare in comparisons.items() if only in (None, name)]
    if not all(agreed):
        sys.exit("The answers disagree with a peer's.")


if __name__ == "__main__":
    main()
