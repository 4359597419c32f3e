"""Prints the lower bounds in pyproject.toml as exact pins. They have wheels for Python 3.11."""

import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
for requirement in (*project["dependencies"], *extras["plot"], *extras["word"], *extras["spark"]):
    if ">=" in requirement:
        print(requirement.partition(",")[0].replace(">=", "=="))
