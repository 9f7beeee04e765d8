"""Keeping generated tables in the docs, between marker comments."""

import re
from pathlib import Path

DOCS = Path(__file__).parents[2] / "docs"


def table(names, rows):
    lines = [names, ["---"] * len(names), *rows]
    return "".join("| " + " | ".join(map(str, line)) + " |\n" for line in lines)


def with_block(page, name, text):
    """Return the text of a page in which the block of this name is replaced."""
    pattern = re.compile(rf"(<!-- {name} -->\n).*?(<!-- end -->)", re.DOTALL)
    content, count = pattern.subn(lambda m: m[1] + text + m[2], (DOCS / page).read_text("utf-8"))
    assert count == 1, f"{page} has no block {name}"
    return content


def publish(page, name, text):
    print(text, flush=True)
    (DOCS / page).write_text(with_block(page, name, text), "utf-8")
