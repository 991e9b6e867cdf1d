"""Cross-fit the user's scikit-learn learners."""

import random
import time
import warnings
from collections.abc import Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from pickle import PicklingError
from typing import Any

import numpy as np
import pandas as pd

from hdcate._arrays import Bools, Floats, Ints
from hdcate._errors import InputError, counted
from hdcate._first_stage.learners import Learners
from hdcate._first_stage.predictions import MODELS, Predictions
from hdcate._input.blocks import Block, Labels
from hdcate._input.controls import Controls
from hdcate._input.folds import Split
from hdcate._progress import progress_bar
from hdcate._threads import thread_count

MOST_VALUES = 500_000_000
# Starting worker processes takes about half of this.
_WORTH_WORKERS_SECONDS = 4.0


@dataclass(frozen=True)
class _Job:
    learner: Any
    model: str
    fold: Any
    seed: int
    train: Bools
    score: Bools


def fit_learners(
    learners: Learners,
    controls: Controls,
    labels: Labels,
    split: Split,
    models: Sequence[str],
    seeds: np.random.Generator,
) -> Predictions:
    treated = labels.cell % 2 == 1
    in_arm = {"untreated": ~treated, "treated": treated, "propensity": np.ones_like(treated)}
    # A model's seed does not depend on which of the others are fitted.
    drawn = seeds.integers(2**31 - 1, size=(len(MODELS), len(split)))
    jobs = [
        _Job(
            learners.propensity if model == "propensity" else learners.outcome,
            model,
            name,
            int(drawn[MODELS.index(model), fold]),
            in_arm[model] & ((split.fold != fold) | (len(split) == 1)),
            split.fold == fold,
        )
        for model in models
        for fold, name in enumerate(split.labels.tolist())
        if (split.fold == fold).any()
    ]
    x, names = _in_own_units(controls, labels.position), [t.name for t in controls.design.terms]
    targets = {
        model: treated.astype(int) if model == "propensity" else labels.y for model in models
    }
    values = {model: np.empty(len(labels)) for model in models}
    results = _run_all([(job, x, names, targets[job.model], labels.weight) for job in jobs])
    raised: dict[str, Warning] = {}
    with progress_bar("First stage", len(jobs), "fits") as advance:
        for job, (predicted, caught) in zip(jobs, results, strict=True):
            values[job.model][job.score] = predicted
            raised.update({str(warning): warning for warning in caught})
            advance()
    return Predictions(values, warnings=tuple(raised.values()))


def _run_all(calls: list[tuple[Any, ...]]) -> Iterator[tuple[Floats, list[Warning]]]:
    """In order. Quick fits stay in this process, and either way the results are the same."""
    from joblib import Parallel, delayed

    start, done = time.perf_counter(), 0
    for call in calls:
        ahead = (time.perf_counter() - start) / max(done, 1) * (len(calls) - done)
        if done and ahead > _WORTH_WORKERS_SECONDS and thread_count() > 1:
            break
        yield _run(*call)
        done += 1
    if done == len(calls):
        return
    # Not threads, which would share the global generators and the warning filters.
    workers = Parallel(thread_count(), backend="loky", return_as="generator")
    try:
        for result in workers(delayed(_run)(*call) for call in calls[done:]):
            yield result
            done += 1
    except (PicklingError, BrokenExecutor):
        # The learner cannot travel to another process, or a worker ran out of memory.
        yield from (_run(*call) for call in calls[done:])


def _terms_of(block: Block) -> Floats:
    return block.z


def _in_own_units(controls: Controls, rows: Ints) -> Floats:
    """Rows × terms. Only the products of a dictionary stay standardised."""
    design, labels = controls.design, Labels.bare(rows)
    if len(rows) * len(design) > MOST_VALUES:
        raise InputError(
            f"Learners need all {len(rows):,} × {len(design):,} values in memory, over the limit "
            f"of {MOST_VALUES:,}. Use fewer terms, or a built-in first stage."
        )
    z = controls.store.blocks(design.in_own_units(), labels).per_row(_terms_of)
    products = np.flatnonzero([len(term.factors) > 1 for term in design.terms])
    if len(products):
        z[products] = controls.blocks(labels).per_row(_terms_of, products)
    return z.T


def _run(
    job: _Job, x: Floats, names: list[str], target: Floats, weight: Floats | None
) -> tuple[Floats, list[Warning]]:
    """The predictions, and the warnings that a worker process would otherwise swallow."""
    where = f"The {job.model} model ({type(job.learner).__name__}) in fold {job.fold!r}"
    known = target[job.train]
    if known.min() == known.max():
        return np.full(job.score.sum(), float(known[0])), []
    with warnings.catch_warnings(record=True) as caught, _seeded_globals(job.seed):
        warnings.simplefilter("default")
        try:
            learner = _seeded_clone(job.learner, job.seed)
            extras = {} if weight is None else _weight_argument(learner, weight[job.train])
            learner.fit(pd.DataFrame(x[job.train], columns=names), known, **extras)
            predicted = _predict(learner, pd.DataFrame(x[job.score], columns=names), job, known)
        # A learner may raise anything.
        except Exception as error:
            kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
            raise InputError(f"{where} failed. {kind}{error}") from error
    if invalid := int((~np.isfinite(predicted)).sum()):
        raise InputError(
            f"{where} predicted NaN or infinity for {counted(invalid, 'row')}. Check its "
            "settings, or scale its inputs in a pipeline."
        )
    if job.model == "propensity" and not 0 <= predicted.min() <= predicted.max() <= 1:
        raise InputError(f"{where} gave probabilities outside [0, 1]. Use another classifier.")
    return predicted, [w.message for w in caught if isinstance(w.message, Warning)]


def _predict(learner: Any, x: pd.DataFrame, job: _Job, known: Floats) -> Floats:
    if job.model != "propensity" and not hasattr(learner, "classes_"):
        return np.asarray(learner.predict(x), dtype=float).reshape(len(x))
    classes = np.asarray(getattr(learner, "classes_", np.unique(known)), dtype=float)
    if len(classes) != 2 or not hasattr(learner, "predict_proba"):
        raise InputError(
            "A classifier can model only a two-valued outcome, and needs predict_proba. Pass a "
            "regressor."
        )
    return classes[0] + np.asarray(learner.predict_proba(x), dtype=float)[:, 1] * np.diff(classes)


def _seeded_clone(learner: Any, seed: int) -> Any:
    from sklearn.base import clone

    learner = clone(learner, safe=False)
    if hasattr(learner, "get_params"):
        unset = [
            name
            for name, value in learner.get_params().items()
            if name.rpartition("__")[2] == "random_state" and value is None
        ]
        if unset:
            learner.set_params(**dict.fromkeys(unset, seed))
    return learner


@contextmanager
def _seeded_globals(seed: int) -> Iterator[None]:
    """For a learner that draws from the global generators. They are put back afterwards."""
    saved = np.random.get_state(), random.getstate()  # noqa: NPY002
    np.random.seed(seed)  # noqa: NPY002
    random.seed(seed)
    try:
        yield
    finally:
        np.random.set_state(saved[0])  # noqa: NPY002
        random.setstate(saved[1])


def _weight_argument(learner: Any, weight: Floats) -> dict[str, Floats]:
    from sklearn.pipeline import Pipeline
    from sklearn.utils.validation import has_fit_parameter

    prefix = ""
    while isinstance(learner, Pipeline):
        step, learner = learner.steps[-1]
        prefix += f"{step}__"
    # A search over settings hands its keywords on to the estimator inside.
    inner = learner.estimator if hasattr(learner, "refit") else learner
    if isinstance(inner, Pipeline):
        return {prefix + name: w for name, w in _weight_argument(inner, weight).items()}
    # scikit-learn's wrappers, such as a stack or a vote, hand on whatever keywords they get.
    hands_on = type(inner).__module__.startswith("sklearn.") and has_fit_parameter(
        inner, "fit_params"
    )
    if not hands_on and not has_fit_parameter(inner, "sample_weight"):
        raise InputError("It takes no sample_weight, which weights= needs. Choose one that does.")
    return {f"{prefix}sample_weight": weight / weight.mean()}
