"""What the user asked for. Each field is the flag of the same name."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Reading:
    """How to read the file. None means: tell from the file."""

    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    member: str | None = None
    na: Sequence[str] = ()
    not_na: Sequence[str] = ()


@dataclass(frozen=True)
class Variables:
    """Which columns and rows enter the model, and in what form."""

    outcome: str
    exposure: str
    covariates: Sequence[str] | None = None
    exclude: Sequence[str] = ()
    categorical: Sequence[str] = ()
    cluster: str | None = None
    weight: str | None = None
    case: str | None = None
    exposed: str | None = None
    drop_missing: bool = False
    downsample: float | None = None
    expand: bool = False
