"""First fits in a new process with an empty cache, in the places where users run them."""

import os
import signal
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

import bayeslife as bl

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="uses Linux's limits and process groups")

START = """
import warnings
import numpy as np
import bayeslife as bl

warnings.simplefilter("error", bl.FitWarning)
rng = np.random.default_rng(0)
DATA = {"time": 10 * rng.weibull(2, 120), "lot": np.repeat(list("abcd"), 30)}

def check(fit, engine="native"):
    assert fit.sampler["engine"] == engine, fit.sampler
    draws = fit.draws()[fit.mle.params.index]
    assert ((draws.median() - fit.mle.params).abs() < 0.6 * draws.std()).all()
"""


@pytest.fixture
def start(tmp_path):
    def start(body, before="", **variables):
        script = tmp_path / "script.py"
        script.write_text(textwrap.dedent(before) + START + textwrap.dedent(body))
        ours = {"BAYESLIFE_CACHE": str(tmp_path / "cache"), "PYTHONPATH": str(Path(bl.__file__).parents[1])}
        return subprocess.Popen(
            [sys.executable, script],
            env={name: value for name, value in (os.environ | ours | variables).items() if value is not None},
            cwd=tmp_path,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
        )

    return start


def finish(process):
    try:
        output, errors = process.communicate(timeout=600)
    finally:
        process.kill()
    assert process.returncode == 0, errors
    return output, errors


def test_threads_that_all_compile_the_same_code_at_once(start):
    body = """
    import gc, sys, threading
    from concurrent.futures import ThreadPoolExecutor

    # Spells whose covariate changes need compiled passes of their own.
    spells = {
        "id": np.tile(np.arange(120), 2), "entry": np.r_[0 * DATA["time"], DATA["time"] / 2],
        "time": np.r_[DATA["time"] / 2, DATA["time"]], "event": np.repeat([0, 1], 120), "x": rng.normal(size=240),
    }
    sys.setswitchinterval(1e-4)
    together = threading.Barrier(4)

    def work(_):
        together.wait()
        fit = bl.fit(spells, "weibull", formula="x", id="id", seed=1)
        gc.collect()
        return fit

    filters = list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        fits = list(pool.map(work, range(4)))
        many = bl.fit_many(DATA, ["weibull", "gamma"], by="lot", seed=1, executor=pool)
    check(fits[0])
    assert all(fit.draws().equals(fits[0].draws()) for fit in fits)
    assert {fit.sampler["engine"] for own in many.values() for fit in own.values()} == {"native"}
    assert all(entry in warnings.filters for entry in filters)
    """
    finish(start(body))


def test_a_dask_worker_with_threads(start):
    body = """
    if __name__ == "__main__":
        from distributed import Client, LocalCluster

        with (
            LocalCluster(n_workers=1, threads_per_worker=4, host="127.0.0.1", dashboard_address=None,
                         worker_dashboard_address="127.0.0.1:0", local_directory=".") as cluster,
            Client(cluster) as client,
        ):
            # A worker that dies is replaced, so only its process id shows it.
            workers = client.run(__import__("os").getpid)
            fits = bl.fit_many(DATA, ["weibull"], by="lot", seed=1, executor=client.get_executor())
            assert client.run(__import__("os").getpid) == workers
        for own in fits.values():
            check(own["weibull"])
    """
    finish(start(body))


# Work that is long enough to repay a pool, on a machine with cores to spare.
EAGER = """
from bayeslife._support import parallel
parallel._WORTH_A_POOL, parallel._allowed_cores = 0, lambda: 2
"""


def test_a_daemon_keeps_its_work(start):
    body = """
    import multiprocessing

    def work(_):
        lots = {"time": 10 * rng.weibull(2, 3000), "lot": np.arange(3000) % 300}
        fits = bl.fit_many(lots, ["exponential"], by="lot", method="mle")
        assert np.isclose(fits[7]["exponential"].params["scale"], lots["time"][7::300].mean())
        check(bl.fit(DATA, "weibull", seed=1))
        return len(fits)

    if __name__ == "__main__":
        with multiprocessing.get_context("fork").Pool(1) as pool:
            assert pool.map(work, [0]) == [300]
    """
    finish(start(body, EAGER))


def test_ctrl_c_stops_a_pool_of_workers_quietly(start):
    body = """
    import os, time

    def work(parent):
        if os.getpid() != parent:
            print("working", flush=True)
        time.sleep(0.6 if os.getpid() == parent else 600)

    try:
        parallel.run_all(work, [os.getpid()] * 30, executor=None, label="", progressbar=False)
    except KeyboardInterrupt:
        print("interrupted")
    """
    process = start(body, "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)" + EAGER)
    assert "working" in process.stdout.readline()
    assert "working" in process.stdout.readline()
    # As a terminal does, to the script and its workers alike.
    os.killpg(process.pid, signal.SIGINT)
    output, errors = finish(process)
    assert "interrupted" in output
    assert "Traceback" not in errors


def test_no_home_folder(start, tmp_path):
    before = """
    import pwd

    def unknown(user):
        raise KeyError(user)

    pwd.getpwuid = unknown
    """
    body = "check(bl.fit(DATA, 'weibull', seed=1))"
    finish(start(body, before, HOME=None, XDG_CACHE_HOME=None, BAYESLIFE_CACHE=None))
    assert [path.name for path in tmp_path.iterdir()] == ["script.py"]


def test_no_executable_memory(start):
    before = """
    import ctypes

    PR_SET_MDWE, REFUSE_EXEC_GAIN = 65, 1
    if ctypes.CDLL(None).prctl(PR_SET_MDWE, REFUSE_EXEC_GAIN, 0, 0, 0):
        print("unsupported")
        raise SystemExit
    """
    body = """
    warnings.simplefilter("ignore", bl.FitWarning)
    fit = bl.fit(DATA, "exponential", seed=1, draws=200, tune=50, chains=1)
    check(fit, "pymc")
    assert any("executable memory" in text for text in fit.warnings)
    assert np.isfinite(fit.loo().elpd)
    """
    # Without a C compiler, PyTensor starts sooner.
    if "unsupported" in finish(start(body, before, PYTENSOR_FLAGS="cxx="))[0]:
        pytest.skip("This kernel cannot forbid executable memory.")


def test_what_would_exhaust_memory_is_refused_under_a_cap(start):
    body = """
    import os, resource, zipfile
    import pytest

    model = bl.Model(DATA, "weibull")
    estimate = model.mle()
    estimate.save("real.bayeslife")
    for padded, n_blocks in (("fit.json", 300), ("arrays/0.npy", 600)):
        new = zipfile.ZipFile(padded[:3], "w", zipfile.ZIP_DEFLATED, compresslevel=1)
        with zipfile.ZipFile("real.bayeslife") as old, new:
            for name in old.namelist():
                with new.open(name, "w") as member:
                    member.write(old.read(name))
                    for _ in range(n_blocks * (name == padded)):
                        member.write(b" " * 1_000_000)

    wide = bl.Model({**DATA, "lot": np.arange(120) // 2}, "weibull", formula="(1 | lot)")
    study, load = bl.simulation_study, bl.load
    in_use = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (in_use + 250_000_000,) * 2)
    for message, call in [
        ("draws can be at most", lambda: model.sample(draws=10**9)),
        ("draws can be at most", lambda: model.sample(method="laplace", draws=10**9)),
        ("draws can be at most", lambda: model.sample(pymc={"draws": 10**9})),
        ("chains can be at most", lambda: model.sample(chains=10**6)),
        ("tune can be at most", lambda: model.sample(tune=10**9)),
        ("chains times draws", lambda: model.sample(draws=10**6, chains=1000)),
        ("chains times tune", lambda: model.sample(tune=10**6, chains=1000)),
        ("values of the 63 parameters", lambda: wide.sample(draws=2 * 10**6)),
        ("draws can be at most", lambda: estimate.predict("median", draws=10**10)),
        ("bootstrap can be at most", lambda: estimate.gof(bootstrap=10**10)),
        ("replicates can be at most", lambda: study("exponential", {"scale": 1}, [10], replicates=10**10)),
        ("size can be at most", lambda: study("exponential", {"scale": 1}, [10**10])),
        ("fit.json unpacks to 300 MB", lambda: load("fit")),
        ("it unpacks to 600 MB", lambda: load("arr")),
    ]:
        with pytest.raises((bl.ModelError, bl.DataError), match=message):
            call()

    os.environ["BAYESLIFE_CPU"] = "no such processor"
    with pytest.raises(bl.ModelError, match="BAYESLIFE_CPU must be 'native' or 'generic'"):
        model.sample()
    """
    finish(start(body))


def test_the_processor_may_be_called_native(start):
    finish(start("check(bl.fit(DATA, 'weibull', seed=1))", BAYESLIFE_CPU="native"))
