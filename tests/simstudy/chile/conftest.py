from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from simstudy.chile.source import CONTINUOUS, read_source

PUBLIC_FILE = Path(__file__).parents[4] / "shared/data/chile/S1Data_deaths_covars.zip"


@pytest.fixture(scope="session")
def made_up():
    """A file of the public one's form. The pill's log odds ratio is -0.5 for both outcomes."""
    rng = np.random.default_rng(0)
    rows = []
    for town, year in product(range(60), range(2009, 2012)):
        shared = {name: round(rng.uniform(1, 90), 2) for name in CONTINUOUS}
        shared |= {"dom_comuna": f"PEÑA {town}", "year": year, "pill": rng.integers(2)}
        shared |= {"urbBin": town % 2, "mujer": rng.integers(2)}
        shared |= {"party": rng.choice(["UDI", "RN", "PS", "IND"])}
        eta = -0.5 * shared["pill"] + shared["poverty"] / 100
        for age in (14, 15, 25, 26, 34, 35):
            born = rng.binomial(400, expit(eta - 3))
            early_p, early_q = rng.poisson(born * np.exp(eta - 4), 2)
            counts = {"pregnant": 1, "n": born, "earlyP": early_p, "earlyQ": early_q}
            rows.append(shared | {"age": age} | counts)
            counts = {"pregnant": 0, "n": 400 - born, "earlyP": 0, "earlyQ": 0}
            rows.append(shared | {"age": age} | counts)
    frame = pd.DataFrame(rows)
    frame.loc[frame["dom_comuna"] == "PEÑA 0", "healthspend"] = 99
    return frame


@pytest.fixture(scope="session")
def made_up_file(made_up, tmp_path_factory):
    path = tmp_path_factory.mktemp("chile") / "made up.zip"
    made_up.to_csv(path, index=False)
    return path


@pytest.fixture
def public_rows():
    if not PUBLIC_FILE.exists():
        pytest.skip("Bentancor and Clarke's file is not in ../shared/data/chile")
    return read_source(PUBLIC_FILE)
