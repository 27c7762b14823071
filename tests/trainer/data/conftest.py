import pytest

from tests.support.logs import load, save


@pytest.fixture
def read(tmp_path):
    """Save rows, text or bytes as a file, and load it."""
    return lambda content, name="log.csv", **options: load(save(tmp_path / name, content), **options)
