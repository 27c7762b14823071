import shutil

import pytest

from tests.support.commands import edge_trainer, simulate


@pytest.fixture(scope="session")
def trained(tmp_path_factory):
    folder = tmp_path_factory.mktemp("trained")
    edge_trainer("train", simulate(folder / "log.csv"), "--out", folder / "model.zip")
    return folder


@pytest.fixture
def here(trained, tmp_path, monkeypatch):
    """A working folder that holds `log.csv` and the `model.zip` trained on it."""
    shutil.copytree(trained, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return tmp_path
