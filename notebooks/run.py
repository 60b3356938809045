"""Run each notebook in an empty folder, and stop at the first cell that fails. `--save` stores the outputs."""

import argparse
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient


def run(path: Path, save: bool) -> None:
    notebook = nbformat.read(path, as_version=4)
    with tempfile.TemporaryDirectory() as scratch:
        client = NotebookClient(notebook, timeout=300, record_timing=False, coalesce_streams=True)
        kernel = client.create_kernel_manager()
        kernel.transport, kernel.ip = "ipc", f"{scratch}/kernel"  # so that no port is opened
        client.execute(cwd=scratch)
    if save:
        nbformat.write(notebook, path)
    print(f"{path.name} ran.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--save", action="store_true")
    save = parser.parse_args().save
    for path in sorted(Path(__file__).parent.glob("*.ipynb")):
        run(path, save)
