"""The methods pair by pair, with every matrix written out. Shares no library code."""

import numpy as np
from scipy.stats import rankdata


def door(treated, control):
    return (treated < control) + 0.5 * (treated == control)


class Oracle:
    kappa = 1.0

    def __init__(self, y, treatment, cluster, score=door):
        self.y, self.arm, self.cluster = map(np.asarray, (y, treatment, cluster))
        self.treated, self.control = (
            [self.y[(self.cluster == c) & (self.arm == a)] for c in np.unique(cluster)]
            for a in (1, 0)
        )
        self.m1, self.m2 = (
            np.array([len(values) for values in arm], float)
            for arm in (self.treated, self.control)
        )
        self.n = len(self.m1)
        self.D, self.v = np.zeros((self.n, self.n)), np.zeros(self.n)
        for i, k in np.argwhere(np.outer(self.m1, self.m2)):
            phi = np.array(
                [[score(t, c) for c in self.control[k]] for t in self.treated[i]]
            )
            self.D[i, k] = phi.mean()
            if i == k:
                self.v[i] = (
                    phi.mean(1).var() / self.m1[i] + phi.mean(0).var() / self.m2[i]
                )

    def weights(self, kind, weighting="SampleSizeWeights"):
        pairs = np.outer(self.m1, self.m2)
        raw = {
            "SampleSizeWeights": pairs,
            "EqualWeights": pairs > 0,
            "VanElterenWeights": pairs / (self.m1 + self.m2 + 1),
            "RootWeights": np.sqrt(pairs),
        }[weighting]
        raw = raw * (np.eye(self.n) if kind == "within" else 1 - np.eye(self.n))
        return raw / raw.sum()

    def involves(self, i):
        mask = np.zeros((self.n, self.n))
        mask[i, :] = mask[:, i] = 1
        return mask

    def residuals(self, W, D):
        centred = W * (D - np.sum(W * D))
        return np.array([np.sum(centred * self.involves(i)) for i in range(self.n)])

    def variance(self, W, kind, correction, e=None):
        e = self.residuals(W, self.D) if e is None else e
        k = sum(np.sum(W * self.involves(i)) > 0 for i in range(self.n))
        if correction == "LargeSample":
            return e @ e, np.inf
        if correction == "LargeClusters":
            return np.diag(W) ** 2 @ self.v, np.inf
        if correction == "SmallSample":
            factor = k / (k - 2) if kind == "within" else k**2 / ((k - 1) * (k - 2))
            return factor * e @ e, k - 1
        return self.bell_mccaffrey(W, e)

    def inverse_sizes(self):
        sizes = np.append(self.m1, self.m2)
        return np.divide(1, sizes, out=np.zeros(2 * self.n), where=sizes > 0)

    def bell_mccaffrey(self, W, e):
        units = np.eye(2 * self.n)
        L = np.array(
            [self.residuals(W, np.add.outer(*np.split(unit, 2))) for unit in units]
        ).T
        G = L * self.inverse_sizes() @ L.T
        margins = np.append(W.sum(1), W.sum(0))
        tau = sum(np.split(margins**2 * self.inverse_sizes(), 2))
        a = np.divide(tau, np.diag(G), out=np.zeros(self.n), where=tau > 0)
        k = self.kappa
        return a @ e**2, np.sum(k * tau) ** 2 / ((a * k) @ G**2 @ (a * k))

    def working_model_weight(self):
        rank = rankdata(self.y)
        rank = rank - np.where(self.arm, *(rank[self.arm == a].mean() for a in (1, 0)))
        mates = np.equal.outer(self.cluster, self.cluster) & ~np.eye(
            len(rank), dtype=bool
        )
        rho = np.clip(np.outer(rank, rank)[mates].mean() / np.mean(rank**2), 0, 0.95)
        Ws = self.weights("within"), self.weights("between")
        margins = np.array([np.append(W.sum(1), W.sum(0)) for W in Ws])
        net = np.array([W.sum(1) - W.sum(0) for W in Ws])
        S = (1 - rho) * margins * self.inverse_sizes() @ margins.T + rho * net @ net.T
        denominator = S[0, 0] + S[1, 1] - 2 * S[0, 1]
        if denominator < 1e-9 * S[0, 0]:
            return 0.5
        return np.clip((S[1, 1] - S[0, 1]) / denominator, 0, 1)


def gehan(tiers):
    """Return a pair's score, for rows of (value, observed) under (threshold, sign)."""

    def beats(a, b, threshold):
        if not b[1] or np.isnan(a[0] - b[0]):
            return False
        if threshold:
            return a[0] - b[0] >= threshold - 1e-9
        return a[0] > b[0] or (a[0] == b[0] and not a[1])

    def score(treated, control):
        for a, b, (threshold, sign) in zip(treated, control, tiers, strict=True):
            if verdict := int(beats(a, b, threshold)) - int(beats(b, a, threshold)):
                return (1 + sign * verdict) / 2
        return 0.5

    return score


class RegressionOracle:
    """The adjusted estimator with a row for each subject, and dense matrices."""

    def __init__(
        self, y, arm, cluster, strata, period, covariates=(), score=door, w=None
    ):
        self.w = w = np.ones(len(arm)) if w is None else w / w.mean()
        arm, cluster, period = map(np.asarray, (arm, cluster, period))
        block = np.unique([strata, period], axis=1, return_inverse=True)[1].ravel()
        phi = np.array([[score(a, b) for b in y] for a in y], float)
        self.u = np.zeros(len(arm))
        for members in block == np.unique(block)[:, None]:
            t, c = members & (arm == 1), members & (arm == 0)
            if t.any() and c.any():
                pairs = phi[t][:, c]
                theta = w[t] @ pairs @ w[c] / w[t].sum() / w[c].sum()
                self.u[t] = np.average(pairs, 1, w[c]) - theta / 2
                self.u[c] = theta / 2 - np.average(pairs, 0, w[t])
            else:
                net = (phi - phi.T)[members][:, members]
                self.u[members] = np.average(net, 1, w[members]) / 2
        self.X = np.column_stack([arm, block[:, None] == np.unique(block), *covariates])
        self.X = self.X.astype(float)
        self.Z = (cluster == np.unique(cluster)[:, None]).astype(float)
        self.mates = np.equal.outer(cluster, cluster) & ~np.eye(len(arm), dtype=bool)
        self.together = self.mates & np.equal.outer(period, period)

    def icc(self, autocorrelation):
        root = np.sqrt(self.w)
        r = (
            self.u
            - self.X
            @ np.linalg.lstsq(self.X * root[:, None], self.u * root, rcond=None)[0]
        )
        if self.together.any():
            return np.clip(weighted_correlation(r, self.w, self.together), 0, 0.95)
        if not self.mates.any():
            return 0.0
        return np.clip(
            weighted_correlation(r, self.w, self.mates) / autocorrelation, 0, 0.95
        )

    def fit(self, icc=0.0, autocorrelation=0.8):
        """Return the estimate, the residuals e, and the variance and df."""
        X, Z = self.X, self.Z
        Phi = np.where(self.together, icc, self.mates * icc * autocorrelation)
        Phi = Phi + np.diag(icc + (1 - icc) / self.w)  # as for the mean of w subjects
        inverse = np.linalg.inv(Phi)
        M = np.linalg.pinv(X.T @ inverse @ X, 1e-12)
        c = inverse @ X @ M[:, 0]
        e = Z @ (c * (self.u - X @ M @ X.T @ inverse @ self.u))
        tau, b = Z @ (c * (Phi @ c)), Z @ (c[:, None] * X)
        G = np.diag(tau) - b @ M @ b.T
        a = np.divide(tau, np.diag(G), out=0 * tau, where=np.diag(G) > 1e-16)
        k = Z @ self.w**2 / (Z @ self.w)
        return c @ self.u, e, a @ e**2, (k @ tau) ** 2 / ((a * k) @ G**2 @ (a * k))


class WeightedOracle(Oracle):
    """The same with a probability weight for each subject."""

    def __init__(self, y, treatment, cluster, w):
        super().__init__(y, treatment, cluster)
        self.w = w = w / w.mean()
        Z = self.cluster == np.unique(cluster)[:, None]
        T, C = (Z * w * (self.arm == arm) for arm in (1, 0))
        self.m1, self.m2, self.kappa = T.sum(1), C.sum(1), Z @ w**2 / (Z @ w)
        T, C = (
            x * s[:, None]
            for x, s in zip((T, C), np.split(self.inverse_sizes(), 2), strict=True)
        )
        phi = door(self.y[:, None], self.y)
        self.D = T @ phi @ C.T
        own = np.diag(self.D)[:, None]
        self.v = np.sum(T**2 * (C @ phi.T - own) ** 2 + C**2 * (T @ phi - own) ** 2, 1)
        self.v *= self.m1 * self.m2 > 0

    def rank_icc(self):
        w, r = self.w, self.w @ door(self.y[:, None], self.y)
        means = [np.average(r, weights=w * (self.arm == arm)) for arm in (0, 1)]
        r = r - np.take(means, self.arm)
        mates = np.equal.outer(self.cluster, self.cluster) & ~np.eye(len(r), dtype=bool)
        return weighted_correlation(r, w, mates)


def weighted_correlation(r, w, mates):
    product = np.average(np.outer(r, r), weights=np.outer(w, w) * mates)
    return product / np.average(r**2, weights=w)


def redistributed(time, is_complete, group):
    """Let each censored subject, in turn, pass its weight to those followed longer."""
    w = np.ones(len(time))
    for j in np.argsort(time):
        later = (group == group[j]) & (time > time[j])
        if not is_complete[j] and later.any():
            w[later] *= 1 + w[j] / w[later].sum()
            w[j] = 0
    return w


def recurrent(tie_break):
    """Return a pair's score, for rows of (follow-up, times of events)."""

    def score(treated, control):
        end = min(treated[0], control[0])
        a, b = (sorted(t for t in each[1] if t <= end) for each in (treated, control))
        verdict = np.sign(len(b) - len(a))
        if not verdict and a and tie_break:
            k = 0 if tie_break == "first" else -1
            verdict = np.sign(a[k] - b[k])
        return (1 + verdict) / 2

    return score
