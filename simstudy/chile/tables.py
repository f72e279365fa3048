"""The Chile studies' tables, as text that any format can show."""

from math import isnan

import pandas as pd

from simstudy.chile import results
from simstudy.report.formats import Table
from simstudy.store import StoredStudy

MEASURES = {"estimate": "Estimate", "ci_low": "CI LB", "ci_high": "CI UB", "p_value": "p-value"}


def tables(study: StoredStudy) -> list[Table]:
    return [_single_fits(study), _spread(study), _census(study)]


def _single_fits(study: StoredStudy) -> Table:
    config, fits = study.manifest["config"], results.single_fits(study)
    methods = list(fits["method"].unique())
    rows = []
    for series, part in fits.groupby("series", sort=False):
        for measure, name in MEASURES.items():
            values = dict(zip(part["method"], part[measure], strict=True))
            cells = [_number(values[m], "failed") if m in values else "" for m in methods]
            rows.append([str(series) if measure == "estimate" else "", name, *cells])
    note = (
        f"Log odds ratio of the pill with 95% limits, on one downsample of {config['n']:,} "
        "records. Clustered: folds and intervals by municipality."
    )
    return Table(config["title"], ["", "", *methods], rows, 2, note)


def _spread(study: StoredStudy) -> Table:
    rows = [
        [
            row["series"],
            row["method"],
            _with_error(row, "mean"),
            _with_error(row, "sd"),
            *(_number(row[name]) for name in ("lowest", "highest", "median_se")),
            f"{row['significant']} of {row['downsamples']}",
            str(row["failed"]),
        ]
        for _, row in results.spread(study).iterrows()
    ]
    header = ["", "Method", "Mean", "SD", "Lowest", "Highest", "SE", "Significant", "Failed"]
    note = "Monte Carlo errors in brackets. SE is the median standard error; significant is at 5%."
    return Table("The estimate over repeated downsampling", header, rows, 2, note)


def _census(study: StoredStudy) -> Table:
    fit = study.manifest["config"]["census"]
    rows = [
        [row["series"], *(_number(row[name]) for name in (*MEASURES, "se"))]
        for _, row in results.census(study).iterrows()
    ]
    note = (
        f"{fit['cases']:,} cases and {fit['controls']:,} controls in {fit['municipalities']} "
        "municipalities, adjusted for the 16 features."
    )
    return Table("Logistic regression on everyone", ["", *MEASURES.values(), "SE"], rows, 1, note)


def _number(value: float, missing: str = "") -> str:
    return missing if isnan(value) else f"{value:.3f}"


def _with_error(row: pd.Series, name: str) -> str:
    error = _number(row[f"{name}_mcse"])
    return _number(row[name]) + (f" ({error})" if error else "")
