"""An elastic net whose two penalties are chosen by cross-validation over given folds."""

import warnings
from dataclasses import dataclass

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import enet_path

from flexmeter_host.arrays import Floats, Ints

RIDGE_SHARES = (0.1, 0.5, 0.9, 0.99)
STRENGTHS = np.geomspace(1, 1e-5, 11)
"""For a mean square error, and a target scaled to a standard deviation of 1."""
_MOST_PASSES = 300


@dataclass(frozen=True, eq=False)
class Fit:
    strength: float
    """λ"""
    ridge_share: float
    """α: the rest of the penalty is the lasso's."""
    intercept: float
    coefficients: Floats
    held_out: Floats
    """For each row, the prediction of the model that did not see the row's fold."""


def fit(terms: Floats, target: Floats, weights: Floats, folds: Ints) -> Fit:
    """`terms` is `[row, term]`. Terms are not rescaled, so a smaller one is penalised more."""
    scale = float(np.cov(target, aweights=weights)) ** 0.5 or 1.0
    members = [folds == fold for fold in np.unique(folds)]
    moments = [_moments(terms[rows], target[rows] / scale, weights[rows]) for rows in members]
    total = np.sum(moments, axis=0)
    paths = np.array([_paths(total - own, RIDGE_SHARES, STRENGTHS) for own in moments])
    # With -1 for the target appended to a model, its squared error is a form in the moments.
    forms = np.concatenate([paths, -np.ones((*paths.shape[:-1], 1))], axis=-1)
    errors = sum(np.vecdot(form @ own, form) for form, own in zip(forms, moments, strict=True))
    share, strength = np.unravel_index(np.argmin(errors), np.shape(errors))
    held_out = np.empty(len(target))
    for rows, model in zip(members, paths[:, share, strength] * scale, strict=True):
        held_out[rows] = model[0] + terms[rows] @ model[1:]
    model = _paths(total, (RIDGE_SHARES[share],), STRENGTHS[: strength + 1])[0, -1] * scale
    return Fit(float(STRENGTHS[strength]), RIDGE_SHARES[share], model[0], model[1:], held_out)


def _moments(terms: Floats, target: Floats, weights: Floats) -> Floats:
    """Weighted sums of the products of 1, the terms and the target: all that a fit needs."""
    rows = np.column_stack([np.ones(len(target)), terms, target]) * np.sqrt(weights)[:, None]
    return np.asarray(rows.T @ rows)


def _paths(moments: Floats, ridge_shares: tuple[float, ...], strengths: Floats) -> Floats:
    """`[ridge share, strength, intercept and coefficients]`"""
    means = moments[0, 1:] / moments[0, 0]
    # A square root of the covariances stands in for the rows, with as many rows as terms.
    values, vectors = np.linalg.eigh(moments[1:, 1:] / moments[0, 0] - np.outer(means, means))
    rows = (vectors * np.sqrt(len(values) * np.maximum(values, 0))).T
    terms, target = np.asfortranarray(rows[:, :-1]), np.ascontiguousarray(rows[:, -1])
    given = {"precompute": terms.T @ terms, "Xy": terms.T @ target, "check_input": False}
    with warnings.catch_warnings():
        # Overlapping terms settle slowly, long after their sum has.
        warnings.simplefilter("ignore", ConvergenceWarning)
        found = [
            enet_path(
                terms, target, l1_ratio=1 - share, alphas=strengths, max_iter=_MOST_PASSES, **given
            )[1].T
            for share in ridge_shares
        ]
    slopes = np.array(found)
    return np.concatenate([(means[-1] - slopes @ means[:-1])[..., None], slopes], axis=-1)
