"""Run the notebooks, and store their outputs: ``python -m recipes.notebooks [FILE...]``."""

import sys
from pathlib import Path

import nbclient
import nbformat

_SMALL_FIGURES = ["--InlineBackend.figure_formats=jpeg"]


def main() -> None:
    every = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))
    for path in sys.argv[1:] or every:
        notebook = nbformat.read(path, as_version=4)
        nbclient.execute(notebook, record_timing=False, extra_arguments=_SMALL_FIGURES)
        for cell in notebook.cells:
            if "outputs" in cell:  # Notes and warnings are about the machine that ran it.
                cell.outputs = [out for out in cell.outputs if out.get("name") != "stderr"]
        nbformat.write(notebook, path)


if __name__ == "__main__":
    main()
