"""Run the notebooks. With --write, store their outputs. Numbers choose some of them."""

import re
import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient

CHOSEN = [argument for argument in sys.argv[1:] if argument.isdigit()]
WARNING = re.compile(r"LQMixWarning: (.*)")

for path in sorted(Path(__file__).parent.glob("*.ipynb")):
    if CHOSEN and path.name.split("-")[0] not in CHOSEN:
        continue
    print("Running", path.name, flush=True)
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(notebook, timeout=900, record_timing=False).execute()
    for cell in notebook.cells:
        # Of standard error, keep our warnings: the rest is progress and this machine's paths.
        for output in cell.get("outputs", []):
            if output.get("name") == "stderr":
                output.text = "".join(f"Warning: {text}\n" for text in WARNING.findall(output.text))
        if "outputs" in cell:
            cell.outputs = [output for output in cell.outputs if output.get("text") != ""]
    if "--write" in sys.argv:
        nbformat.write(notebook, path)
