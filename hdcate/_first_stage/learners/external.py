"""Cross-fit the user's scikit-learn learners."""

import random
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hdcate._arrays import Bools, Floats, Ints, is_among
from hdcate._errors import InputError, counted, own_filters
from hdcate._first_stage.learners.fitting import fit_learner, parts_of
from hdcate._first_stage.models import Model, Predictions
from hdcate._first_stage.sums import CellSums
from hdcate._first_stage.task import Learner, Task
from hdcate._first_stage.user_learners import Learners
from hdcate._input.blocks import Labels, terms_of
from hdcate._input.controls import Controls
from hdcate._input.values import as_numbers, declared_levels, is_categorical, ordered_levels
from hdcate._progress import progress_bar
from hdcate._random import Stream

MOST_VALUES = 500_000_000
_FAR_FROM_ZERO = 1000  # standard deviations
# LightGBM or XGBoost refuse these in a column's name.
_REFUSED_IN_NAMES = re.compile(r"""[][{}<>:,"\s]""")


@dataclass(frozen=True)
class _Job:
    learner: Any
    model: str
    is_mean: bool
    fold: Any
    seed: int
    train: Bools
    score: Bools
    config: dict[str, Any]  # scikit-learn's, which a worker process would not inherit


class External(Learner):
    def __init__(self, learners: Learners, to_fit: Sequence[Model]) -> None:
        self._learners = learners
        names = {_role(model): _name_of(getattr(learners, _role(model))) for model in to_fit}
        self.by_role = names
        self.name = ", ".join(f"{role}: {name}" for role, name in names.items())
        self.name += ", on raw columns" * learners.raw

    def fit(self, task: Task, sums: CellSums) -> Predictions:
        from joblib import Parallel, delayed
        from sklearn import get_config

        labels, split, models = task.labels, task.split, task.problem.models
        # A model's seed does not depend on which of the others are fitted.
        seeds = task.random(Stream.LEARNERS).integers(2**31 - 1, size=(len(models), len(split)))
        jobs = [
            _Job(
                getattr(self._learners, _role(model)),
                model.name,
                model.is_mean,
                name,
                int(seeds[models.index(model), fold]),
                is_among(labels.cell, model.arms) & ((split.fold != fold) | (len(split) == 1)),
                split.fold == fold,
                get_config(),
            )
            for model in task.to_fit
            for fold, name in enumerate(split.labels.tolist())
            if (split.fold == fold).any()
        ]
        x = (_as_they_are if self._learners.raw else _in_own_units)(task.controls, labels.position)
        targets = {model.name: task.target(model) for model in task.to_fit}
        values = {name: np.empty(len(labels)) for name in targets}
        # In this process, unless the user's `joblib.parallel_config` asks for workers.
        results = Parallel(return_as="generator")(
            delayed(_run)(job, x, targets[job.model], labels.weight, labels.cluster) for job in jobs
        )
        raised: dict[str, Warning] = {}
        with progress_bar("First stage", len(jobs), "fits") as advance:
            for job, (predicted, caught) in zip(jobs, results, strict=True):
                values[job.model][job.score] = predicted
                raised |= {str(warning): warning for warning in caught}
                advance()
        return Predictions(values, [], "A flexible learner then fits their noise", raised)


def _role(model: Model) -> str:
    return "outcome" if model.is_mean else "propensity"


def _name_of(learner: Any) -> str:
    return " + ".join(type(step).__name__ for _, step in getattr(learner, "steps", [("", learner)]))


def _require_memory(n_rows: int, width: int) -> None:
    if n_rows * width > MOST_VALUES:
        raise InputError(
            f"Learners need all {n_rows:,} × {width:,} values in memory, over the limit "
            f"of {MOST_VALUES:,}. Use fewer terms, or a built-in first stage."
        )


def _as_they_are(controls: Controls, rows: Ints) -> pd.DataFrame:
    """Every fold gets the same categories, since a booster goes by their codes."""
    names, columns = controls.design.columns_behind(), {}
    _require_memory(len(rows), len(names))
    for name in names:
        column = controls.store.column(name).iloc[rows]
        if is_categorical(column) and column.dtype.kind != "b":
            levels = ordered_levels(column.dropna().unique(), declared_levels(column))
            coded = pd.Categorical(column.astype(object), list(levels))
            # LightGBM writes the categories as JSON, which has no intervals or dates.
            is_plain = all(isinstance(level, str | int | float) for level in levels)
            columns[str(name)] = coded if is_plain else coded.rename_categories(str)
        else:
            columns[str(name)] = np.asarray(as_numbers(column), dtype=float)
    return pd.DataFrame(columns)


def _in_own_units(controls: Controls, rows: Ints) -> pd.DataFrame:
    """Only the products of a dictionary stay standardised."""
    design, labels = controls.design, Labels.bare(rows)
    _require_memory(len(rows), len(design))
    z = controls.store.blocks(design.in_own_units(), labels).per_row(terms_of)
    products = np.flatnonzero([len(term.factors) > 1 for term in design.terms])
    if len(products):
        z[products] = controls.blocks(labels).per_row(terms_of, products)
    return pd.DataFrame(z.T, columns=[term.name for term in design.terms], copy=False)


def _run(
    job: _Job, x: pd.DataFrame, target: Floats, weight: Floats | None, groups: Ints | None
) -> tuple[Floats, list[Warning]]:
    """The predictions, and the warnings that a worker process would otherwise swallow."""
    from sklearn import config_context

    where = f"The {job.model} model ({type(job.learner).__name__}) in fold {job.fold!r}"
    known = target[job.train]
    if known.min() == known.max():
        return np.full(job.score.sum(), float(known[0])), []
    # Boosters hold the outcome in single precision. It stays positive, for a log link.
    is_far = job.is_mean and abs(known.mean()) > _FAR_FROM_ZERO * known.std()
    shift = known.min() - np.ptp(known) if is_far else 0
    with own_filters(record=True) as caught, _seeded_globals(job.seed):
        warnings.simplefilter("default")
        try:
            with config_context(**job.config):
                extras = [None if each is None else each[job.train] for each in (weight, groups)]
                predicted = shift + _under_some_names(job, x, known - shift, extras)
        # A learner may raise anything.
        except Exception as error:
            kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
            raise InputError(f"{where} failed. {kind}{error}") from error
    if invalid := int((~np.isfinite(predicted)).sum()):
        raise InputError(
            f"{where} predicted NaN or infinity for {counted(invalid, 'row')}. Check its "
            "settings, or scale its inputs in a pipeline."
        )
    if not job.is_mean and not 0 <= predicted.min() <= predicted.max() <= 1:
        raise InputError(f"{where} gave probabilities outside [0, 1]. Use another classifier.")
    if (
        not job.is_mean
        and np.isin(predicted, (0, 1)).all()
        and (predicted != target[job.score]).any()
    ):
        raise InputError(
            f"{where} gave only probabilities of 0 and 1, some of them wrong, as a fully grown "
            "tree does. Use a smoother classifier, such as one with min_samples_leaf=20."
        )
    return predicted, [w.message for w in caught if isinstance(w.message, Warning)]


def _under_some_names(job: _Job, x: pd.DataFrame, known: Floats, extras: list[Any]) -> Floats:
    """A pipeline may pick terms by their own names, and a booster anywhere may refuse them."""
    safe = [
        name if plain == name else f"{plain}_{position}"
        for position, name in enumerate(x.columns)
        for plain in [_REFUSED_IN_NAMES.sub("_", name)]
    ]
    libraries = {type(part).__module__.partition(".")[0] for part in parts_of(job.learner)}
    namings = [tuple(x.columns), tuple(safe)][:: -1 if libraries & {"lightgbm", "xgboost"} else 1]
    errors = []
    for names in dict.fromkeys(namings):
        train, score = (
            x[rows].set_axis(names, axis=1).reset_index(drop=True)
            for rows in (job.train, job.score)
        )
        try:
            learner = _seeded_clone(job.learner, job.seed)
            fit_learner(learner, train, known, *extras)
            return _predict(learner, score, job, known)
        except Exception as error:
            errors.append(error)
    raise errors[0]


def _predict(learner: Any, x: pd.DataFrame, job: _Job, known: Floats) -> Floats:
    if job.is_mean and not hasattr(learner, "classes_"):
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
