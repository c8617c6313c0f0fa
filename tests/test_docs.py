"""The manual's Python runs, and its links lead somewhere."""

import re

import pytest

from recipes import reference
from tests.material import ROOT
from torchvqa.core import registry

PAGES = {str(p.relative_to(ROOT)): p for p in (ROOT / "README.md", *(ROOT / "docs").rglob("*.md"))}
SNIPPETS = {
    name: re.findall(r"```python\n(.*?)```", p.read_text(), re.S) for name, p in PAGES.items()
}


@pytest.mark.parametrize("name", sorted(name for name in PAGES if SNIPPETS[name]))
def test_snippets_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(registry, "_CLASSES", dict(registry._CLASSES))
    for snippet in SNIPPETS[name]:
        exec(snippet, {})


def test_the_reference_is_that_of_the_code():
    assert reference.PAGE.read_text("utf-8") == reference.page(), "run python -m recipes.reference"


def test_links_resolve():
    for page in PAGES.values():
        for target, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text()):
            text = (page.parent / (target or page.name)).read_text(errors="replace")
            headings = re.findall(r"^#+ (.*)", text, re.M)
            assert not anchor or anchor in [h.lower().replace(" ", "-") for h in headings], page
