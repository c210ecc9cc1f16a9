"""Machine code kept on disk: it is used again, and nothing that befalls it changes a result."""

import gc
import os
import subprocess
import sys

import pytest
from llvmlite import binding

from bayeslife._compiler import disk_cache, jit
from bayeslife._compiler.jit import Compiled


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv(disk_cache.FOLDER, str(tmp_path))
    return tmp_path / "code"


@pytest.fixture
def compilations(monkeypatch):
    made, emit = [], binding.TargetMachine.emit_object
    monkeypatch.setattr(binding.TargetMachine, "emit_object", lambda *given: made.append(1) or emit(*given))
    return made


def times(factor):
    compiled = Compiled(1, lambda code, n: code.finish(n * factor))
    return compiled.call(7)


@pytest.mark.usefixtures("folder")
def test_only_the_same_code_for_the_same_processor_is_used_again(compilations, monkeypatch):
    assert [times(2), times(2), times(3), times(2)] == [14, 14, 21, 14]
    assert len(compilations) == 2
    monkeypatch.setattr(jit, "_processor", lambda: {"cpu": "generic", "features": ""})
    assert times(2) == 14
    assert len(compilations) == 3


@pytest.mark.parametrize("damage", ["emptied", "cut short", "changed", "swapped"])
def test_a_damaged_file_is_replaced(damage, folder, compilations):
    times(3)
    [other] = folder.iterdir()
    times(2)
    [own] = set(folder.iterdir()) - {other}
    whole = own.read_bytes()
    changed = whole[:100] + bytes([whole[100] ^ 1]) + whole[101:]
    own.write_bytes(
        {"emptied": b"", "cut short": whole[:-9], "changed": changed}.get(damage, other.read_bytes())
    )
    assert [times(2), times(2)] == [14, 14]
    assert len(compilations) == 3


@pytest.mark.parametrize("reason", ["switched off", "a file in the way", "open to others"])
def test_code_is_compiled_afresh_without_a_usable_folder(reason, folder, compilations, monkeypatch):
    if reason == "switched off":
        monkeypatch.chdir(folder.parent)
        monkeypatch.setenv(disk_cache.FOLDER, "Off")
    elif reason == "a file in the way":
        folder.touch()
    else:
        folder.mkdir()
        folder.chmod(0o777)
    assert [times(2), times(2)] == [14, 14]
    assert len(compilations) == 2
    assert not list(folder.parent.rglob("*.code"))


@pytest.mark.parametrize("word", ["on", "1", "True"])
def test_switching_the_cache_on_names_no_folder(word, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv(disk_cache.FOLDER, word)
    monkeypatch.setattr("platformdirs.user_cache_dir", lambda *_, **__: str(tmp_path / "usual"))
    assert times(2) == 14
    assert [path.name for path in tmp_path.iterdir()] == ["usual"]


def test_an_address_keeps_its_code_alive():
    address = Compiled(1, lambda code, n: code.finish(n * 5)).address
    gc.collect()
    assert Compiled(1, lambda code, function: code.finish(code.call(function, 7))).call(address) == 35


def test_the_longest_unused_code_makes_room_and_other_files_stay(folder, monkeypatch):
    for age, source in enumerate(["new", "old", "used again"]):
        disk_cache.write(source, bytes(1000))
        os.utime(disk_cache._path(source), (1000 - age, 1000 - age))
    (folder / "notes.code").write_bytes(bytes(9000))
    disk_cache.read("used again")
    monkeypatch.setattr(disk_cache, "_MOST_BYTES", 2500)
    disk_cache._trim.__wrapped__(folder)
    assert [bool(disk_cache.read(source)) for source in ("new", "old", "used again")] == [True, False, True]
    assert (folder / "notes.code").exists()


def test_a_later_process_compiles_nothing_and_gives_the_same_draws(folder):
    # The gamma calls SciPy, whose addresses differ between processes.
    script = """
import bayeslife as bl
fit = bl.fit(bl.datasets.load("kevlar"), "gamma", seed=1, engine="native")
print(fit.draws().sum().tolist(), fit.loo().elpd)
"""

    def run():
        done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
        return done.stdout, sorted(folder.iterdir())

    first = run()
    assert first[1]
    assert run() == first
