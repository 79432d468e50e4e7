"""Reading a report without a browser."""

import base64
import io
import re
from html.parser import HTMLParser

import pandas as pd


class Page(HTMLParser):
    """The tags, the text and the table rows of a page."""

    def __init__(self, html):
        super().__init__()
        self.tags, self.text, self.rows, self._in_cell = [], "", [], False
        self.feed(html)
        self.sections = [attrs["id"] for tag, attrs in self.tags if tag == "section"]
        self.files = {a["download"]: a["href"] for _, a in self.tags if "download" in a}
        self.images = {attrs["alt"]: attrs["src"] for tag, attrs in self.tags if tag == "img"}

    def table(self, slug):
        """The one CSV file of that name, whatever its number."""
        (source,) = [v for k, v in self.files.items() if re.fullmatch(rf"table-\d+-{slug}.csv", k)]
        return pd.read_csv(io.BytesIO(base64.b64decode(source.partition(",")[2])))

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))
        if tag == "tr":
            self.rows.append([])
        if tag in ("td", "th"):
            self.rows[-1].append("")
            self._in_cell = True

    def handle_endtag(self, tag):
        self._in_cell &= tag not in ("td", "th")

    def handle_data(self, data):
        self.text += data
        if self._in_cell:
            self.rows[-1][-1] += data.removeprefix("\xa0").replace("■", "")


def read(path):
    return Page(path.read_text(encoding="utf-8"))
