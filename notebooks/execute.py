"""Execute the tutorials again, and store their output.

python notebooks/execute.py [NUMBER...] [--folder FOLDER]

They run beside a copy of `project`, in a temporary folder. Name a folder to keep their runs, which
a second execution then resumes. Afterwards reread the prose, which quotes the output.
"""

import argparse
import base64
import io
import os
import re
import shutil
import sysconfig
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from PIL import Image

HERE = Path(__file__).resolve().parent

# Puts each warning on one line, without the file that raised it.
SETUP = """
__import__("warnings").formatwarning = lambda message, category, *place: (
    f"{category.__name__}: {' '.join(str(message).split())}\\n"
)
"""
# Of stderr only warnings are kept. A command's two streams both arrive on stdout.
PROGRESS = {
    "stderr": re.compile(r"^(?!\w*Warning: ).*\n?", re.MULTILINE),
    "stdout": re.compile(r"^.*\d s so far.*\n|^Compiling the parts.*\n|\r", re.MULTILINE),
}


def environment() -> dict[str, str]:
    """In which `dsgekit` is this Python's command."""
    path = os.pathsep.join([sysconfig.get_path("scripts"), os.environ.get("PATH", "")])
    return os.environ | {"PATH": path, "NO_COLOR": "1"}


def _smaller(png: str) -> str:
    """With a palette, a figure takes a third of the space."""
    picture, saved = Image.open(io.BytesIO(base64.b64decode(png))).convert("RGB"), io.BytesIO()
    picture.quantize(method=Image.Quantize.MAXCOVERAGE).save(saved, "png", optimize=True)
    return base64.b64encode(saved.getvalue()).decode()


def _clean(cell: nbformat.NotebookNode, folder: Path) -> None:
    for output in cell.outputs:
        if output.output_type == "stream":
            output.text = PROGRESS[output.name].sub("", output.text)
            output.text = output.text.replace(f"{folder}{os.sep}", "")
        elif "image/png" in output.data:
            output.data["image/png"] = _smaller(output.data["image/png"])
    # A tutorial prints its results, or ends a cell with them. Whatever is displayed is progress.
    cell.outputs = [o for o in cell.outputs if o.output_type == "execute_result" or o.get("text")]


def execute(path: Path, folder: Path) -> nbformat.NotebookNode:
    """The notebook with fresh output. A cell that fails raises an error."""
    shutil.copytree(HERE / "project", folder / "project", dirs_exist_ok=True)
    notebook = nbformat.read(path, as_version=4)
    client = NotebookClient(notebook, record_timing=False, coalesce_streams=True)
    client.store_widget_state = False
    notebook.cells.insert(0, nbformat.v4.new_code_cell(SETUP))
    client.execute(cwd=str(folder), env=environment())
    del notebook.cells[0]
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    for count, cell in enumerate(code, start=1):
        _clean(cell, folder.resolve())
        for numbered in (cell, *cell.outputs):
            if "execution_count" in numbered:
                numbered.execution_count = count
    return notebook


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("numbers", nargs="*", type=int, help="of the tutorials; by default all")
    parser.add_argument("--folder", type=Path, help="where to keep their runs")
    arguments = parser.parse_args()
    paths = {int(path.name.split("-")[0]): path for path in sorted(HERE.glob("[0-9]*.ipynb"))}
    if unknown := set(arguments.numbers) - set(paths):
        parser.error(f"there is no tutorial {min(unknown)}")
    with tempfile.TemporaryDirectory() as temporary:
        for number in arguments.numbers or paths:
            print(paths[number].name, flush=True)
            notebook = execute(paths[number], arguments.folder or Path(temporary))
            nbformat.write(notebook, paths[number])


if __name__ == "__main__":
    main()
