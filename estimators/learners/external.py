"""The caller's own scikit-learn estimators as learners."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from sklearn.base import clone, is_classifier
from sklearn.pipeline import Pipeline
from sklearn.utils import _safe_indexing
from sklearn.utils.validation import has_fit_parameter

from estimators.learners.base import Features, Learner, Task


@dataclass(frozen=True)
class External(Learner):
    """Fitted as it is, on unscaled inputs. Wrap it in a search or a pipeline to tune or scale."""

    estimator: Any

    name: ClassVar[str] = "external"
    standardises_target: ClassVar[bool] = False

    @property
    def stages(self) -> Sequence[None]:
        return (None,)

    def describe(self, shape: None = None, stage: None = None) -> str:
        final = self.estimator[-1] if isinstance(self.estimator, Pipeline) else self.estimator
        return type(final).__name__

    def prepare(self, features: Features) -> Any:
        return features.table

    def _fit_predict(self, inputs: Any, task: Task, shape: None, stages: Sequence[None]) -> Any:
        model = clone(self.estimator)
        unseeded = [
            key
            for key, value in model.get_params().items()
            if key.rpartition("__")[2] == "random_state" and value is None
        ]
        model.set_params(**dict.fromkeys(unseeded, task.seed))
        classifies = is_classifier(model)
        target = task.train_target.astype(int) if classifies else task.train_target
        keyword = None if task.weights is None else weight_keyword(model)
        weighting = {keyword: task.train_weights} if keyword else {}
        model.fit(_safe_indexing(inputs, task.train), target, **weighting)
        test = _safe_indexing(inputs, task.test)
        return [model.predict_proba(test)[:, 1] if classifies else model.predict(test).ravel()]


def weight_keyword(estimator: Any) -> str | None:
    """The keyword under which `estimator.fit` takes sample weights, if it can."""
    if isinstance(estimator, Pipeline):
        step, final = estimator.steps[-1]
        keyword = weight_keyword(final)
        return keyword and f"{step}__{keyword}"
    if has_fit_parameter(estimator, "sample_weight"):
        return "sample_weight"
    # Searches and other wrappers hand their keywords on.
    inner = getattr(estimator, "estimator", None) or getattr(estimator, "regressor", None)
    return None if inner is None else weight_keyword(inner)
