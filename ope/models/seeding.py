"""Seeding whatever draws random numbers inside a user's model."""

import inspect
import random
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from functools import partial
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import has_fit_parameter

from ope.findings import InputError
from ope.utils.arrays import Floats

# Once seeded, what comes from these does not draw from a global generator.
_SEEDABLE = {"builtins", "numpy", "scipy", "pandas", "sklearn", "lightgbm", "xgboost", "catboost"}
_GLOBAL_GENERATORS = threading.RLock()


def _wants_seed(function: Any) -> bool:
    """As mutual_info_classif does, inside SelectKBest."""
    if not (inspect.isfunction(function) or isinstance(function, partial)):
        return False
    try:
        parameter = inspect.signature(function).parameters.get("random_state")
    except ValueError:
        return False
    return parameter is not None and parameter.default is None


def _seeded(part: Any, seed: int, packages: set[str]) -> Any:
    """A part of a cloned model with its seeds set. `packages` gathers where its code comes from."""
    code = part.func if isinstance(part, partial) else part
    module = getattr(code if inspect.isroutine(code) else type(code), "__module__", None)
    packages.add((module or "builtins").partition(".")[0])
    if _wants_seed(part):
        return partial(part, random_state=seed)
    # Cloning copies neither a class nor a frozen model, so these are still the user's own.
    if isinstance(part, type) or type(part).__name__ == "FrozenEstimator":
        return part
    if type(part) in (list, tuple, dict):  # The steps of a pipeline, or the candidates of a search.
        before = list(part.values() if isinstance(part, Mapping) else part)
        after = [_seeded(each, seed, packages) for each in before]
        if all(new is old for new, old in zip(after, before, strict=True)):
            return part
        return dict(zip(part, after, strict=True)) if isinstance(part, Mapping) else type(part)(after)
    if hasattr(part, "get_params"):
        for name, old in part.get_params(deep=False).items():
            new = seed if name.endswith("random_state") and old is None else _seeded(old, seed, packages)
            if new is not old:
                part.set_params(**{name: new})
    elif hasattr(part, "split") and getattr(part, "random_state", seed) is None:  # A cross-validation splitter.
        part.random_state = seed
    return part


@contextmanager
def _global_seed(seed: int) -> Iterator[None]:
    """One fit at a time, since threads share these generators. The user's own draws go on as before."""
    with _GLOBAL_GENERATORS:
        numpy_state, python_state = np.random.get_state(), random.getstate()  # noqa: NPY002
        np.random.seed(seed)  # noqa: NPY002
        random.seed(seed)
        try:
            yield
        finally:
            np.random.set_state(numpy_state)  # noqa: NPY002
            random.setstate(python_state)


def _weight_keyword(model: Any) -> str:
    if isinstance(model, Pipeline):
        name, last = model.steps[-1]
        return f"{name}__{_weight_keyword(last)}"
    if not has_fit_parameter(model, "sample_weight"):
        raise InputError(
            f"The log has sampling weights, and {type(model).__name__} cannot be fitted with them. "
            "Give a model whose fit takes sample_weight, or use 'auto'."
        )
    return "sample_weight"


def fit_seeded(model: Any, inputs: Any, target: Any, seed: int, weight: Floats | None = None) -> Any:
    """A fitted clone. Any seed that the user set is kept."""
    seed %= 2**32
    packages: set[str] = set()
    copy = _seeded(clone(model), seed, packages)
    with nullcontext() if packages <= _SEEDABLE else _global_seed(seed):
        return copy.fit(inputs, target, **({} if weight is None else {_weight_keyword(copy): weight}))
