import os
from pathlib import Path

import pytest

from tests.support.broker import Mosquitto

os.environ["ORT_DISABLE_TELEMETRY"] = "1"


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path / "broker") as running:
        yield running


@pytest.fixture(scope="session")
def public_data():
    """The folder of public data sets, which is not part of the project."""
    folder = Path(os.environ.get("LEADUP_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip(f"the public data is not at {folder}; set LEADUP_DATA")
    return folder
