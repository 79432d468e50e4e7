"""Rules for the whole source: no import circle, and one meaning for each class name."""

import ast
import graphlib
from collections import defaultdict
from importlib.util import resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
FOLDERS = ("api", "data", "estimators", "kernels", "models", "postprocess", "samplers")


def sources():
    """The text of each module, by its installed name. A package's ends in `__init__`."""
    return {
        ".".join(["kronmix", *path.relative_to(ROOT).with_suffix("").parts[folder == "api" :]]): (
            path.read_text(encoding="utf-8")
        )
        for folder in FOLDERS
        for path in (ROOT / folder).rglob("*.py")
    }


def named_in(module, text):
    """For each import at any depth, the names that it may mean, the likeliest first."""
    package = module.rpartition(".")[0]
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.Import):
            yield from ([alias.name] for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            home = resolve_name("." * node.level + (node.module or ""), package)
            yield from ([f"{home}.{alias.name}", home] for alias in node.names)
        elif "import_module" in text and isinstance(node, ast.Constant):
            is_relative_name = isinstance(node.value, str) and node.value.startswith(".")
            if is_relative_name:
                yield [resolve_name(node.value, package)]


def check_no_circle(texts):
    modules = {module.removesuffix(".__init__"): module for module in texts}
    graph = defaultdict(set)
    for module, text in texts.items():
        for names in named_in(module, text):
            graph[module].update([modules[name] for name in names if name in modules][:1])
    graphlib.TopologicalSorter(graph).prepare()


def test_no_modules_import_each_other():
    check_no_circle(sources())


@pytest.mark.parametrize(
    "line",
    [
        "def late():\n    from ..results.clustering import Clustering",
        "if TYPE_CHECKING:\n    from ..results import clustering",
        "import_module('..results.clustering', __package__)",
        "import kronmix",
    ],
)
def test_a_hidden_circle_is_found(line):
    texts = sources()
    texts["kronmix.postprocess.plots.chains"] += line
    with pytest.raises(graphlib.CycleError):
        check_no_circle(texts)


def test_no_two_classes_share_a_name():
    homes = defaultdict(list)
    for module, text in sources().items():
        for node in ast.parse(text).body:
            if isinstance(node, ast.ClassDef):
                homes[node.name.lstrip("_")].append(module)
    assert {name: modules for name, modules in homes.items() if len(modules) > 1} == {}
