"""Speed beside hand-written PyMC and the peers, as ratios in one run. It fails if the answers disagree.

Usage: python benchmarks/speed.py [posterior] [mle] [scale]
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from statistics import median

from common import hardware
from workloads import regression_data

SURVREG = """
library(survival)
d <- read.csv(commandArgs(TRUE)[1])
fit <- function(d) { f <- survreg(Surv(time, event) ~ ., d); sqrt(diag(vcov(f))); f }
invisible(fit(d[1:200, ]))
seconds <- system.time(f <- fit(d))[["elapsed"]]
cat(sprintf('{"seconds": %f, "loglik": %f}', seconds, f$loglik[2]))
"""
# One MLE's time varies severalfold with the cost of fresh memory, so the packages take turns this often.
ROUNDS = 5


def last_line(command, environment=None):
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | (environment or {}))
    if done.returncode:
        sys.exit(f"{' '.join(command[1:])} failed:\n{done.stderr[-2000:]}")
    return json.loads(done.stdout.splitlines()[-1])


def run(*arguments, caches=None):
    environment = caches and {"PYTENSOR_FLAGS": f"base_compiledir={caches}", "NUMBA_CACHE_DIR": caches}
    return last_line(
        [sys.executable, str(Path(__file__).with_name("workloads.py")), *map(str, arguments)], environment
    )


def show(work, ours, baseline, target):
    ratio = baseline / ours
    verdict = "met" if ratio >= target else "MISSED"
    print(f"{work:52}{ours:8.3f} s{baseline:8.2f} s{ratio:7.1f}x  target {target}x {verdict}", flush=True)


def require(is_agreed, what):
    if not is_agreed:
        sys.exit(f"The answers disagree: {what}")


def posterior():
    for family in ("weibull", "uw_gl"):
        with tempfile.TemporaryDirectory() as ours, tempfile.TemporaryDirectory() as theirs:
            first, later = (run("posterior", family, caches=ours) for _ in range(2))
            cold, warm = (run("by_hand", family, caches=theirs) for _ in range(2))
        require(abs(later["smoke"] - warm["smoke"]) < 0.015, f"{family}: {later} and {warm}")
        show(f"{family}: first fit on a machine", first["seconds"], cold["seconds"], 1)
        show(f"{family}: first fit in a new process", later["seconds"], warm["seconds"], 4)
        show(f"{family}: another data set and formula", later["again"], warm["seconds"], 8)
        verdict = "met" if later["ess"] >= warm["ess"] else "MISSED"
        print(f"{family}: least bulk ESS {later['ess']:.0f}, by hand {warm['ess']:.0f}: {verdict}")
        if family == "weibull":
            show("MLE of every family", run("every_family")["seconds"], warm["seconds"], 3)


def mle_runs(rows):
    """Each package's results, one from each of its processes."""
    with tempfile.TemporaryDirectory() as folder:
        packages = ["bayeslife", "lifelines", *["surpyval"] * (rows > 1000)]
        work = {name: partial(run, "mle", name, rows) for name in packages}
        if rows > 1000 and shutil.which("Rscript"):
            script, data = Path(folder, "fit.R"), Path(folder, "data.csv")
            script.write_text(SURVREG)
            regression_data(rows).to_csv(data, index=False)
            work["survreg"] = partial(last_line, ["Rscript", str(script), str(data)])
        rounds = [{name: fit() for name, fit in work.items()} for _ in range(ROUNDS)]
    return {name: [results[name] for results in rounds] for name in work}


def mle():
    if not shutil.which("Rscript"):
        print("survreg is left out: install R and its survival package (on Debian, r-cran-survival).")
    for rows in (1000, 10**5, 10**6):
        runs = mle_runs(rows)
        for name, (peer, *_) in runs.items():
            excess = runs["bayeslife"][0]["loglik"] - peer["loglik"]
            require(-1e-4 < excess < 1e-6 * rows, f"our log-likelihood exceeds that of {name} by {excess}")
        seconds = {name: [result["seconds"] for result in results] for name, results in runs.items()}
        peers = {name: median(times) for name, times in seconds.items() if name != "bayeslife"}
        fastest, target = min(peers, key=peers.get), 4 if rows > 1000 else 5
        show(f"MLE, {rows} rows, against {fastest}", median(seconds["bayeslife"]), peers[fastest], target)
        for name, times in seconds.items():
            print(f"    {name}: {median(times):.3f} s ({min(times):.3f} to {max(times):.3f})")


def scale():
    for method, label, powers in (
        ("mle", "MLE", (4, 5, 6)),
        ("laplace", "Laplace", (4, 5, 6)),
        ("nuts", "NUTS, LOO and WAIC", (4, 5)),
    ):
        for power in powers:
            result = run("scale", method, 10**power)
            print(
                f"{label}, 1e{power} rows: {result['seconds']:.2f} s, peak {result['megabytes']:.0f} MB",
                flush=True,
            )


if __name__ == "__main__":
    print(hardware())
    print(f"{'':52}{'ours':>10}{'baseline':>10}")
    for part in (posterior, mle, scale):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
