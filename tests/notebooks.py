"""Execute the notebooks. With --write, also store their fresh outputs."""

import json
import os
import re
import sys
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient

FOLDER = Path(__file__).parents[1] / "notebooks"
LARGEST = 400_000


def execute(path):
    notebook = nbformat.read(path, as_version=4)
    with tempfile.TemporaryDirectory() as folder:
        resources = {"metadata": {"path": folder}}
        NotebookClient(notebook, timeout=300, resources=resources, record_timing=False).execute()
    for cell in notebook.cells:
        if cell.cell_type == "code":  # progress and logs go to stderr
            cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
    return notebook


def main():
    os.environ.pop("MPLBACKEND", None)
    for path in sorted(FOLDER.glob("*.ipynb")):
        notebook = execute(path)
        if "--write" in sys.argv:
            nbformat.write(notebook, path)
        stored = path.read_text(encoding="utf-8")
        assert "image/png" in stored, f"{path.name} shows no figure: run this with --write"
        assert len(stored) < LARGEST, f"{path.name} is too large"
        text = re.sub(r'"image/png": "[^"]*"', "", stored + json.dumps(notebook))
        for place in (sys.prefix, FOLDER.parent, Path(tempfile.gettempdir(), "tmp")):
            assert str(place) not in text, f"{path.name} shows a local path"
        print(f"{path.name} ran")


if __name__ == "__main__":
    main()
