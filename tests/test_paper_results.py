"""The committed tables follow from the committed rows, and the rows from this code."""

import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from simstudy.runner.refit import Refitter

PAPER = Path(__file__).resolve().parents[1] / "results" / "paper"
CHILE = ["chile_deaths", "chile_births"]
SIMULATIONS = [
    "table1",
    "table2",
    "hd_extended",
    "ml_efficient",
    "stress",
    "stress_fmr",
    "clustered",
]


@pytest.mark.parametrize("study", SIMULATIONS + CHILE)
def test_the_tables_follow_from_the_rows(study, tmp_path):
    for name in ("manifest.json", "replicates.csv.gz"):
        shutil.copy(PAPER / study / name, tmp_path)
    subprocess.run(
        [sys.executable, "-m", "simstudy.report", tmp_path], check=True, capture_output=True
    )
    for name in ("table.md", "table.tex"):
        assert (tmp_path / name).read_text() == (PAPER / study / name).read_text()
    summaries = (pd.read_csv(folder / "summary.csv") for folder in (tmp_path, PAPER / study))
    pd.testing.assert_frame_equal(*summaries, rtol=1e-9)


@pytest.mark.parametrize("study", SIMULATIONS)
def test_rows_refit_to_their_stored_values(study):
    refitter = Refitter(PAPER / study)
    for cell, number in refitter.sample(4):
        (row,) = refitter.fit(cell, refitter.replicate(cell, number))
        stored = refitter.stored(cell, number).iloc[0]
        assert row["status"] == stored["status"]
        # Another processor rounds otherwise, which trees and networks can amplify.
        tolerance = 0.02 if cell["estimator"].startswith("fmr") else 1e-6
        for name in ("estimate", "se", "ci_low", "ci_high") if row["status"] == "ok" else ():
            assert row[name] == pytest.approx(stored[name], abs=tolerance)


def test_the_results_stay_under_10_mb():
    assert sum(path.stat().st_size for path in PAPER.rglob("*") if path.is_file()) < 10_000_000
