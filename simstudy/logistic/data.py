"""What a logistic design draws."""

from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray


@dataclass(frozen=True)
class LogisticData:
    X: NDArray[Any]
    y: NDArray[Any]
    exposure: NDArray[Any]
    groups: NDArray[Any] | None = None
