"""Folds that are stratified by outcome and keep each cluster whole."""

from typing import Any

import numpy as np

from estimators.arrays import Floats, Indices
from estimators.errors import InputError
from estimators.sample import Sample


def draw_folds(sample: Sample, rows: Indices, count: int, rng: np.random.Generator) -> Indices:
    """A fold number for each of `rows`. No other row's outcome affects them."""
    y = sample.y[rows]
    units = np.arange(len(rows)) if sample.groups is None else sample.groups[rows]
    if (available := len(np.unique(units))) < count:
        kind = "rows" if sample.groups is None else "clusters"
        raise InputError(f"{available} {kind} cannot fill {count} folds. Use fewer folds.")
    if sample.groups is not None:
        return _cluster_folds(y, np.unique(units, return_inverse=True)[1], count, rng)
    folds = np.empty(len(rows), np.intp)
    folds[np.lexsort((rng.random(len(rows)), y))] = units % count
    return folds


def _cluster_folds(y: Floats, groups: Indices, count: int, rng: np.random.Generator) -> Indices:
    """Deal the clusters, from most cases to fewest, one to each fold in a random order.

    Unlike scikit-learn's StratifiedGroupKFold this takes no Python step a cluster.
    """
    cases, sizes = np.bincount(groups, y), np.bincount(groups)
    order = np.lexsort((rng.random(len(sizes)), -sizes, -cases))
    rounds = np.tile(np.arange(count), (-(-len(sizes) // count), 1))
    folds = np.empty(len(sizes), np.intp)
    folds[order] = rng.permuted(rounds, axis=1).ravel()[: len(sizes)]
    return folds[groups]


def given_folds(sample: Sample, folds: Any) -> Indices:
    """Fold numbers from the caller's labels, one a row, or (train, test) pairs."""
    folds = list(folds)
    if folds and isinstance(folds[0], tuple | list) and len(folds[0]) == 2:
        labels = _labels_of_splits(folds, sample.n_given)
    else:
        labels = np.asarray(folds)
    if labels.shape != (sample.n_given,):
        raise InputError(f"folds must give one label for each of the {sample.n_given} rows.")
    numbers = np.unique(labels[sample.rows], return_inverse=True)[1]
    if numbers.max() == 0:
        raise InputError("folds must name at least 2 folds.")
    if sample.groups is not None:
        pairs = np.unique(np.column_stack([sample.groups, numbers]), axis=0)
        if len(pairs) > sample.groups.max() + 1:
            raise InputError("folds splits a cluster. Keep each of groups= within one fold.")
    return numbers


def _labels_of_splits(splits: list[Any], n: int) -> Indices:
    tests = [np.asarray(test) for _, test in splits]
    complete = all(len(train) + len(test) == n for train, test in splits)
    if not complete or not np.array_equal(np.sort(np.concatenate(tests)), np.arange(n)):
        raise InputError("The (train, test) pairs in folds must test each row exactly once.")
    labels = np.empty(n, np.intp)
    for number, test in enumerate(tests):
        labels[test] = number
    return labels
