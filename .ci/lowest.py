"""Print pip constraints that hold each lower bound of pyproject.toml to exactly that version."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads(Path(__file__).parents[1].joinpath("pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"].values()
for requirement in sorted({*project["dependencies"], *(one for extra in extras for one in extra)}):
    if bound := re.fullmatch(r"([\w.-]+)(?:\[.*\])?>=([\w.]+)", requirement):
        print("==".join(bound.groups()))
# The lowest xarray came before pandas 3, and cannot save its text.
print("pandas<3")
