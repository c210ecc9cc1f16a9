"""Simulation-based calibration: with the truth drawn from the prior, its rank in the posterior is uniform.

Usage: python benchmarks/calibration.py [--replicates 200] [MODEL ...]
"""

import argparse
import warnings

import numpy as np
from common import hardware
from scipy import stats

import bayeslife as bl
from bayeslife._support.parallel import run_all

UNITS, RANKS = 60, 100
# For each parameter its prior: Normal(mu, sigma) for these names, and otherwise LogNormal(mu, sigma).
REAL = ("Intercept", "x", "g", "phi")
MODELS = {
    "weibull": {"Intercept": (0, 0.5), "x": (0, 0.5), "g": (0, 0.5), "shape": (0.3, 0.5)},
    "arctangent": {"alpha": (0.5, 0.7), "phi": (0.7, 0.7)},
    "idub": {"scale": (0, 0.5), "shape": (-0.3, 0.5), "power": (0.3, 0.8)},
    "beta_half_cauchy": {"scale": (0, 0.5), "a": (0.5, 0.6), "b": (0.5, 0.6)},
    "uw_gl": {"scale": (0, 0.5), "shape": (0.5, 0.5), "lambda3": (0.5, 1.2), "lambda4": (0, 1.2)},
}


def replicate(task: tuple[str, int, int]) -> tuple[list[int], list[bool], float, bool]:
    """The truth's ranks, whether the 90% intervals cover it, the censored share, and whether sampling warned."""
    family, seed, index = task
    rng, settings = np.random.default_rng([seed, index, list(MODELS).index(family)]), MODELS[family]
    truth = {
        name: (rng.normal if name in REAL else rng.lognormal)(*prior) for name, prior in settings.items()
    }
    priors = {
        n: bl.Prior("Normal" if n in REAL else "LogNormal", mu=m, sigma=s) for n, (m, s) in settings.items()
    }
    x, g, limit = rng.normal(size=UNITS), np.arange(UNITS) % 2, rng.exponential(3, UNITS)
    if family == "weibull":
        life = np.exp(truth["Intercept"] + truth["x"] * x + truth["g"] * g) * rng.weibull(
            truth["shape"], UNITS
        )
    else:
        life = bl.family(family)(**truth).rvs(UNITS, random_state=rng)
    data = {"time": np.minimum(life, limit), "event": life <= limit, "x": x, "g": g}
    model = bl.Model(data, family, formula="x + g" if family == "weibull" else None, priors=priors)
    with warnings.catch_warnings():
        # They stay on the fit, and are counted below.
        warnings.simplefilter("ignore", bl.FitWarning)
        fit = model.sample(draws=1000, chains=2, seed=rng, progressbar=False)
    draws = fit.draws()[list(truth)]
    # The log-likelihood's rank finds faults in the joint distribution that no one parameter shows.
    thinned = draws.iloc[np.linspace(0, len(draws) - 1, RANKS - 1).astype(int)]
    ranks = [int((thinned[name] < value).sum()) for name, value in truth.items()]
    ranks.append(sum(model.loglik(row) < model.loglik(truth) for _, row in thinned.iterrows()))
    covered = [
        draws[name].quantile(0.05) < value < draws[name].quantile(0.95) for name, value in truth.items()
    ]
    return (
        ranks,
        covered,
        float((life > limit).mean()),
        any("likelihood" not in text for text in fit.warnings),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=list(MODELS))
    parser.add_argument("--replicates", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    print(hardware())
    for family in options.models:
        tasks = [(family, options.seed, i) for i in range(options.replicates)]
        results = run_all(replicate, tasks, executor=None, label=family, progressbar=True)
        ranks, covered, censored, warned = (np.array(column) for column in zip(*results, strict=True))
        print(
            f"{family}: {censored.mean():.0%} censored, {warned.sum()} of {len(tasks)} with a sampling warning"
        )
        for j, name in enumerate([*MODELS[family], "loglik"]):
            pvalue = stats.chisquare(np.bincount(ranks[:, j] * 10 // RANKS, minlength=10)).pvalue
            coverage = f", 90% coverage {covered[:, j].mean():.3f}" if j < covered.shape[1] else ""
            print(f"    {name:10} rank test p = {pvalue:.3f}{coverage}", flush=True)


if __name__ == "__main__":
    main()
