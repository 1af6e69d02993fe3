"""`DoseResponse` and `OverTime`, written straight from docs/methods.md with dense matrices.

They take a plain network with outcomes that add, and no blocks. Numbers are those of the manual.
"""

import numpy as np
from numpy.linalg import inv, matrix_power
from scipy.linalg import block_diag

FREE, LEARNED = np.inf, np.nan


def shrunk(X, y, n, meat, groups, floors, contrasts):
    """The manual's "Shrinkage": the penalties, the size, the noise, and the variances shown."""
    G, free, level = X.T @ X, np.isinf(floors), np.isnan(floors)
    floor, raised = np.nan_to_num(floors, posinf=0), level.copy()
    noise, size, others, inflation, newly = y @ y / n, 0, 0, 1, False
    shown, per_noise = 0.03 * noise * level, G
    apart = X - X[:, free] @ np.linalg.lstsq(X[:, free], X, rcond=None)[0]
    for step in range(5):
        prior = shown + (floor * size) ** 2 + 1e-14 * noise
        penalty = noise * inflation / prior * ~free + 1e-9 * (np.diag(G) + n)
        A = inv(G + np.diag(penalty))
        theta, hat = A @ X.T @ y, A @ G
        if step == 4 or (step > 1 and not (raised & ~level).any()):
            return penalty, size, noise * per_noise, shown * ~level, others
        left = y - X @ theta
        noise = left @ left / (n - np.trace(hat))
        if step == 1 or newly:
            per_noise = meat(X, left) / noise
            along = np.diag(meat(apart, left)) / noise / np.maximum(np.diag(apart.T @ apart), 1e-6)
            inflation = np.maximum(along, 1)
        chance = noise * A @ per_noise @ A
        values, errors = (contrasts @ theta) ** 2, np.diag(contrasts @ chance @ contrasts.T)
        others = max(0, *(values[1:] - 2 * errors[1:] - values[0])) ** 0.5
        size, newly = (values[0] + errors[0] + others**2) ** 0.5, False
        for group in set(groups[~free]):
            g = np.flatnonzero((groups == group) & ~free)
            expected = (chance + hat * prior * ~free @ hat.T)[np.ix_(g, g)]
            excess = theta[g] @ theta[g] - np.trace(expected)
            variance = theta[g] @ theta[g] / np.diag(hat)[g].sum()
            if step and not raised[g[0]] and excess > 2 * np.sqrt(2 * np.sum(expected**2)):
                variance = prior[g] + excess / np.sum(hat[np.ix_(g, g)] ** 2)
                raised[g] = newly = True
            shown[g] = raised[g] * np.maximum(variance - (floor[g] * size) ** 2, 0)


def with_ways(X, F, y, n, meat, penalty, size, shapes, odds, mean, variance):
    """The manual's "Ways": the penalty of all terms, near and last."""
    smoother = X @ inv(X.T @ X + np.diag(penalty)) @ X.T
    added = (F - smoother @ F) @ shapes.T
    known, pull = np.diag(shapes @ F.T @ added), added.T @ y
    best = np.argmax(pull**2 / known)
    left = y - smoother @ y - added[:, best] * pull[best] / known[best]
    noise = max(left @ left / n, np.mean(np.diag(meat(added, left)) / known))
    seen, spread = pull / known, noise / known
    log_odds = np.log(odds) + (seen**2 / spread - (seen - mean) ** 2 / (spread + variance)) / 2
    log_odds -= np.log1p(variance / spread) / 2
    after = 1 / (1 / spread + 1 / variance)
    mean = after * (seen / spread + mean / variance)
    leaning = np.exp(log_odds + np.log(0.1) - np.logaddexp.reduce([0, *log_odds + np.log(0.1)]))
    moment = leaning * (mean**2 + after)
    blur = 0.02 * moment.sum() * ~shapes[odds < 1e-5].any(axis=0) + 1e-6 * size**2
    prior = shapes.T * moment @ shapes + np.diag(blur)
    return block_diag(np.diag(penalty), noise * inv(prior))


def scaled(x):
    return (x - x.mean()) / x.std()


def by_coin(coins, n_effective):
    def meat(X, residuals):
        scores = (coins == np.unique(coins)[:, None]) @ (X * residuals[:, None])
        return scores.T @ scores * (1 + 2 / n_effective)

    return meat


def dose_response(Z, Y):
    """The total effect, where every unit has a tie and half of them are treated."""
    ties = Z.network.adjacency.toarray().T
    d, n = ties.sum(axis=1), len(Y)
    M, reach = ties / d[:, None], ties.sum(axis=0)
    attention = ties @ (1 / reach)
    drawn = Z.law.sample() @ M.T
    spread = drawn.std(axis=0) / np.sqrt(drawn.mean(axis=0) * (1 - drawn.mean(axis=0)))
    edges = np.unique([0, 1, *np.quantile(d, (0.3, 0.7, 0.9, 0.98), method="lower")])
    classes = [np.searchsorted(edges, d) == k for k in np.unique(np.searchsorted(edges, d))]
    place = [scaled(x) for x in (np.log1p(d), spread, Z.network.cohesion, np.log1p(M @ reach))]
    place += [x - x.mean() for x in classes]
    degree, *hubs = (x / x.mean() - 1 for x in (d, d**2, attention, d * attention))
    closeness = Z.network.other_sums()

    def terms(z, r, sways):
        dose, own, one = (z + r) / 2, (z - r) / 2, np.ones(n)
        sines = [np.sin(k * np.pi * r) for k in (1, 2, 3, 4)]
        bends = [x / k for k, x in enumerate(sines, 1)]
        bends += [
            ((r > 1e-6) - r) / 2,
            ((r > 1 - 1e-6) - r) / 2,
            (r > 0.5 + 1e-6) - r + sines[1] / np.pi,
        ]
        bends += [2 * (r * np.expm1(-c * d) - np.expm1(-c * d * r)) for c in (0.5, 0.15)]
        return [
            (FREE, [one, dose]),
            (LEARNED, [10 * degree, *place]),
            (LEARNED, hubs),
            (0.3, [2 * own]),
            (0.5, [(dose - 0.5) * degree, own * degree]),
            (0.1, [x * hub for hub in hubs for x in (dose - 0.5, own, 2 * r * (1 - r))]),
            (0.1, [*((dose - 0.5) * x for x in place), own * place[0]]),
            (0.1, [abs(z - r)]),
            (0.1, bends),
            (0.1, sways),
        ]

    alike = [np.zeros(n)] * (2 + len(closeness))

    def matrix(z, r, sways=alike):
        return np.array(
            [x for _, some in terms(z * np.ones(n), r * np.ones(n), sways) for x in some]
        ).T

    z = 1.0 * Z.treated
    r = M @ z
    sways = [M @ (z * w) / (M @ w) - r for w in (reach, 1 / reach)]
    sways += [
        total(z) / np.maximum(total(np.ones(n)), 1e-9) - r * (total(np.ones(n)) > 0)
        for total in closeness
    ]
    X, y = matrix(z, r, sways), scaled(Y)
    groups, floors = np.array(
        [(k, f) for k, (f, some) in enumerate(terms(z, r, sways)) for _ in some]
    ).T
    total, imbalance = (
        np.mean(matrix(*a) - matrix(*b), axis=0) for a, b in (((1, 1), (0, 0)), ((1, 0), (0, 1)))
    )
    mass = np.bincount(Z.coins, (z + r) / 2 - 0.5) ** 2
    meat = by_coin(Z.coins, mass.sum() ** 2 / (mass @ mass))
    penalty, size, middle, shown, _ = shrunk(
        X, y, n, meat, groups, floors, np.array([total, total, imbalance])
    )

    steps = ((2,), (3, 4), (5, 6, 7, 8))
    F = np.array([np.mean([matrix_power(M, k) @ z for k in some], axis=0) - r for some in steps]).T
    odds, share, onward, unrelated = np.array(
        [
            [0.12, 0.1, 0.05, 0.1, 0.5],
            [0.4, 0, 0.4, 0.6, 0.8],
            [0, 0, 0.4, 0.6, 0.8],
            [0, 0.5, 0, 0, 0],
        ]
    )
    shapes = np.column_stack([1 - onward, onward - onward**3, onward**3])
    A = inv(X.T @ X + np.diag(penalty))
    per_near = share / (1 - share * np.clip(-shapes @ F.T @ X @ A @ total, 0, 0.8))
    near = (total - imbalance) / 2 @ A
    unsure = near @ middle @ near + (near * penalty) ** 2 @ (
        shown + (np.nan_to_num(floors, posinf=0) * size) ** 2
    )
    mean = per_near * (near @ X.T @ y)
    variance = per_near**2 * min(unsure, size**2) + (unrelated * size) ** 2
    whole = with_ways(X, F, y, n, meat, penalty, size, shapes, odds, mean, variance)
    X = np.hstack([X, F])
    return np.append(total, [0, 0, 0]) @ inv(X.T @ X + whole) @ X.T @ y * Y.std()


def over_time(Z, Y):
    """The lasting effect of 8 to 11 periods, where there are no ties and no past."""
    z, (n_periods, n) = 1.0 * Z.schedule, Y.shape
    lag = np.subtract.outer(np.arange(n_periods), np.arange(n_periods))
    lags = [(1 - kept) * np.tril(kept**lag) @ z - z for kept in (0.25, 0.5, 0.5 ** (2 / n_periods))]
    lags += [(lag == late) @ z - z for late in (1, 2)]
    lags += [z * 0.5 ** np.cumsum(z, axis=0)]
    cells = np.array([x.ravel() for x in (Y, z, *lags)]).T
    periods, units = (
        np.kron(np.eye(n_periods), np.ones((n, n)) / n),
        np.kron(np.ones((n_periods,) * 2) / n_periods, np.eye(n)),
    )
    cells -= periods @ cells
    coins = np.tile(Z.coins, n_periods)

    def noises_of(part, n_free):
        y, x = part.T[:2]
        left = y - x * (x @ y) / (x @ x)
        return np.array([left @ left / n_free, np.sum(np.bincount(coins, x * left) ** 2) / (x @ x)])

    within, between = cells - units @ cells, units @ cells
    of_units, of_coins = noises_of(within, Y.size - n) / noises_of(between, n)
    mass = np.bincount(coins, between[:, 1] ** 2)
    doubt = np.exp(3 * np.linalg.norm(mass) / mass.sum())
    cells = within + min(of_units, of_coins * doubt, 1) ** 0.5 * between
    scale = np.sqrt(np.mean(cells[:, 0] ** 2))
    y, X, F = cells[:, 0] / scale, cells[:, 1:2], cells[:, 2:]
    mass = np.bincount(coins, X[:, 0] ** 2)
    meat, one = by_coin(coins, mass.sum() ** 2 / (mass @ mass)), np.ones(1)
    penalty, size, *_ = shrunk(X, y, y.size, meat, one, one * FREE, np.array([[1.0], [0.0]]))
    odds = np.array([0.25, 0.25, 1e-6, 0.025, 0.025, 0.25])
    share, spread = np.array([0.7] * 5 + [0.6]), np.array([0.4] * 5 + [0.5])
    lasting = size / (1 - share * np.minimum(-X[:, 0] @ F / mass.sum(), 0.8))
    mean, variance = np.sign(X[:, 0] @ y) * share * lasting, (spread * lasting) ** 2
    whole = with_ways(X, F, y, y.size, meat, penalty, size, np.eye(6), odds, mean, variance)
    X = np.hstack([X, F])
    return (inv(X.T @ X + whole) @ X.T @ y)[0] * scale
