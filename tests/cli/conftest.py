import pytest

from bayeslife._cli import main


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def run(capsys):
    def command(*words, status=0):
        found, printed = main(list(words)), capsys.readouterr()
        assert found == status, printed.err
        return printed

    return command
