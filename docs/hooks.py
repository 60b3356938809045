"""Hooks for mkdocs, which let the same pages serve on a repository host and in the built manual.

A file outside docs/ that a page links to is copied into the manual, under repository/. A comment that opens with
"mkdocs" is hidden on a host, and unwrapped here.
"""

import json
import posixpath
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File

ROOT = Path(__file__).resolve().parents[1]
DOCS = ROOT / "docs"
OUTSIDE = "repository"
LINK = re.compile(r"(?<=\]\()(?![a-z]+:)[^)#\s]+")
HIDDEN = re.compile(r"<!-- mkdocs\n(.*?)-->", re.DOTALL)
LISTINGS = {".py": "python", ".toml": "toml"}


def on_files(files: Any, config: Any) -> Any:
    waiting = [target for page in DOCS.glob("*.md") for target in _targets(page)]
    while waiting:
        path = waiting.pop()
        # A missing file is left for mkdocs to warn of.
        if path.is_file() and not path.is_relative_to(DOCS) and _address(path) not in files.src_uris:
            files.append(File.generated(config, _address(path), content=_content(path)))
            waiting += _targets(path) if path.suffix == ".md" else []
    return files


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    address = page.file.src_uri
    source = ROOT / address.removeprefix(f"{OUTSIDE}/") if address.startswith(f"{OUTSIDE}/") else DOCS / address

    def moved(link: re.Match[str]) -> str:
        target = _target(source, link[0])
        return posixpath.relpath(_address(target), posixpath.dirname(address) or ".") if target.is_file() else link[0]

    return HIDDEN.sub(r"\1", LINK.sub(moved, markdown))


def _target(page: Path, link: str) -> Path:
    """The file that a link leads to. For a folder that is its README, or else its first table."""
    path = (page.parent / link).resolve()
    return next(iter([*path.glob("README.md"), *sorted(path.glob("*.csv"))]), path)


def _targets(page: Path) -> list[Path]:
    return [_target(page, link) for link in LINK.findall(page.read_text("utf-8"))]


def _address(path: Path) -> str:
    if path.is_relative_to(DOCS):
        return path.relative_to(DOCS).as_posix()
    return f"{OUTSIDE}/{path.relative_to(ROOT).as_posix()}" + ".md" * (path.suffix in (*LISTINGS, ".ipynb"))


def _content(path: Path) -> str | bytes:
    if path.suffix == ".ipynb":
        return "\n\n".join(_notebook(json.loads(path.read_bytes())))
    if path.suffix in LISTINGS:
        return f"# {path.relative_to(ROOT).as_posix()}\n\n" + _fenced(LISTINGS[path.suffix], path.read_text("utf-8"))
    return path.read_bytes()


def _notebook(notebook: dict[str, Any]) -> Iterator[str]:
    for cell in notebook["cells"]:
        yield "".join(cell["source"]) if cell["cell_type"] == "markdown" else _fenced("python", cell["source"])
        for output in cell.get("outputs", ()):
            data = output.get("data") or {"text/plain": output["text"]}
            if "image/png" in data:
                yield f'<img alt="The figure that this cell draws" src="data:image/png;base64,{data["image/png"]}">'
            else:
                yield _fenced("text", data["text/plain"])


def _fenced(language: str, lines: str | list[str]) -> str:
    return f"```{language}\n{''.join(lines).rstrip()}\n```"
