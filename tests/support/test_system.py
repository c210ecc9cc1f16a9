import io
import os
import stat
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest

import bayeslife as bl
from bayeslife._support import parallel, progress
from bayeslife._support.files import atomic


@pytest.mark.skipif(os.name != "posix", reason="needs file modes")
@pytest.mark.parametrize("mode", [0o600, 0o640, 0o664])
def test_a_replaced_file_keeps_its_mode(tmp_path, mode):
    path = tmp_path / "a"
    path.write_bytes(b"old")
    path.chmod(mode)
    with atomic(path) as file:
        assert not stat.S_IMODE(os.fstat(file.fileno()).st_mode) & ~mode
        file.write(b"new")
    assert (path.read_bytes(), stat.S_IMODE(path.stat().st_mode)) == (b"new", mode)


def test_filters_that_threads_restore_out_of_order_are_put_back():
    both_inside, first_left, first_inside = (
        threading.Barrier(2, timeout=10),
        threading.Event(),
        threading.Event(),
    )

    def task(is_first):
        if not is_first:
            first_inside.wait(10)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            first_inside.set()
            both_inside.wait()
            if not is_first:
                first_left.wait(10)
        first_left.set()

    before = list(warnings.filters)
    with ThreadPoolExecutor(2) as pool:
        parallel.run_all(task, [True, False], executor=pool, label="", progressbar=False)
    assert warnings.filters == before


def test_a_cpu_quota_limits_the_cores(monkeypatch):
    # loky takes the least of this, the process's affinity and the container's quota.
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    monkeypatch.setattr(parallel, "_allowed_cores", parallel._allowed_cores.__wrapped__)
    assert parallel.usable_cores() == 1


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(
    ("stream", "switch", "progressbar", "is_shown"),
    [
        (Terminal, "", True, True),
        (Terminal, "", False, False),
        (Terminal, "0", True, False),
        (io.StringIO, "", True, False),
        (io.StringIO, "1", True, True),
        (io.StringIO, "1", False, False),
    ],
)
def test_progress_shows_only_where_wanted(monkeypatch, stream, switch, progressbar, is_shown):
    monkeypatch.setenv(progress.SWITCH, switch)
    monkeypatch.setattr(sys, "stderr", stream())
    data = bl.datasets.load("ball_bearings")
    for call in (
        lambda: bl.fit_many(data, ["weibull"], method="mle", progressbar=progressbar),
        lambda: bl.fit(data, "weibull", method="laplace", seed=1, progressbar=progressbar),
    ):
        sys.stderr.truncate(0)
        call()
        assert bool(sys.stderr.getvalue()) == is_shown


def test_slow_work_without_an_argument_obeys_the_switch(monkeypatch):
    monkeypatch.setattr(progress, "_PATIENCE", 0)
    monkeypatch.setattr(sys, "stderr", Terminal())
    monkeypatch.setenv(progress.SWITCH, "off")
    assert (list(progress.if_slow("ab", "working")), sys.stderr.getvalue()) == (["a", "b"], "")
    monkeypatch.delenv(progress.SWITCH)
    assert list(progress.if_slow("ab", "working")) == ["a", "b"]
    assert "working" in sys.stderr.getvalue()


def test_another_librarys_name_for_an_argument_leads_to_ours():
    with pytest.raises(bl.ModelError, match="Did you mean 'seed'"):
        bl.fit([1, 2, 3], "weibull", random_seed=1)


def test_a_family_for_each_mode_needs_modes():
    data = {"time": [1, 2, 3], "event": [1, 1, 0], "mode": [None] * 3}
    with pytest.raises((bl.ModelError, bl.DataError), match="no failure has a mode"):
        bl.Model(data, {"wear": "weibull"}, mode="mode")
