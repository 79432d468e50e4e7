"""MkDocs hooks for the pages that docs/ lacks: the README, the notebooks and the API reference."""

import json
import re
import tomllib
from pathlib import Path

from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

import kronmix as km
from kronmix.postprocess.plots import accessors

ROOT = Path(__file__).parents[1]
FOLDERS = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["package-dir"]
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"), key=lambda file: int(file.name.split("-")[0]))
FROM_THE_ROOT = {
    "README.md": "index.md",
    "CONTRIBUTING.md": "CONTRIBUTING.md",
    "LICENSE": "LICENSE",
    "CITATION.cff": "CITATION.cff",
}


def on_config(config: dict) -> None:
    pages = [f"notebooks/{file.stem}.md" for file in NOTEBOOKS]
    next(part for part in config["nav"] if "Notebooks" in part)["Notebooks"] = pages


def on_files(files: Files, config: dict) -> None:
    pages = {new: (ROOT / old).read_text(encoding="utf-8") for old, new in FROM_THE_ROOT.items()}
    pages |= {f"notebooks/{file.stem}.md": as_markdown(file) for file in NOTEBOOKS}
    pages["reference.md"] = reference()
    for name, text in pages.items():
        files.append(File.generated(config, name, content=text))


def on_page_markdown(markdown: str, **_: object) -> str:
    """Links are written for the repository, where docs/ is a folder and not the root."""
    markdown = re.sub(r"\]\((\.\./)?docs/", r"](\1", markdown)
    markdown = re.sub(r"\]\(\.\./((?:\.\./)?(?:README|CONTRIBUTING|notebooks/))", r"](\1", markdown)
    markdown = markdown.replace(".ipynb)", ".md)").replace("README.md)", "index.md)")
    # A table must have blank lines around it here, where the studies' markers stand.
    return re.sub(r"^<!--.*-->$", "", markdown, flags=re.MULTILINE)


def on_page_content(html: str, page: Page, **_: object) -> str:
    if page.file.src_uri != "reference.md":
        return html
    names = public_names()
    for entry in page.toc.items[0].children:
        entry.title = names[entry.id]
    # Our docstrings give types in words, which are no links to members of the same name.
    return re.sub(r"</?autoref\b[^>]*>", "", html)


def as_markdown(notebook: Path) -> str:
    """A notebook with its stored outputs."""
    parts = []
    for cell in json.loads(notebook.read_text(encoding="utf-8"))["cells"]:
        source = "".join(cell["source"])
        parts.append(f"```python\n{source}\n```" if cell["cell_type"] == "code" else source)
        for output in cell.get("outputs", []):
            shown = output.get("data", {})
            if "image/png" in shown:
                image = "".join(shown["image/png"]).replace("\n", "")
                parts.append(
                    f'<img alt="The figure drawn above" src="data:image/png;base64,{image}">'
                )
            else:
                text = "".join(shown.get("text/plain") or output["text"])
                parts.append(f"```text\n{text.rstrip()}\n```")
    return "\n\n".join(parts)


def public_names() -> dict[str, str]:
    """What users call each function and class, by its place in the repository."""
    modules = {"km.models": km.models, "km.samplers": km.samplers, "km.datasets": km.datasets}
    public = {f"km.{name}": getattr(km, name) for name in km.__all__ if f"km.{name}" not in modules}
    for prefix, module in modules.items():
        names = [name for name in dir(module) if not name.startswith("_")]
        public |= {f"{prefix}.{name}": getattr(module, name) for name in names}
    for result in ("Clustering", "EMFit", "BirthDeathRun"):
        plots = getattr(km, result).plot.fget.__annotations__["return"]
        public[f"km.{result}.plot"] = getattr(accessors, plots)
    names = sorted((name for name in public if callable(public[name])), key=str.lower)
    return {source_path(public[name]): name for name in names}


def reference() -> str:
    """An entry for each public name, which mkdocstrings fills from its docstring."""
    parts = ["# Reference\n\nThe docstring of each [public name](api.md), as `help()` shows it."]
    parts += [
        f"::: {path}\n    options: {{heading: {name}}}" for path, name in public_names().items()
    ]
    return "\n\n".join(parts)


def source_path(item: type) -> str:
    """An item's place in the repository, whose folders install under other names."""
    package = max((one for one in FOLDERS if item.__module__.startswith(f"{one}.")), key=len)
    return f"{FOLDERS[package]}{item.__module__.removeprefix(package)}.{item.__name__}"
