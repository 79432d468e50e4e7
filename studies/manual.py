"""Run the manual's code, and store what it prints and draws: python -m studies.manual [NAME ...]

A NAME is any part of a page's path, such as README or spatial. Without one, all are run. A `text`
block right after a Python block holds what that prints. A picture right after either is the figure
that it draws last.
"""

import argparse
import contextlib
import io
import re
import tempfile
import textwrap
from pathlib import Path

import pandas as pd
from matplotlib import pyplot as plt

ROOT = Path(__file__).parents[1]
EXAMPLE = re.compile(
    r"^```python\n(?P<code>.*?)^```\n"
    r"(?:\n```text\n(?P<printed>.*?)^```\n)?"
    r"(?:\n!\[[^\]]*\]\((?P<picture>[^)]*)\))?",
    re.DOTALL | re.MULTILINE,
)
WIDTH, DOTS_AN_INCH = 100, 80


def pages():
    return sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")])


def examples(page, namespace):
    """Run a page's blocks in turn. Yields each one's match, what it printed, and its figure."""
    for match in EXAMPLE.finditer(page.read_text(encoding="utf-8")):
        plt.close("all")
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(compile(match["code"], page.name, "exec"), namespace)
        yield match, printed.getvalue(), plt.gcf() if plt.get_fignums() else None


def wrapped(printed):
    """Long sentences are broken, as a terminal would break them. Rows of tables stay whole."""
    lines = [line.rstrip() for line in printed.strip("\n").splitlines()]
    fill = textwrap.TextWrapper(WIDTH, break_long_words=False, break_on_hyphens=False).fill
    return "".join((line if "  " in line.strip() else fill(line)) + "\n" for line in lines)


def refresh(page):
    text, outputs = page.read_text(encoding="utf-8"), []
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for match, printed, figure in examples(page, {}):
            if match["printed"] is not None:
                outputs.append((*match.span("printed"), wrapped(printed)))
            if match["picture"]:
                figure.savefig(page.parent / match["picture"], dpi=DOTS_AN_INCH)
    for start, end, printed in reversed(outputs):
        text = text[:start] + printed + text[end:]
    page.write_text(text, encoding="utf-8")


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME")
    known = {page.relative_to(ROOT).as_posix(): page for page in pages()}
    names = parser.parse_args(arguments).names or [""]
    if unknown := [name for name in names if not any(name in path for path in known)]:
        parser.error(f"no page matches {unknown}")
    pd.set_option("display.width", WIDTH, "display.max_columns", None)
    for path, page in known.items():
        if any(name in path for name in names):
            refresh(page)
            print(path, flush=True)


if __name__ == "__main__":
    main()
