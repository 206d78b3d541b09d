"""Execute notebooks in place: ``python tests/notebooks/execute.py [NAME ...]``, by default all."""

import base64
import io
import sys
from pathlib import Path

import nbformat
from jupyter_client import AsyncKernelManager
from jupyter_client.kernelspec import KernelSpecManager
from nbclient import NotebookClient
from PIL import Image

FOLDER = Path(__file__).resolve().parents[2] / "notebooks"
NAMES = sorted(path.stem for path in FOLDER.glob("*.ipynb"))


def read(name):
    return nbformat.read(FOLDER / f"{name}.ipynb", as_version=4)


def execute(name):
    """Run a notebook in its folder, and give it with its new outputs."""
    # With no installed kernels to choose from, Jupyter starts this very interpreter.
    kernel = AsyncKernelManager(kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
    client = NotebookClient(read(name), kernel, record_timing=False, coalesce_streams=True)
    return client.execute(cwd=str(FOLDER), cleanup_kc=True)


def with_palette(png):
    """Store an image, in base 64, with few colours, which is much smaller and enough for a plot."""
    image, packed = Image.open(io.BytesIO(base64.b64decode(png))).convert("RGB"), io.BytesIO()
    image.quantize(96, Image.Quantize.MAXCOVERAGE).save(packed, "png", optimize=True)
    return base64.b64encode(packed.getvalue()).decode()


def refresh(name):
    """Rewrite a notebook's outputs. Its notices and warnings go to the terminal instead."""
    notebook = execute(name)
    for cell in notebook.cells:
        for output in list(cell.get("outputs", [])):
            if output.get("name") == "stderr":
                print(f"{name}: {output.text}", file=sys.stderr)
                cell.outputs.remove(output)
            elif "image/png" in output.get("data", {}):
                output.data["image/png"] = with_palette(output.data["image/png"])
    nbformat.write(notebook, FOLDER / f"{name}.ipynb")


if __name__ == "__main__":
    for name in sys.argv[1:] or NAMES:
        refresh(name)
        print(f"Wrote notebooks/{name}.ipynb")
