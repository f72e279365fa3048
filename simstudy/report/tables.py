"""A simulation's tables: the paper's layout for a few cells, and one row a cell for many."""

from collections.abc import Callable, Mapping, Sequence
from math import floor, isfinite, isnan, log10

import pandas as pd

from simstudy.report.formats import Table
from simstudy.report.overview import Cell, Overview, cell_name, value_text
from simstudy.report.published import COMPARED

MOST_CELLS_ACROSS = 12
HEADLINE = {"mse": "MSE", "bias": "Bias", "coverage": "CP"}
FURTHER = {
    "empirical_se": "Empirical SE",
    "model_se": "Model SE",
    "bias_eliminated_coverage": "Bias-eliminated CP",
    "interval_length": "Interval length",
    "rejection_rate": "Rejection of 0",
}
RELATIVE = {"relative_precision": "Precision gain, %", "mse_ratio": "MSE ratio"}
ERRORS = "Monte Carlo errors in brackets."

# A measure's name, and for each cell its value and its error as text.
Lines = Sequence[tuple[str, Sequence[tuple[str, str]]]]


def headline_table(overview: Overview) -> Table:
    cells = overview.cells
    lines = [*_measure_lines(cells, HEADLINE), ("Failed", [(str(c["failed"]), "") for c in cells])]
    low, high = overview.summary["replicates"].agg(["min", "max"])
    fixed = (
        f"{key} {value_text(cells[0][key])}, "
        for key in overview.keys
        if key not in overview.varying
    )
    count = f"{low:,}" if low == high else f"{low:,} to {high:,}"
    note = (
        f"With {''.join(fixed)}{count} replicates a cell. "
        f"CP is the coverage of the {100 * overview.level:g}% interval. {ERRORS}"
    )
    if overview.summary["failed"].any():
        note += " Failed fits are left out of the measures."
    return _arrange(overview.title, cells, overview.varying, lines, note)


def further_table(overview: Overview) -> Table:
    names, note = FURTHER, ERRORS
    if overview.summary["estimator"].nunique() > 1:
        names, note = names | RELATIVE, f"{note} The last two are against {overview.reference}."
    cells = overview.cells
    return _down("Further measures", cells, overview.varying, _measure_lines(cells, names), note)


def comparison_table(overview: Overview, comparison: pd.DataFrame) -> Table:
    cells: list[Cell] = list(comparison.to_dict("records"))
    lines: list[tuple[str, Sequence[tuple[str, str]]]] = []
    for measure, name in COMPARED.items():
        lines += _measure_lines(cells, {measure: name})
        published = comparison[f"{measure}_published"]
        decimals = max(len(f"{value:.7f}".rstrip("0").partition(".")[2]) for value in published)
        lines.append(("paper", [(_number(value, decimals), "") for value in published]))
        lines.append(("z", [(_number(cell[f"{measure}_z"], 1), "") for cell in cells]))
    z = comparison[[f"{measure}_z" for measure in COMPARED]]
    note = (
        "z is ours minus the published value, less its rounding, in combined Monte Carlo errors. "
        f"Beyond 3: {int((z.abs() > 3).sum().sum())} of {int(z.count().sum())}."
    )
    return _arrange("Beside the published values", cells, overview.varying, lines, note)


def _measure_lines(cells: Sequence[Cell], names: Mapping[str, str]) -> Lines:
    """A measure's decimals give its typical error two digits, or one for a long number."""
    lines = []
    for measure, name in names.items():
        pairs = [(cell[measure], cell[f"{measure}_mcse"]) for cell in cells]
        errors = sorted(error for _, error in pairs if isfinite(error) and error > 0)
        decimals = max(0, 1 - floor(log10(errors[len(errors) // 2]))) if errors else 3
        decimals -= decimals > 3
        if "coverage" in measure or measure == "rejection_rate":
            decimals = max(decimals, 3)
        texts = [
            (_number(v, decimals), "" if isnan(e) else f"({_number(e, decimals)})")
            for v, e in pairs
        ]
        lines.append((name, texts))
    return lines


def _number(value: float, decimals: int) -> str:
    if isnan(value):
        return "n/a"
    unwieldy = abs(value) >= 1e6 or decimals > 7
    return f"{value:.2e}" if unwieldy and value else f"{value:z.{min(decimals, 7)}f}"


def _arrange(title: str, cells: Sequence[Cell], keys: list[str], lines: Lines, note: str) -> Table:
    layout: Callable[..., Table] = _across if len(cells) <= MOST_CELLS_ACROSS else _down
    return layout(title, cells, keys, lines, note)


def _across(title: str, cells: Sequence[Cell], keys: list[str], lines: Lines, note: str) -> Table:
    rows = []
    for name, texts in lines:
        values, errors = zip(*texts, strict=True)
        rows += [[name, *values], ["", *errors]] if any(errors) else [[name, *values]]
    header = ["", *(cell_name(cell, keys[-1:]) for cell in cells)]
    groups = ["", *(cell_name(cell, keys[:-1]) for cell in cells)] if keys[:-1] else []
    return Table(title, header, rows, 1, note, groups)


def _down(title: str, cells: Sequence[Cell], keys: list[str], lines: Lines, note: str) -> Table:
    rows = [
        [*(value_text(cell[key]) for key in keys), *(" ".join(t[at]).strip() for _, t in lines)]
        for at, cell in enumerate(cells)
    ]
    return Table(title, [*keys, *(name for name, _ in lines)], rows, len(keys), note)
