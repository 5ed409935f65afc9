"""The macro study, slowly and plainly: the economy in levels, and dense Gaussian likelihoods."""

import numpy as np
import pandas as pd
from scipy import linalg, optimize, stats

BETA, DELTA, PHI, SHARE = 0.96, 0.1, 2.0, 0.33


def euler_equations(theta, omega, demand, start, years):
    """Residuals of the Euler equations in general equilibrium, as a function of stacked log k."""
    alpha, nu, kappa, gamma = theta
    sales = np.linalg.solve(np.eye(len(demand)) - omega.T * kappa, demand)

    def residuals(x):
        k = np.vstack([start, np.exp(x.reshape(years - 1, -1))])
        i = np.vstack([k[1:], k[-1]]) / k - 1 + DELTA
        investment = (i * k).sum(axis=1, keepdims=True)
        builders = (investment / k.sum(axis=1, keepdims=True) ** SHARE) ** (1 / (1 - SHARE))
        q = builders / ((1 - SHARE) * investment)
        e = (1 - (PHI * i**2 * k).sum(axis=1, keepdims=True) - builders) / (nu @ sales)
        cost = (q + 2 * PHI * i) / e
        gain = (alpha * sales * e / k + (1 - DELTA) * (q + 2 * PHI * i) + PHI * i**2) / e
        return (cost[:-1] - BETA * gain[1:]).ravel()

    return residuals


def general_capital(theta, omega, demand, start, years, method="hybr", **options):
    residuals = euler_equations(theta, omega, demand, start, years)
    guess = np.tile(np.log(start), years - 1)
    found = optimize.root(residuals, guess, method=method, options=options)
    return np.vstack([start, np.exp(found.x.reshape(years - 1, -1))])


def imbalances(path, technology, omega, demand, tax, general=True, foresight=True):
    """The largest error in each condition of an equilibrium, from the primitives in levels.

    Productivity and the tax are set in year 0, where prices are 1 and each sector releases 1.
    """
    years = len(tax)
    theta = technology[np.minimum(np.arange(years), len(technology) - 1)]
    alpha, nu, kappa, gamma = theta.transpose(1, 0, 2)
    k, ahead = path.capital[:-1], path.capital[1:].copy()
    ahead[0] = k[0]
    price, wage, spending = path.prices, path.wage[:, None], path.spending[:, None]
    revenue, d = path.revenue, path.releases
    tau = gamma[0] * revenue[0] * np.exp(tax)
    n = nu * revenue / wage
    m = (kappa * revenue)[:, :, None] * omega / price[:, None, :]

    def produced(t, s):  # with year t's elasticities and year s's inputs
        bundle = np.prod(m[s] ** omega, axis=1)
        return k[s] ** alpha[t] * n[s] ** nu[t] * bundle ** kappa[t] * d[s] ** gamma[t]

    y = np.array([revenue[0] / produced(t, 0) * produced(t, t) for t in range(years)])
    i = ahead / k - 1 + DELTA
    investment = (i * k).sum(axis=1, keepdims=True)
    with np.errstate(invalid="ignore"):
        builders = (investment / k.sum(axis=1, keepdims=True) ** SHARE) ** (1 / (1 - SHARE))
        q = wage * builders / ((1 - SHARE) * investment)
    if not general:
        q = np.full_like(q, q[0, 0])
    cost = (q + 2 * PHI * wage * i) / spending
    gain = alpha * revenue / k + (1 - DELTA) * (q + 2 * PHI * wage * i) + PHI * wage * i**2
    gain = BETA * gain / spending
    errors = {
        "revenue": price * y / revenue - 1,
        "releases": tau * d / (gamma * revenue) - 1,
        "steady state": cost[0] - gain[0],
    }
    if foresight:
        errors["euler"] = cost[1:-1] - gain[2:]
    if general:
        taxes = (tau * d).sum(axis=1, keepdims=True)
        adjusting = PHI * i**2 * k
        costs = wage * (n + adjusting) + (m * price[:, None, :]).sum(axis=2) + tau * d + q * i * k
        dividends = (price * y - costs).sum(axis=1, keepdims=True)
        errors |= {
            "goods": y - demand * (spending + taxes) / price - m.sum(axis=1),
            "labor": (n + adjusting).sum(axis=1, keepdims=True) + builders - 1,
            "budget": wage + dividends + q * investment - wage * builders - spending,
            "numeraire": price.mean(axis=1) - 1,
        }
    return {name: np.abs(error).max() for name, error in errors.items()}


def spell_log_likelihood(logs, p):
    """Log density of one spell given its first inputs, from the joint normal distribution.

    Every variable is written as a constant plus a linear function of independent shocks.
    """
    years, size = logs.shape[0], logs.shape[1] - 1
    count = 2 + (years - 1) * (size + 2)
    basis = iter(np.eye(count + 1))
    one = next(basis)
    w = np.outer(logs[0, :-1], one)
    z = p["slope"] @ w + p["first_sd"] * next(basis)
    rows = [p["theta"] @ w + z + p["noise_sd"] * next(basis)]
    root = np.linalg.cholesky(p["covariance"])
    for _ in range(1, years):
        xi = p["shock_sd"] * next(basis)
        u = root @ np.array([next(basis) for _ in range(size)])
        w = p["matrix"] @ w + np.outer(p["lagged"], z) + np.outer(p["shock"], xi) + u
        z = p["rho"] * z + xi
        rows += [*w, p["theta"] @ w + z + p["noise_sd"] * next(basis)]
    rows = np.array(rows)
    return stats.multivariate_normal(rows[:, 0], rows[:, 1:] @ rows[:, 1:].T).logpdf(
        logs.ravel()[size:]
    )


def correlation_from_partials(partials, size):
    """The C-vine recursion of Lewandowski, Kurowicka and Joe (2009)."""
    given, result = np.zeros((size, size)), np.eye(size)
    given[np.tril_indices(size, -1)] = partials
    for i, j in zip(*np.tril_indices(size, -1), strict=True):
        r = given[i, j]
        for k in reversed(range(j)):
            r = r * np.sqrt((1 - given[i, k] ** 2) * (1 - given[j, k] ** 2))
            r += given[i, k] * given[j, k]
        result[i, j] = result[j, i] = r
    return result


def dummies(labels):
    return (np.asarray(labels)[:, None] == np.unique(labels)).astype(float)


def regulation_log_likelihood(residual, weight, plant, cell, noise_sd, shock_sd):
    """Log density of the contrasts that plant effects leave alone, up to a constant."""
    contrasts = linalg.null_space(dummies(plant).T).T
    covariance = np.diag(noise_sd**2 / weight) + shock_sd**2 * dummies(cell) @ dummies(cell).T
    normal = stats.multivariate_normal(cov=contrasts @ covariance @ contrasts.T)
    return normal.logpdf(contrasts @ residual)


def levinsohn_petrin(frame, free, degree):
    """Value added: the elasticities of capital and the free inputs, from a frame of logs."""
    k, m = frame["capital"], frame["materials"]
    terms = [k**i * m**j for i in range(degree + 1) for j in range(degree + 1 - i)]
    x = np.column_stack([frame[free], *terms])
    b = np.linalg.lstsq(x, frame["output"])[0]
    frame = frame.assign(
        f=x[:, len(free) :] @ b[len(free) :], net=frame["output"] - frame[free] @ b[: len(free)]
    )
    pairs = frame.merge(frame.assign(year=frame["year"] + 1), on=["plant", "year"])

    def squares(alpha):
        z, lag = (pairs[f"f_{s}"] - alpha * pairs[f"capital_{s}"] for s in "xy")
        forecast = np.polynomial.Polynomial.fit(lag, z, 3)(lag)
        return ((pairs["net_x"] - alpha * pairs["capital_x"] - forecast) ** 2).sum()

    alpha = optimize.minimize_scalar(squares, bounds=(0, 0.5), options={"xatol": 1e-9}).x
    return np.r_[alpha, b[: len(free)]]


def gross_output_criterion(frame, alpha, kappa):
    """The squared sample moments that Levinsohn-Petrin minimises, from a frame of logs."""
    frame = frame - frame.drop(columns=["plant", "year"]).mean().reindex(frame.columns).fillna(0)
    k, m, free = frame["capital"], frame["materials"], frame[["labor", "releases"]]
    x = np.column_stack([free, *(k**i * m**j for i in range(4) for j in range(4 - i))])
    b = np.linalg.lstsq(x, frame["output"])[0]
    held = alpha * k + kappa * m
    frame = frame.assign(z=x[:, 2:] @ b[2:] - held, net=frame["output"] - free @ b[:2] - held)
    pairs = frame.merge(frame.assign(year=frame["year"] + 1), on=["plant", "year"])
    forecast = np.polynomial.Polynomial.fit(pairs["z_y"], pairs["z_x"], 3)(pairs["z_y"])
    instruments = pairs[["capital_x", "capital_y", "materials_y", "labor_y"]]
    moments = (pairs["net_x"] - forecast) @ (instruments - instruments.mean()) / len(pairs)
    return moments @ moments


def real_tables(find):
    """The paper's economy from public data, with one national index in place of the paper's.

    `find` gives the path of a real data file.
    """
    rules = pd.read_csv(find("macro/regdata_epa_total.csv")).set_index("year")["restrictions"]
    index = rules.reindex(range(1999, 2022)).interpolate(limit_direction="both")
    sectors = pd.read_csv(find("macro/bea_sectors_2012.csv")).set_index("naics")
    releases = pd.read_csv(find("macro/tri_releases.csv")).query("year == 1999").set_index("naics")
    shares = {
        "consumption_share": sectors["personal_consumption"],
        "release_share": releases["total_kg"],
    }
    return {
        "regulation": index.rename("epa_index").reset_index(),
        "sectors": pd.DataFrame(shares).rename_axis("sector").reset_index(),
        "input_output": find("macro/bea_use_2012.csv"),
    }
