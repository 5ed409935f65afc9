"""Slow, plain versions of the monitoring study's likelihoods."""

from itertools import combinations

import numpy as np
import pandas as pd
from scipy import integrate, special, stats


def conditional_by_enumeration(eta, y):
    """Chamberlain's log-likelihood, summing over every placement of the events."""
    placements = combinations(range(len(y)), int(sum(y)))
    return eta @ y - special.logsumexp([eta[list(chosen)].sum() for chosen in placements])


def conditional_in_logs(eta, y):
    """The same by f(t, r) = f(t - 1, r) + exp(eta_t) f(t - 1, r - 1), for long panels."""
    log_f = np.r_[0.0, np.full(int(sum(y)), -np.inf)]
    for value in eta:
        log_f[1:] = np.logaddexp(log_f[1:], value + log_f[:-1])
    return eta @ y - log_f[-1]


def covariance(months, rho, sigma):
    lags = np.abs(np.subtract.outer(months, months))
    return sigma**2 / (1 - rho**2) * rho**lags


def plant_effect(months, residuals, rho, sigma):
    """The mean and sd of the plant's effect given its residuals, by generalised least squares."""
    weights = np.linalg.solve(covariance(months, rho, sigma), np.ones(len(months)))
    return weights @ residuals / weights.sum(), weights.sum() ** -0.5


def dense_autoregression(months, residuals, rho, sigma):
    """The multivariate normal density, integrated over a common mean with a flat prior."""
    if len(months) == 0:
        return 0.0
    mean, sd = plant_effect(months, residuals, rho, sigma)
    peak = stats.multivariate_normal.logpdf(residuals - mean, cov=covariance(months, rho, sigma))
    return peak + np.log(np.sqrt(2 * np.pi) * sd)


def mixed_autoregression(months, residuals, rho, centre, spread):
    """The same, averaged over log sigma ~ N(centre, spread^2) on a fine grid."""
    if spread == 0 or len(months) < 2:
        return dense_autoregression(months, residuals, rho, np.exp(centre))
    errors = residuals - plant_effect(months, residuals, rho, 1.0)[0]
    squares = errors @ np.linalg.solve(covariance(months, rho, 1.0), errors)
    u = np.linspace(-30, 30, 12001)
    log_sigma = centre + spread * u
    logs = -(len(months) - 1) * log_sigma - squares / 2 * (np.exp(-2 * log_sigma) - 1)
    logs += dense_autoregression(months, residuals, rho, 1.0) + stats.norm.logpdf(u)
    return logs.max() + np.log(integrate.trapezoid(np.exp(logs - logs.max()), u))


def logit_log_likelihood(eta, y):
    return special.log_expit(np.where(y > 0, eta, -eta))


def with_regressors(frame, window=12):
    """A long panel with every derived regressor as a column."""
    frame = frame.sort_values(["plant", "month"]).copy()
    for name in [c for c in frame if c.startswith(("inspections_", "fines_", "actions_"))]:
        frame[f"past_{name}"] = frame.groupby("plant")[name].transform(
            lambda counts: counts.rolling(window, min_periods=1).sum().shift(fill_value=0)
        )
        if name.startswith("inspections_"):
            monthly = frame.groupby("month")[name].sum()
            everyone = frame.month.map(monthly.rolling(window, 1).sum().shift(fill_value=0))
            frame[name.replace("inspections", "others")] = everyone - frame[f"past_{name}"]
    for name in ("price", "labor", "water", "energy", "flow", "bod5"):
        frame[f"log_{name}"] = np.log(frame[name])
    frame["log_load"] = np.log(frame.bod5 * frame.flow / 1000)
    return frame


def plain_chances(x, y):
    """The fitted probabilities of a logit with a constant, by Newton's method."""
    x = np.column_stack([(x - x.mean()) / x.std(), np.ones(len(x))])
    coefficients = np.zeros(x.shape[1])
    for _ in range(25):
        p = special.expit(x @ coefficients)
        coefficients += np.linalg.lstsq(x.T * (p * (1 - p)) @ x, x.T @ (y - p))[0]
    return special.expit(x @ coefficients)


def policy_outcomes(frame, params, means, policy, uniforms, start="1997-07"):
    """One history of a balanced panel under a policy, month by month, without plant effects.

    `means` are the plants' effects on log BOD5, and `uniforms` is (4, months, plants).
    """
    frame = frame.astype({"fines_imm": float, "actions_dca": float})
    frame.loc[frame.month >= start, ["fines_imm", "actions_dca"]] *= policy.enforcement_scale
    sd = np.exp(params["log_sigma_mean"]) / np.sqrt(1 - np.tanh(params["rho_mean"]) ** 2)
    months, records = sorted(set(frame.month[frame.month >= start])), []
    for t, month in enumerate(months):
        now = with_regressors(frame).query("month == @month").copy()
        for a, agency in enumerate(("imm", "dca", "seinco")):
            slopes = params[agency]
            odds = np.exp(params[f"{agency}_constant"] + now[slopes.index] @ slopes)
            factor = policy.inspection_odds.get(agency, 1.0)
            odds *= np.where(now.priority | (not policy.priority_only), factor, 1.0)
            odds *= agency != "seinco" or month >= "1999-07"
            now[f"probability_{agency}"] = odds / (1 + odds)
            frame.loc[now.index, f"inspections_{agency}"] = 1 * (uniforms[a, t] < odds / (1 + odds))
        mean = means + now[params["pollution"].index] @ params["pollution"]
        violating = stats.norm.sf(np.log(now.limit), mean, sd)
        fined = uniforms[3, t] < policy.fine_probability * violating
        frame.loc[now.index, "fines_imm"] += fined * frame.loc[now.index, "inspections_imm"]
        records.append(now.assign(expected=np.exp(mean + sd**2 / 2), violating=violating))
    rows, years = pd.concat(records), len(months) / 12
    result = {
        f"inspections_{a}": rows[f"probability_{a}"].sum() / years for a in ("imm", "dca", "seinco")
    }
    return result | {
        "inspections": sum(result.values()),
        "fines": frame.fines_imm[frame.month >= start].sum() / years,
        "bod5": rows.expected.mean(),
        "load": (rows.expected * rows.flow / 1000).mean(),
        "violation_rate": rows.violating.mean(),
    }
