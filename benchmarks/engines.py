"""The first posterior through engine="pymc", against the same model written by hand in PyMC.

Each run is a fresh process with an empty PyTensor cache. Times are CPU seconds, compilers and chains included,
from after the imports. Both sides have 4 chains of 1,000 draws after 1,000 for tuning. They have the same priors,
except that in ``weibull_defaults`` the engine has its default ones, which cost more.

Usage: python benchmarks/engines.py [CASE ...]
"""

import json
import os
import resource
import subprocess
import sys
import tempfile
import warnings

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from common import hardware

import bayeslife as bl
from bayeslife._engines.draws import diagnostics

COVARIATES = ["black", "white", "smoke", "poverty"]
CASES = {
    "weibull": ("weaning", "weibull"),
    "weibull_defaults": ("weaning", "weibull"),
    "ull_gl": ("weaning", "ull_gl"),
    "uw_gl": ("weaning", "uw_gl"),
    "uw_gl_small": ("guinea_pigs_72", "uw_gl"),
    "beta_half_cauchy": ("guinea_pigs_72", "beta_half_cauchy"),
}


def load(name: str) -> pd.DataFrame:
    data = bl.datasets.load(name)
    if name != "weaning":
        return data[["time"]].assign(event=1)
    data = data.assign(black=data["race"] == "black", white=data["race"] == "white")
    return (
        data[["weeks", "weaned", *COVARIATES]].set_axis(["time", "event", *COVARIATES], axis=1).astype(float)
    )


def priors(data: pd.DataFrame, family: str) -> dict[str, tuple[str, dict[str, float]]]:
    shapes = {p.name: ("LogNormal", {"mu": 0.0, "sigma": 1.0}) for p in bl.family(family).parameters[1:]}
    centre = {"mu": float(np.log(data["time"]).mean()), "sigma": 2.0}
    if COVARIATES[0] not in data:
        return {"scale": ("LogNormal", centre)} | shapes
    slopes = dict.fromkeys(COVARIATES, ("Normal", {"mu": 0.0, "sigma": 1.0}))
    return {"Intercept": ("Normal", centre)} | slopes | shapes


def log_densities(family, t, log_scale, p):
    """The log density and log survival, as a careful user would write them. Only the first is used uncensored."""
    z = np.log(t) - log_scale
    if family == "beta_half_cauchy":
        g = pt.arctan(pt.exp(z)) * 2 / np.pi
        base = np.log(2 / np.pi) - log_scale - pt.softplus(2 * z)
        return base + pm.logp(pm.Beta.dist(p["a"], p["b"]), g), None
    z = p["shape"] * z
    logs = -pt.softplus(z) if family == "ull_gl" else -pt.exp(z)
    logf = pt.log(p["shape"]) - np.log(t) + z + logs * (2 if family == "ull_gl" else 1)
    if family == "weibull":
        return logf, logs
    logc, a, b = pt.log1mexp(logs), p["lambda3"], p["lambda4"]
    density = logf + pt.logaddexp(pt.log(a) + (a - 1) * logc, pt.log(b) + (b - 1) * logs)
    return density - np.log(2), pt.logaddexp(pt.log1mexp(a * logc), b * logs) - np.log(2)


def by_hand(data: pd.DataFrame, family: str) -> tuple[np.ndarray, int]:
    with pm.Model():
        given = priors(data, family)
        p = {
            name: getattr(pm, kind)(name, **values)
            for name, (kind, values) in given.items()
            if name not in data
        }
        if "scale" in p:
            log_scale = pt.log(p["scale"])
        else:
            log_scale = p["Intercept"] + pt.dot(
                data[COVARIATES].to_numpy(), pm.Normal("slopes", 0, 1, shape=4)
            )
        logf, logs = log_densities(family, data["time"].to_numpy(), log_scale, p)
        failed = data["event"].to_numpy() == 1
        pm.Potential("likelihood", logf if failed.all() else pt.where(failed, logf, logs))
        trace = pm.sample(1000, tune=1000, chains=4, random_seed=1, quiet=True)
    values = [np.atleast_3d(variable) for variable in trace.posterior.data_vars.values()]
    return np.concatenate(values, axis=-1), int(trace.sample_stats["diverging"].sum())


def by_engine(data: pd.DataFrame, family: str, has_defaults: bool) -> tuple[np.ndarray, int]:
    given = {name: bl.Prior(kind, **values) for name, (kind, values) in priors(data, family).items()}
    formula = " + ".join(COVARIATES) if "Intercept" in given else None
    given = {} if has_defaults else given
    fit = bl.fit(data, family, formula=formula, priors=given, engine="pymc", seed=1, progressbar=False)
    return fit.draws().to_numpy().reshape(4, 1000, -1), int(fit.idata.sample_stats["diverging"].sum())


def cpu_seconds() -> float:
    return sum(sum(resource.getrusage(who)[:2]) for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))


def measure(case: str, side: str) -> None:
    name, family = CASES[case]
    data, start = load(name), cpu_seconds()
    warnings.simplefilter("ignore", bl.FitWarning)
    values, divergences = (
        by_hand(data, family) if side == "hand" else by_engine(data, family, "defaults" in case)
    )
    seconds, (rhat, ess) = cpu_seconds() - start, diagnostics(values)
    print(json.dumps({"seconds": seconds, "r_hat": rhat.max(), "ess": ess.min(), "divergences": divergences}))


def in_fresh_process(case: str, side: str) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"PYTENSOR_FLAGS": f"base_compiledir={cache}", "BAYESLIFE_CACHE": cache}
        command = [sys.executable, __file__, "--measure", case, side]
        done = subprocess.run(command, env=environment, stdout=subprocess.PIPE, text=True, check=True)
    return json.loads(done.stdout.splitlines()[-1])


def main() -> None:
    if sys.argv[1:2] == ["--measure"]:
        return measure(*sys.argv[2:])
    print(hardware())
    for case in sys.argv[1:] or CASES:
        hand, engine = (in_fresh_process(case, side) for side in ("hand", "engine"))
        sides = [
            f"{label} {r['seconds']:.1f} s (R-hat {r['r_hat']:.2f}, ESS {r['ess']:.0f}, {r['divergences']} divergent)"
            for label, r in (("by hand", hand), ("engine", engine))
        ]
        print(f"{case}: {'; '.join(sides)}; ratio {engine['seconds'] / hand['seconds']:.2f}", flush=True)


if __name__ == "__main__":
    main()
