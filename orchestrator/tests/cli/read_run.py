"""Prints what other programs make of a run's JUnit file, its summary and its plots."""

import json
import sys
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

from junitparser import JUnitXml
from markdown_it import MarkdownIt


class Rendered(HTMLParser):
    def __init__(self):
        super().__init__()
        self.tags, self.texts = set(), []

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)

    def handle_data(self, data):
        self.texts.append(data)


root = Path(sys.argv[1])
junit = JUnitXml.fromfile(str(root / "junit.xml"))
stated = [junit.tests, junit.failures, junit.errors]
junit.update_statistics()
assert stated == [junit.tests, junit.failures, junit.errors]
cases = [
    {
        "suite": suite.name,
        "name": case.name,
        "result": [f"{type(one).__name__} {one.type}" for one in case.result],
    }
    for suite in junit
    for case in suite
]
summary = Rendered()
summary.feed(MarkdownIt().enable("table").render((root / "summary.md").read_text()))
labels = {
    element.text
    for path in root.rglob("*.svg")
    for element in ElementTree.parse(path).iter("{http://www.w3.org/2000/svg}text")
}
print(
    json.dumps(
        {
            "cases": cases,
            "tags": sorted(summary.tags),
            "texts": summary.texts,
            "labels": sorted(labels),
        }
    )
)
