"""The default priors as users meet them: the bias and 95% coverage of lives and real effects, beside the MLE's.

Usage: python benchmarks/default_priors.py [--samples 200] [--default-priors 3] [DESIGN ...]
"""

import argparse
import warnings
import zlib

import numpy as np
import pandas as pd
from common import hardware
from designs import DESIGNS, SHARES, Study

import bayeslife as bl
from bayeslife._support.parallel import run_all

LIFE_TARGET, EFFECT_TARGET = 0.88, 0.8


def _effects(result: bl.Fit | bl.Estimate, study: Study) -> pd.DataFrame:
    if study.has_hazard_ratios:
        return np.log(result.hazard_ratios()[["estimate", "lower", "upper"]]).loc[list(study.effects)]
    return result.summary().rename(columns={"median": "estimate"}).loc[list(study.effects)]


def _errors(result: bl.Fit | bl.Estimate, study: Study) -> list[float]:
    """For B10, the median and the real effects: the ratio to the truth, and whether the interval covers it."""
    effects, found = np.array(list(study.effects.values())), []
    for life, truth in zip(result.quantile(SHARES, study.newdata).itertuples(), study.lives, strict=True):
        found += [life.estimate / truth, life.lower <= truth <= life.upper]
    if not len(effects):
        return [*found, np.nan, np.nan]
    table = _effects(result, study)
    covered = (table["lower"] <= effects) & (effects <= table["upper"])
    return [*found, table["estimate"] @ effects / (effects @ effects), covered.mean()]


def replicate(task: tuple[str, int, int, int]) -> list[float]:
    name, edition, seed, index = task
    rng = np.random.default_rng([seed, index, zlib.crc32(name.encode())])
    study = DESIGNS[name](rng)
    with warnings.catch_warnings():
        # They stay on the fit, and are counted below.
        warnings.simplefilter("ignore", bl.FitWarning)
        model = bl.Model(study.data, study.family, default_priors=edition, **study.arguments)
        fit = model.sample(draws=500, chains=2, seed=rng, progressbar=False)
        is_warned = any("prior has a large say" in text or "prior decides" in text for text in fit.warnings)
        is_noted = any(text.startswith("The prior moves") for text in fit.summary().notes)
        return [*_errors(fit, study), *_errors(fit.mle, study), is_warned, is_noted]


def _cells(errors: np.ndarray) -> list[str]:
    covered, effects = errors[:, 1::2].mean(axis=0), errors[:, 4]
    lives = [f"{np.median(errors[:, 2 * k]):.2f}, {covered[k]:.0%}" for k in range(2)]
    effect = f"{effects.mean():.2f} ± {effects.std() / np.sqrt(len(effects)):.2f}, {covered[2]:.0%}"
    return [*lives, "" if np.isnan(covered[2]) else effect]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("designs", nargs="*", default=list(DESIGNS))
    parser.add_argument("--samples", type=int, default=200)
    parser.add_argument("--default-priors", type=int, default=3)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    print(hardware())
    print(
        "Each cell is the ratio to the truth (a life's median, an effect's mean with its standard error) and the"
    )
    print("coverage. An MLE without an interval does not cover.")
    columns = [
        "Design",
        "Samples",
        "B10",
        "Median",
        "Effects",
        "MLE: B10",
        "Median",
        "Effects",
        "Warned",
        "Noted",
    ]
    print(f"| {' | '.join(columns)} |\n" + "| --- " * len(columns) + "|")
    for name in options.designs:
        tasks = [(name, options.default_priors, options.seed, i) for i in range(options.samples)]
        results = np.array(run_all(replicate, tasks, executor=None, label=name, progressbar=True), float)
        covered = results[:, 1:6:2].mean(axis=0)
        is_short = (covered < [LIFE_TARGET, LIFE_TARGET, EFFECT_TARGET]).any()
        cells = [f"{name} (**short**)" if is_short else name, str(len(results))]
        cells += [*_cells(results[:, :6]), *_cells(results[:, 6:12])]
        cells += [f"{share:.0%}" for share in results[:, 12:].mean(axis=0)]
        print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
