"""Who counts as a case or a control, and the 16 features. The paper lists neither."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from simstudy.chile.population import Population
from simstudy.chile.source import CODED, CONTINUOUS, MISSING_CODE
from simstudy.errors import UserError

FEATURES = (*CONTINUOUS, "urbBin", "mujer", "conservative")
CONSERVATIVE_PARTIES = ("UDI", "RN")


def early_deaths(rows: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    """Early foetal deaths against live births, at ages 15 to 25."""
    counted = rows["age"].between(15, 25) * rows["pregnant"]
    return counted * (rows["earlyP"] + rows["earlyQ"]), counted * rows["n"]


def births(rows: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    """Women who gave birth in the year against those who did not, at ages 15 to 34."""
    women = rows["age"].between(15, 34) * rows["n"]
    return women * rows["pregnant"], women * (1 - rows["pregnant"])


OUTCOMES: dict[str, Callable[[pd.DataFrame], tuple[pd.Series, pd.Series]]] = {
    "deaths": early_deaths,
    "births": births,
}


def count_population(rows: pd.DataFrame, outcome: str) -> Population:
    cases, controls = OUTCOMES[outcome](rows)
    if not (cases.any() and controls.any()):
        raise UserError(f"The file has no cases or no controls for {outcome}. Check data=.")
    conservative = rows["party"].isin(CONSERVATIVE_PARTIES).astype(float)
    entries = (
        rows.assign(cases=cases, controls=controls, conservative=conservative)
        .groupby(["dom_comuna", "year", "pill", *FEATURES], observed=True)[["cases", "controls"]]
        .sum()
        .reset_index()
    )
    coded = entries[list(CODED)].mask(entries[list(CODED)] == MISSING_CODE)
    entries[list(CODED)] = coded.fillna(coded.median())
    return Population(
        entries[list(FEATURES)].to_numpy(float),
        entries["pill"].to_numpy(float),
        pd.factorize(entries["dom_comuna"])[0],
        entries["cases"].to_numpy(np.int64),
        entries["controls"].to_numpy(np.int64),
    )
