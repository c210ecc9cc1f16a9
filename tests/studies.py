"""Data and small helpers that tests of several areas share."""

import warnings

import numpy as np
import pandas as pd

import bayeslife as bl

BASE = pd.DataFrame(
    {"time": [5.0, 3, 9, 8, 7, 4, 4, 3, 2, 5, 6, 7], "event": [1, 1, 1, 1, 1, 1, 0, 0, 1, 1, 1, 0]}
)
GBSG = bl.datasets.load("gbsg").assign(time=lambda data: data["days"] / 365.25)
NODES = "hormon + log(nodes)"
WEANING = {"time": "weeks", "event": "weaned", "formula": "race + smoke + poverty"}


def with_doubts(function, *args, **kwargs):
    """Call something that may have doubts, and check that each one raised also stays on the result."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", bl.FitWarning)
        result = function(*args, **kwargs)
    kept = [text for r in (result.values() if isinstance(result, dict) else [result]) for text in r.warnings]
    raised = [str(warning.message) for warning in caught if warning.category is bl.FitWarning]
    assert len(raised) == len(kept)
    assert all(any(message.endswith(text) for text in kept) for message in raised)
    return result


def sample(data, family, **arguments):
    return bl.fit(data, family, **{"seed": 1, "progressbar": False} | arguments)


def weibull_regression(n, seed=0):
    """Censored Weibull lifetimes of shape 1.5, with a numeric covariate and a category of three levels."""
    rng = np.random.default_rng(seed)
    x, g = rng.normal(size=n), rng.choice(["A", "B", "C"], n)
    life = np.exp(2 + 0.5 * x + 0.4 * (g == "B") - 0.3 * (g == "C")) * rng.weibull(1.5, n)
    limit = rng.exponential(25, n)
    return pd.DataFrame({"time": np.minimum(life, limit), "event": life <= limit, "x": x, "g": g})


def mixed_observations(n=60, seed=0):
    """Exact, right-, left- and interval-censored rows, with late entries, counts and a covariate."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=n)
    t = np.exp(1 + 0.4 * x) * rng.weibull(1.6, n)
    kind = np.arange(n) % 5
    lower = t * np.choose(kind, [1, 1, 0.7, 0, 0.8])
    upper = t * np.choose(kind, [1, 1, np.inf, 1.4, 1.3])
    entry = np.where(np.arange(n) % 3 == 0, 0.3 * t, 0)
    return pd.DataFrame(
        {"lower": lower, "upper": upper, "entry": entry, "count": rng.integers(1, 4, n), "x": x}
    )
