"""Print the lowest versions that pyproject.toml allows users, as requirements for pip."""

import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = [line for name in ("parquet", "app", "cluster") for line in project["optional-dependencies"][name]]
for requirement in project["dependencies"] + extras:
    assert ">=" in requirement, f"{requirement} has no lowest version"
    print(requirement.replace(">=", "==", 1))
