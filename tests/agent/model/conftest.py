import pytest

from edge_agent.model.runtime import onnxruntime_available
from tests.support.models import make_model


@pytest.fixture(params=["numpy", "onnx"])
def backend(request):
    if request.param == "onnx" and not onnxruntime_available():
        pytest.skip("onnxruntime is not installed")
    return request.param


@pytest.fixture(scope="session")
def made(tmp_path_factory):
    """Shared, so not to be written to."""
    return make_model(tmp_path_factory.mktemp("model") / "model.zip", sensors=("flow", "power", "speed"), noise=["hum"])
