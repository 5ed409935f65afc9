"""The water model in plain NumPy: dense matrices, value iteration, one system at a time."""

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import expit


class Water:
    def __init__(self, params, lower=20, upper=80, step=0.75, discount=0.95, persistence=0.99):
        self.p, self.step, self.b = params, step, discount
        self.rho = params.get("persistence", persistence)
        self.x = lower + step * np.arange(round((upper - lower) / step) + 1)
        self.c = np.asarray(params["violation_thresholds"], float)
        self.effect = {name: params[f"{name}_effect"] for name in ("proactive", "reactive")}
        self.bill = {"proactive": 2.54, "reactive": 3.16}
        z, w = hermegauss(9)
        self.w = w / w.sum()
        self.shape = np.exp(1.2 * z) / (self.w @ np.exp(1.2 * z))
        z = np.linspace(-8, 8, 65)
        self.q0 = 50 + params["initial_sd"] * z
        self.f0 = np.exp(-(z**2) / 2) / np.exp(-(z**2) / 2).sum()
        self.V = np.zeros(self.x.size)
        moves = self.moves(self.x)
        for _ in range(100_000):
            new = np.logaddexp(*self.values(self.x, moves))
            change, self.V = new - self.V, new
            if np.ptp(change) < 1e-14 * (1 + np.abs(new).max()):
                break
        self.V = self.V + change.mean() * discount / (1 - discount)

    def T(self, mean):
        nearest = np.rint((mean - self.x[0]) / self.step).astype(int)
        j = nearest[:, None] + np.arange(-int(12 / self.step), int(12 / self.step) + 1)
        weight = np.exp(-((self.x[0] + j * self.step - mean[:, None]) ** 2) / 2)
        out = np.zeros((mean.size, self.x.size))
        where = np.arange(mean.size)[:, None], np.clip(j, 0, self.x.size - 1)
        np.add.at(out, where, weight / weight.sum(1, keepdims=True))
        return out

    def moves(self, q):
        out = {"none": self.T(self.rho * q)}
        for name, effect in self.effect.items():
            lifts = effect * self.bill[name] * self.shape
            out[name] = sum(
                w * self.T(self.rho * q + a) for w, a in zip(self.w, lifts, strict=True)
            )
        return out

    def values(self, q, moves):
        u = -self.p["cost_weight"] * 0.347 * expit(self.c - q[:, None]).sum(1)
        r = expit(self.p["reactive_threshold"] - q)
        pay = {name: self.b * moves[name] @ self.V - self.bill[name] for name in self.bill}
        invest = (1 - r) * pay["proactive"] + r * pay["reactive"]
        return u + self.b * moves["none"] @ self.V, u + invest

    def chances(self, q):
        v0, v1 = self.values(q, self.moves(q))
        gap = self.p["reactive_threshold"] - q
        invest = expit(v1 - v0)
        return {
            "none": expit(v0 - v1),
            "proactive": invest * expit(-gap),
            "reactive": invest * expit(gap),
        }

    def quarters(self, q, y):
        c = np.r_[np.inf, self.c, -np.inf]
        below = expit(q - c[y + 1]) - expit(q - c[y])
        return np.where(q < self.c.mean(), below, expit(c[y] - q) - expit(c[y + 1] - q))

    def smooth(self, history):
        """Rows of (quarters or None, project or None, cost) to log-likelihood, nodes, weights."""
        nodes = [self.q0] + [self.x] * (len(history) - 1)
        steps = []
        for q, (y, project, cost) in zip(nodes, history, strict=True):
            seen = np.ones(q.size) if y is None else self.quarters(q, y)
            chance = self.chances(q)
            if project is None:
                move = sum(chance[name][:, None] * T for name, T in self.moves(q).items())
            else:
                lift = self.effect.get(project, 0) * cost
                move = chance[project][:, None] * self.T(self.rho * q + lift)
            steps.append(seen[:, None] * move)
        before, after = [self.f0], [np.ones(self.x.size)]
        for forth, back in zip(steps, steps[::-1], strict=True):
            before.append(before[-1] @ forth)
            after.insert(0, back @ after[0])
        total = before[-1].sum()
        return (
            np.log(total),
            nodes,
            [a * b / total for a, b in zip(before, after, strict=True)][:-1],
        )
