"""Gaps in a study, and its failures and warnings by cause."""

import re
from collections.abc import Iterator

import pandas as pd

from simstudy.store import StoredStudy

CAUSES_SHOWN = 8
PLACES_SHOWN = 6


def notices(study: StoredStudy) -> list[str]:
    rows = study.rows
    failed = rows["message"][rows["status"] != "ok"]
    warned = rows["warnings"][rows["warnings"] != ""].astype(object).str.split(" | ", regex=False)
    return [
        *study.problems,
        *_by_cause(rows, failed, "failed"),
        *_by_cause(rows, warned.explode(), "warned"),
    ]


def _by_cause(rows: pd.DataFrame, messages: pd.Series, verb: str) -> Iterator[str]:
    """Messages that differ only in their numbers have one cause."""
    causes = messages.map({text: re.sub(r"\d[\d.,e+-]*", "#", text) for text in messages.unique()})
    counts = causes.value_counts()
    for cause, count in counts.head(CAUSES_SHOWN).items():
        same = messages[(causes == cause).to_numpy()]
        places = []
        for column in ("design", "estimator"):
            if rows[column].nunique() > 1:
                tally = rows[column][same.index].value_counts()
                listed = [f"{label} {n:,}" for label, n in tally.head(PLACES_SHOWN).items()]
                places.append(", ".join(listed) + ", ..." * (len(tally) > PLACES_SHOWN))
        where = f" ({'; '.join(places)})" if places else ""
        yield f"{count:,} of {len(rows):,} rows {verb}{where}. {same.iloc[0]}"
    if others := counts.iloc[CAUSES_SHOWN:].sum():
        yield f"{others:,} more {verb} for other causes: see replicates.csv."
