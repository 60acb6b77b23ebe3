"""Opens a page in Chromium at a desktop's and a phone's width, and prints what is amiss."""

import json
import os
import shutil
import sys
from pathlib import Path

from playwright.sync_api import sync_playwright

BAD_LABELS = """() => {
    const bad = [];
    for (const svg of document.querySelectorAll('figure svg')) {
        if (svg.closest('details:not([open])')) continue;
        const frame = svg.getBoundingClientRect(), texts = [...svg.querySelectorAll('text')];
        const boxes = texts.map(text => text.getBoundingClientRect());
        boxes.forEach((a, index) => {
            const overlaps = boxes.slice(0, index).some(b =>
                a.left < b.right - 1 && b.left < a.right - 1 && a.top < b.bottom - 1 && b.top < a.bottom - 1);
            const sticksOut = a.left < frame.left || a.right > frame.right || a.top < frame.top || a.bottom > frame.bottom;
            if (!a.width || sticksOut || overlaps) bad.push(texts[index].textContent);
        });
    }
    return bad;
}"""
OPEN = """() => [...document.querySelectorAll('details')]
    .forEach((one, index, all) => one.open = index < 60 || index >= all.length - 4)"""
REVEAL = "one => one.closest('details')?.setAttribute('open', '')"
WIDE_FONT = "svg { font-family: 'DejaVu Sans' }"


def sorted_by(page, name):
    """The column's cells, after one click on its heading and after another."""
    heading = page.query_selector(f"xpath=(//th[.='{name}'])[last()]")
    heading.evaluate(REVEAL)
    read = "th => [...th.closest('table').tBodies[0].rows].map(row => row.cells[th.cellIndex].textContent)"
    orders = []
    for _ in range(2):
        heading.click()
        orders.append(heading.evaluate(read))
    return orders


def look(browser, path, width, column):
    page = browser.new_page(viewport={"width": width, "height": 800})
    seen = {"fetched": [], "errors": []}
    page.on("request", lambda request: seen["fetched"].append(request.url))
    page.on("pageerror", lambda error: seen["errors"].append(str(error)))
    page.goto(path.as_uri(), timeout=120_000)
    answer = page.query_selector("#answer")
    seen["answer"] = answer.inner_text() if answer.bounding_box()["y"] < 400 else None
    point = page.query_selector("xpath=(//*[local-name()='circle'])[last()]")
    point.evaluate(REVEAL)
    point.hover(force=True)
    seen["tip"] = page.evaluate("!tip.hidden && tip.textContent")
    seen["sorted"] = sorted_by(page, column)
    page.evaluate(OPEN)
    seen["bad"] = page.evaluate(BAD_LABELS)
    page.add_style_tag(content=WIDE_FONT)
    seen["bad"] += page.evaluate(BAD_LABELS)
    seen["wide"] = page.evaluate("document.documentElement.scrollWidth > innerWidth")
    seen["plots"] = page.evaluate("document.querySelectorAll('figure svg').length")
    seen["trials"] = page.evaluate("document.querySelectorAll('.trial').length")
    seen["pwned"] = page.evaluate("'pwned' in window")
    seen["fetched"] = [url for url in seen["fetched"] if not url.startswith("file:")]
    return seen


with sync_playwright() as playwright:
    chromium = playwright.chromium.launch(
        executable_path=shutil.which(os.environ.get("CHROMIUM", "chromium")),
        args=["--disable-quic", "--host-resolver-rules=MAP * ~NOTFOUND"],
    )
    pages = [
        look(chromium, Path(sys.argv[1]), width, sys.argv[2]) for width in (1400, 375)
    ]
    print(json.dumps(pages))
