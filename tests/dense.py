"""The regression as docs/methods.md writes it: dense, and with every redraw's terms spelled out.

It is for an undirected network without lone units, with no covariates and effects that add. The
traits, the covariates' basis and the priors are the package's. All else is done again here.
"""

import numpy as np

from netexp.estimators.regression import _priors as priors
from netexp.estimators.regression._shapes import bends


def terms(regression, schedule, *, by_cell=False):
    """A row for each term, over periods and units."""
    A = regression.Z.network.adjacency.toarray()
    degree, z = A.sum(axis=1), 1.0 * schedule

    def share(sway):
        return z @ (sway / np.maximum(sway.sum(axis=1, keepdims=True), 1e-9)).T

    r, step = share(A), A / degree[:, None]
    walks = [z @ np.linalg.matrix_power(step, k).T for k in range(9)]
    sways = A * degree, A / degree, A * (A @ A)
    middle = (np.ceil(r * 32 - 1e-6) - 0.5) / 32
    classes = np.array([1, 2, 3, 4, 6, 9, 14, 22, 40, 90, 250])
    nearest = classes[np.abs(np.log(degree[:, None] / classes)).argmin(axis=1)]
    rounded = np.where((r < 1e-6) | (r > 1 - 1e-6), r.round(), middle), nearest
    shapes = {
        "dose": [0.6 * z + 0.4 * r],
        "gap": [z - r],
        "sway": [share(sway) - r * sway.any(axis=1) for sway in sways],
        "far": [np.mean(walks[a:b], axis=0) - r for a, b in ((2, 3), (3, 5), (5, 9))],
        "bend": list(bends(z, *(rounded if by_cell else (r, degree)))),
    }
    scores = regression.scores
    rows = [shapes[x.shape][x.place] * (1 if x.trait is None else x.trait) for x in scores.terms]
    for k in scores.lagging:
        changes = np.diff(rows[k], axis=0, prepend=0)
        for course in scores.timeline.by_age:
            rows.append(np.apply_along_axis(np.convolve, 0, changes, course)[: len(z)])
    return np.reshape(rows, (len(rows), -1))


def equations(regression):
    """s, G, the scores' covariance were outcomes independent, and each redraw's scores."""
    Z, panel = regression.Z, regression.panel
    lengths = np.diff(Z.law.steps, append=len(Z.schedule))
    schedules = np.repeat(Z.redraws.treated(), lengths, axis=1)
    redrawn = np.array([terms(regression, z, by_cell=True) for z in schedules])
    T, recentred = terms(regression, Z.schedule), terms(regression, Z.schedule, by_cell=True)
    recentred, redrawn = recentred - redrawn.mean(axis=0), redrawn - redrawn.mean(axis=0)
    (_, projection), rho = panel.adjusted._projections[0], panel.adjusted._correlation
    by_units = np.eye(len(Z)) - projection.basis.T * projection.taken @ projection.basis
    M = np.kron((1 - rho) * np.linalg.inv((1 - rho) * np.eye(len(Z.schedule)) + rho), by_units)
    y = panel.y.ravel()

    def errors(theta):
        return redrawn @ (M @ (y - theta @ T)) / (len(redrawn) - 1) ** 0.5

    return recentred @ M @ y, recentred @ M @ T.T, recentred @ M @ recentred.T, errors


def coefficients(s, G, alike, errors, variances):
    """θ = (G' W G + Λ)⁻¹ G' W s, for one measurement of the noise and given priors."""
    V = errors.T @ errors
    ratio = np.sqrt(V.diagonal() / alike.diagonal())
    V = (1 - priors.SMOOTHING) * V + priors.SMOOTHING * alike * np.outer(ratio, ratio)
    say = len(errors) / (len(errors) + len(s) / priors.REDRAWS_PER_TERM)
    W = np.linalg.inv(say * V + (1 - say) * np.median(ratio) ** 2 * alike)
    return np.linalg.solve(G.T @ W @ G + np.diag(1 / variances), G.T @ W @ s)
