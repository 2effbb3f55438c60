import re
from urllib.parse import unquote, urlsplit

from tests.docs.pages import FENCE, ROOT


def prose(page):
    return FENCE.sub("", page.read_text(encoding="utf-8"))


def anchors(page):
    """As GitHub makes them from the headings."""
    found = []
    for heading in re.findall(r"(?m)^#+ (.*)", prose(page)):
        found.append(re.sub(r"[^\w -]", "", heading.strip().lower()).replace(" ", "-"))
    return {f"{name}-{n}" if (n := found[:at].count(name)) else name for at, name in enumerate(found)}


def broken_links(page):
    for link in re.findall(r'(?:\]\(|(?:src|href)="|(?m:^\[.+\]: ))([^)"\s]+)', prose(page)):
        if not (parts := urlsplit(link)).scheme:
            target = page.parent / unquote(parts.path) if parts.path else page
            if not target.exists() or (parts.fragment and unquote(parts.fragment) not in anchors(target)):
                yield link


def test_every_relative_link_and_anchor_leads_somewhere():
    pages = [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")]
    assert [f"{page.relative_to(ROOT)}: {link}" for page in pages for link in broken_links(page)] == []


def test_a_missing_page_picture_or_heading_is_found(tmp_path):
    links = "[a](#the-run-step) [b](b.md) ![c](c.png) [d](page.md#code) [e](https://example.org/e)"
    (page := tmp_path / "page.md").write_text(f"# The `run` step\n{links}\n```sh\n# code\n```\n")
    assert list(broken_links(page)) == ["b.md", "c.png", "page.md#code"]
