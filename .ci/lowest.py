"""Prints pip constraints that hold each run-time dependency at the lowest version that pyproject.toml allows."""

import re
from pathlib import Path

listed = re.search(r"^dependencies = \[(.*?)^\]", Path("pyproject.toml").read_text(), re.DOTALL | re.MULTILINE)
assert listed is not None
for name, version in re.findall(r'"([\w-]+)>=([\d.]+)', listed[1]):
    print(f"{name}=={version}")
