"""One firm of Chen (2018), solved plainly: a loop over states, and a root finder for choices."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, special, stats
from scipy.interpolate import BarycentricInterpolator


def line(x, xs, ys):
    """Linear interpolation, continued past both ends."""
    i = np.clip(np.searchsorted(xs, x) - 1, 0, len(xs) - 2)
    return ys[i] + (ys[i + 1] - ys[i]) * (x - xs[i]) / (xs[i + 1] - xs[i])


def area(x, xs, ys):
    points = np.append(xs[xs < x], x)
    return np.trapezoid(line(points, xs, ys), points)


def root(function):
    return optimize.brentq(function, -3000, 3000, xtol=1e-12)


@dataclass
class Firm:
    params: dict
    stocks: np.ndarray
    prices: np.ndarray
    heat_nodes: int
    laws: tuple  # (intercept, slope, sd) in each phase.
    heat_ratio: float
    allocations: dict  # Expected, by year from 1996 to 2000.
    options: list  # (MW, heat), starting with (0, 0).
    collar: tuple = (-np.inf, np.inf)
    coal: tuple = (-7.693, 0.641)
    discount: float = 0.95

    def sulfur(self, lam):
        return np.clip(-(self.coal[0] + lam / 20) / (2 * self.coal[1]), 0.6, 8.0)

    def burn(self, x, heat, switched):
        """Emissions and the cost of coal."""
        sub = min(max(heat, 0), switched)
        rest = max(heat, 0) - sub
        cost = rest * (self.coal[0] * x + self.coal[1] * x**2) - 10.0 * sub
        return 500 * (rest * x + 0.8 * sub), 1e4 * cost

    def trade(self, value, price):
        return (value - self.params["allowance_weight"] * price) / (2 * self.params["trade_cost"])

    def need(self, lam, price, heat, switched):
        return self.burn(self.sulfur(lam), heat, switched)[0] - self.trade(lam, price)

    def payoff(self, x, a, n, price, heat, switched):
        spent = self.params["allowance_weight"] * price * (a + 0.98 * n)
        return -spent - self.params["trade_cost"] * (a**2 + n**2) - self.burn(x, heat, switched)[1]

    def choose(self, z, price, heat, switched, later, m_nodes, complies=True):
        """Sulfur, the two trades and next year's holding."""

        def plan(m):
            n = max(self.trade(m, 0.98 * price), -later)
            if not complies:
                return np.nan, 0.0, n, z + n + later
            lam = max(m, floor)
            bank = z - self.need(lam, price, heat, switched)
            return self.sulfur(lam), self.trade(lam, price), n, bank + n + later

        floor = root(lambda lam: z - self.need(lam, price, heat, switched))
        return plan(root(lambda m: m - line(plan(m)[3], self.stocks, m_nodes)))

    def heats(self, phase):
        intercept, slope, sd = self.laws[phase]
        nodes = special.roots_hermitenorm(self.heat_nodes)[0]
        return intercept / (1 - slope) + sd / np.sqrt(1 - slope**2) * nodes

    def states(self, phase):
        return [(p, h) for p in np.clip(self.prices, *self.collar) for h in self.heats(phase)]

    def chances(self, belief, year, price, heat):
        """The discounted weight of each of next year's states."""
        intercept, slope, sd = belief[min(year, 2000) - 1995]
        by_price = special.softmax(stats.norm.logpdf(self.prices, intercept + slope * price, sd))
        phase = int(year >= 1999)
        law = self.laws[phase]
        shocks, masses = special.roots_hermitenorm(10)
        heats = law[0] + law[1] * heat * (self.heat_ratio if year == 1999 else 1) + law[2] * shocks
        basis = BarycentricInterpolator(self.heats(phase), np.eye(self.heat_nodes))(heats)
        return self.discount * np.outer(by_price, masses @ basis / masses.sum()).ravel()

    def floors(self, phase, switched):
        def floor(z, price, heat):
            return root(lambda lam: z - self.need(lam, price, heat, switched))

        return np.array([[floor(z, *state) for z in self.stocks] for state in self.states(phase)])

    def back(self, m_table, phase, switched, later, floors):
        """This year's marginal values, (states, stocks), from next year's expected ones."""
        table = []
        for (price, heat), m in zip(self.states(phase), m_table, strict=True):
            n = np.maximum(self.trade(m, 0.98 * price), -later)
            today = self.stocks - later - n + self.need(m, price, heat, switched)
            table.append(line(self.stocks, today, m))
        return np.maximum(table, floors)

    def phase_two(self, belief, switched):
        """Marginal values, and the value of holding nothing."""
        states, later = self.states(1), self.allocations[2000]
        move = np.array([self.chances(belief, 2000, *state) for state in states])
        floors = self.floors(1, switched)
        lam = np.zeros_like(floors)
        for _ in range(2000):
            new = self.back(move @ lam, 1, switched, later, floors)
            lam, change = new, abs(new - lam).max()
            if change < 1e-10:
                break
        assert change < 1e-10, change
        flow = []
        for state, m in zip(states, move @ lam, strict=True):
            x, a, n, z = self.choose(0.0, *state, switched, later, m)
            flow.append(self.payoff(x, a, n, *state, switched) + area(z, self.stocks, m))
        return lam, np.linalg.solve(np.eye(len(states)) - move, flow)

    def switch(self, weights, solved):
        """The 1999 choice at one state: m at the nodes, and the options' values at any holding."""
        each = np.array([weights @ lam for lam, _ in solved])
        costs = self.params["capital_weight"] * 45_000 * np.array([mw for mw, _ in self.options])
        base = np.array([weights @ level for _, level in solved]) - costs

        def values(z):
            return base + [area(z, self.stocks, m) for m in each]

        shares = np.array([special.softmax(values(z) / 1e6) for z in self.stocks])
        return (shares.T * each).sum(axis=0), values

    def follow(self, belief, belief2, rows, stock, chosen):
        """A dict of results for each of `rows`: (year, price, heat, allocation)."""
        solved = [self.phase_two(belief, heat) for _, heat in self.options]
        after = self.phase_two(belief2, self.options[chosen][1])[0]
        lam, floors = {}, self.floors(0, 0.0)

        def outlook(year, price, heat):
            weights = self.chances(belief if year < 2000 else belief2, year, price, heat)
            if year == 1999:
                return self.switch(weights, solved)
            return weights @ (lam[year + 1] if year < 1999 else after), None

        for year in range(1999, rows[0][0], -1):
            m = [outlook(year, *state)[0] for state in self.states(0)]
            lam[year] = self.back(m, 0, 0.0, self.allocations[year + 1], floors)
        path = []
        for year, price, heat, allocation in rows:
            price = np.clip(price, *self.collar)
            m, values = outlook(year, price, heat)
            later = self.allocations[min(year + 1, 2000)]
            switched = self.options[chosen][1] if year >= 2000 else 0.0
            complies = year >= 2000 or allocation > 0
            x, a, n, z = self.choose(stock + allocation, price, heat, switched, later, m, complies)
            path.append(
                {"stock": stock, "sulfur": x, "net_purchase": a, "next_vintage_purchase": n}
            )
            if values:
                shares = special.softmax(values(z) / 1e6)
                path[-1] |= {f"option_{j}": share for j, share in enumerate(shares)}
                now = self.payoff(x if complies else 0.0, a, n, price, heat * complies, 0.0)
                path[-1]["value"] = now + 1e6 * special.logsumexp(values(z) / 1e6)
            stock = z - later
        return path


def log_likelihood(params, path, records, scales, chosen):
    """`records` holds (sulfur, net_purchase, next_vintage_purchase) for each year of `path`."""
    total = 0.0
    for i, (true, seen, scale) in enumerate(zip(path, records, scales, strict=True)):
        sd = np.sqrt((params["trade_error"] * scale) ** 2 + params["trade_error_floor"] ** 2)
        means = [true["sulfur"], true["net_purchase"], true["next_vintage_purchase"]]
        total += np.nansum(stats.norm.logpdf(seen, means, [params["sulfur_error"], sd, sd]))
        if "value" in true and i + 1 < len(path):
            total += np.log(true[f"option_{chosen}"])
    return total
