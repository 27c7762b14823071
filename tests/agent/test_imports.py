import subprocess
import sys

EVERY_MODULE = """
import importlib, pkgutil, sys
import edge_agent
for module in pkgutil.walk_packages(edge_agent.__path__, "edge_agent."):
    if module.name != "edge_agent.__main__":
        importlib.import_module(module.name)
print(*sys.modules)
"""


def test_no_part_of_the_agent_imports_the_trainer_or_its_libraries():
    loaded = set(subprocess.check_output([sys.executable, "-c", EVERY_MODULE], text=True).split())
    assert "edge_agent.service.agent" in loaded
    assert not loaded & {"trainer", "scipy", "sklearn", "onnx", "skl2onnx", "pandas", "polars", "pyarrow"}
