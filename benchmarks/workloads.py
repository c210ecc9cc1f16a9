"""One timed piece of work, in a process of its own. It prints its results as JSON.

Usage: python benchmarks/workloads.py NAME [ARGUMENT ...]
"""

import json
import resource
import sys
import time

import numpy as np
import pandas as pd

import bayeslife as bl

WEANING = {"time": "weeks", "event": "weaned"}
COVARIATES = [f"x{i}" for i in range(5)]


def timed(function):
    """The wall time of a call, and its result."""
    started = time.perf_counter()
    result = function()
    return time.perf_counter() - started, result


def regression_data(n):
    """Weibull lifetimes with five continuous covariates, about 30% censored."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(n, 5))
    life, limit = np.exp(2 + x @ [0.5, -0.3, 0.2, 0.1, 0]) * rng.weibull(1.5, n), rng.exponential(20, n)
    return pd.DataFrame(x, columns=COVARIATES).assign(time=np.minimum(life, limit), event=(life <= limit) * 1)


def by_hand(family):
    """The weaning regression as a PyMC user would write it."""
    import arviz as az
    import pymc as pm
    import pytensor.tensor as pt

    data = bl.datasets.load("weaning")
    x = (
        np.column_stack([data["race"] == "other", data["race"] == "white", data["smoke"], data["poverty"]])
        * 1.0
    )
    t = data["weeks"].to_numpy(float)

    def logp(value, scale, shape, lambda3, lambda4):
        z = (value / scale) ** shape
        halves = pt.log(lambda3) + (lambda3 - 1) * pt.log1mexp(-z), pt.log(lambda4) - (lambda4 - 1) * z
        return pt.log(shape * z / value / 2) - z + pt.logaddexp(*halves)

    def logcdf(value, scale, shape, lambda3, lambda4, **_):
        z = (value / scale) ** shape
        return pt.log((pt.exp(lambda3 * pt.log1mexp(-z)) - pt.expm1(-lambda4 * z)) / 2)

    def work():
        with pm.Model():
            scale = pt.exp(pm.Normal("Intercept", 2.5, 2) + x @ pm.Normal("slopes", 0, 1, shape=4))
            shape = pm.LogNormal("shape", 0, 1)
            if family == "weibull":
                law = pm.Weibull.dist(alpha=shape, beta=scale)
            else:
                # Started in the major mode, since a chain stuck in the other would leave no ESS to beat.
                extra = (
                    pm.LogNormal("lambda3", 0, 1.5, initval=1.5),
                    pm.LogNormal("lambda4", 0, 1.5, initval=6),
                )
                law = pm.CustomDist.dist(scale, shape, *extra, logp=logp, logcdf=logcdf)
            pm.Censored("t", law, lower=None, upper=np.where(data["weaned"], np.inf, t), observed=t)
            return pm.sample(1000, chains=4, nuts_sampler="nutpie", random_seed=1, progressbar=False)

    seconds, trace = timed(work)
    ess = az.ess(
        trace, var_names=["Intercept", "slopes", "shape", *["lambda3", "lambda4"] * (family != "weibull")]
    )
    least = min(float(ess[name].min()) for name in ess.data_vars)
    return {"seconds": seconds, "ess": least, "smoke": float(trace.posterior["slopes"][..., 2].median())}


def posterior(family):
    """The same regression, then another data set and formula. ArviZ and PyMC are imported first, as by hand."""
    import arviz  # noqa: F401
    import pymc  # noqa: F401

    data, settings = bl.datasets.load("weaning"), WEANING | {"seed": 1, "progressbar": False}
    seconds, fit = timed(lambda: bl.fit(data, family, formula="race + smoke + poverty", **settings))
    other = data.sample(frac=1, replace=True, random_state=1)
    again, _ = timed(lambda: bl.fit(other, family, formula="race + smoke + alcohol", **settings))
    summary = fit.summary()
    return {
        "seconds": seconds,
        "again": again,
        "ess": summary["ess_bulk"].min(),
        "smoke": summary.loc["smoke", "median"],
    }


def mle(package, rows):
    """A Weibull regression with standard errors, after a small fit that does the imports."""

    def bayeslife(data):
        estimate = bl.Model(data, "weibull", formula=" + ".join(COVARIATES)).mle()
        return estimate.loglik, estimate.se

    def lifelines(data):
        from lifelines import WeibullAFTFitter

        model = WeibullAFTFitter().fit(data, "time", "event")
        return model.log_likelihood_, model.standard_errors_

    def surpyval(data):
        import surpyval

        x, censored = data[COVARIATES].to_numpy(), 1 - data["event"].to_numpy()
        model = surpyval.AFT(surpyval.Weibull).fit(x=data["time"].to_numpy(), Z=x, c=censored)
        return -model.neg_ll(), model.standard_errors()

    fit, data = (
        {"bayeslife": bayeslife, "lifelines": lifelines, "surpyval": surpyval}[package],
        regression_data(int(rows)),
    )
    fit(regression_data(200))
    seconds, (loglik, _) = timed(lambda: fit(data))
    return {"seconds": seconds, "loglik": float(loglik)}


def every_family():
    data = bl.datasets.load("guinea_pigs_72")
    return {"seconds": timed(lambda: bl.fit_many(data, bl.families(), method="mle", progressbar=False))[0]}


def scale(method, rows):
    """Time and peak memory of an MLE, a Laplace posterior, or NUTS followed by LOO and WAIC."""
    data = regression_data(int(rows))

    def work(data):
        model = bl.Model(data, "weibull", formula=" + ".join(COVARIATES))
        if method == "mle":
            return model.mle()
        fit = model.sample(seed=1, progressbar=False, method=method)
        return (fit.loo(), fit.waic(), fit.idata) if method == "nuts" else fit

    work(regression_data(200))
    seconds, _ = timed(lambda: work(data))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return {"seconds": seconds, "megabytes": peak / 1e6}


if __name__ == "__main__":
    workloads = {f.__name__: f for f in (by_hand, posterior, mle, every_family, scale)}
    print(json.dumps(workloads[sys.argv[1]](*sys.argv[2:])))
