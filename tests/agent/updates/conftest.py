import pytest

from tests.support.models import make_model
from tests.support.releases import Publisher


@pytest.fixture(scope="session")
def models(tmp_path_factory):
    """Three models, each of which needs other sensors than the one before."""
    folder = tmp_path_factory.mktemp("models")
    choices = [("x1", "x2"), ("x2", "x3"), ("x1", "x3")]
    return [make_model(folder / f"{seed}.zip", sensors, seed=seed) for seed, sensors in enumerate(choices)]


@pytest.fixture
def publisher(tmp_path):
    return Publisher(tmp_path)
