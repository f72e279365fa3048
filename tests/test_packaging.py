import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

from hatchling.builders.wheel import WheelBuilder

ROOT = Path(__file__).resolve().parents[1]


def test_the_wheel_runs_the_main_job_from_any_folder(tmp_path):
    (wheel,) = WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    installed, elsewhere = tmp_path / "site", tmp_path / "elsewhere"
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(installed)
    assert {path.name.partition("-")[0] for path in installed.iterdir()} == {
        "simstudy",
        "estimators",
    }

    # As in a read-only install with no home: nowhere for Numba to cache. Root ignores file modes.
    elsewhere.mkdir()
    (installed / "estimators/lasso/__pycache__").touch()
    env = os.environ | {"PYTHONPATH": str(installed), "XDG_CACHE_HOME": os.devnull}
    shutil.copy(
        installed / "simstudy/conf/config/hd_iii.yaml",
        installed / "simstudy/conf/config/shipped.yaml",
    )
    words = ["+config=shipped", "replicates=2", "n=200", "cluster=serial", "figures=false"]
    done = subprocess.run(
        [sys.executable, "-m", "simstudy", *words],
        cwd=elsewhere,
        env=env,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert (elsewhere / "results/runs/shipped/replicates.csv").read_text().count(",ok,") == 2
