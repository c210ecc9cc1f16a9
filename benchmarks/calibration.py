"""Simulation-based calibration: with the truth drawn from the prior, its rank in the posterior is uniform.

Usage: python benchmarks/calibration.py [--replicates 200] [MODEL ...]
"""

import argparse
import warnings
import zlib
from typing import Any

import numpy as np
import pandas as pd
from common import hardware
from scipy import stats

import bayeslife as bl
from bayeslife._model.label_switching import LabelSwitching
from bayeslife._support.parallel import run_all
from bayeslife._workflow.model import specification_of_model

UNITS, RANKS = 60, 100
KNOTS = [0.1, 0.5, 1.0, 3.0]
FAMILIES: dict[str, Any] = {name: bl.family(name) for name in bl.families()} | {
    "royston_parmar": bl.royston_parmar(knots=KNOTS),
    "m_spline": bl.m_spline(knots=KNOTS, degree=1),
    "mixture": bl.mixture(["weibull", "lognormal"]),
    "competing": bl.competing(["exponential", "lognormal"]),
    "like causes": bl.competing(["weibull", "weibull"]),
    "cure": bl.with_cure("weibull"),
    "threshold": bl.with_threshold("weibull"),
    "regression": bl.family("weibull"),
}
# A prior for each role. They must not depend on the data, as the defaults' centre does.
PRIORS = {
    "probability": ("Beta", {"alpha": 2, "beta": 3}),
    "threshold": ("LogNormal", {"mu": -1.5, "sigma": 0.5}),
    "exponent": ("LogNormal", {"mu": 0.3, "sigma": 0.5}),
    "inverse_exponent": ("LogNormal", {"mu": -0.3, "sigma": 0.5}),
    "positive": ("LogNormal", {"mu": 0.3, "sigma": 0.8}),
    **dict.fromkeys(["scale", "rate"], ("LogNormal", {"mu": 0, "sigma": 0.5})),
    **dict.fromkeys(["log_scale", "log_hazard"], ("Normal", {"mu": 0, "sigma": 0.5})),
    **dict.fromkeys(["real", "time"], ("Normal", {"mu": 0.5, "sigma": 0.7})),
}


def replicate(task: tuple[str, int, int]) -> tuple[dict[str, int], list[bool], float, bool]:
    """The truth's ranks, whether the 90% intervals cover it, the censored share, and whether sampling warned."""
    model_name, seed, index = task
    rng, family = np.random.default_rng([seed, index, zlib.crc32(model_name.encode())]), FAMILIES[model_name]
    roles = {parameter.name: parameter.role for parameter in family.parameters}
    if is_regression := model_name == "regression":
        roles = dict.fromkeys(["Intercept", "x", "g"], "log_scale") | {"shape": "exponent"}
    laws = {name: PRIORS[role] for name, role in roles.items()}
    truth = {name: getattr(rng, law.lower())(*arguments.values()) for name, (law, arguments) in laws.items()}
    x, g, limit = rng.normal(size=UNITS), np.arange(UNITS) % 2, rng.exponential(3, UNITS)
    if is_regression:
        scale = np.exp(truth["Intercept"] + truth["x"] * x + truth["g"] * g)
        life = scale * rng.weibull(truth["shape"], UNITS)
    else:
        life = family(**truth).rvs(UNITS, random_state=rng)
    data = {"time": np.minimum(life, limit), "event": life <= limit} | (
        {"x": x, "g": g} if is_regression else {}
    )
    priors = {name: bl.Prior(law, **arguments) for name, (law, arguments) in laws.items()}
    with warnings.catch_warnings():
        # They stay on the fit, and are counted below.
        warnings.simplefilter("ignore", bl.FitWarning)
        model = bl.Model(data, family, formula="x + g" if is_regression else None, priors=priors)
        fit = model.sample(draws=500, chains=2, seed=rng, progressbar=False)
    # Like parts are put in order of median life, in the truth and in every draw.
    in_order, names = LabelSwitching(specification_of_model(model)).in_order, fit.draws().columns
    draws = pd.DataFrame(in_order(fit.draws().to_numpy()), columns=names)
    truth = dict(zip(names, in_order(np.array([truth[name] for name in names])), strict=True))
    thinned = draws.iloc[np.linspace(0, len(draws) - 1, RANKS - 1).astype(int)]
    ranks = {name: int((thinned[name] < value).sum()) for name, value in truth.items()}
    # The log-likelihood's rank finds faults in the joint distribution that no one parameter shows.
    height = model.loglik(truth)
    ranks["loglik"] = sum(model.loglik(row) < height for row in thinned.to_dict("records"))
    covered = [draws[n].quantile(0.05) < value < draws[n].quantile(0.95) for n, value in truth.items()]
    return ranks, covered, float((life > limit).mean()), any("diverged" in text for text in fit.warnings)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=list(FAMILIES))
    parser.add_argument("--replicates", type=int, default=200)
    parser.add_argument("--seed", type=int, default=4)
    options = parser.parse_args()
    print(hardware())
    print(
        "| Model | Censored | Diverged | 90% coverage | Lowest rank p | Log-likelihood's p |\n"
        + "| --- " * 6
        + "|"
    )
    every: list[float] = []
    for name in options.models:
        tasks = [(name, options.seed, i) for i in range(options.replicates)]
        results = run_all(replicate, tasks, executor=None, label=name, progressbar=True)
        ranks, covered, censored, diverged = zip(*results, strict=True)
        p = {
            key: stats.chisquare(np.bincount([own[key] * 10 // RANKS for own in ranks], minlength=10)).pvalue
            for key in ranks[0]
        }
        every += p.values()
        coverage, lowest = np.mean(covered, axis=0), min(list(p)[:-1], key=p.__getitem__)
        print(
            f"| {name} | {np.mean(censored):.0%} | {sum(diverged)} | {coverage.min():.2f} to {coverage.max():.2f} "
            f"| {p[lowest]:.3f} (`{lowest}`) | {p['loglik']:.3f} |",
            flush=True,
        )
    print(f"{sum(value < 0.05 for value in every)} of {len(every)} rank tests have p below 0.05.")


if __name__ == "__main__":
    main()
