"""The manual's examples run, and print what it shows. `make docs` checks its links."""

import re

import pytest

from recipes import transcripts
from tests.material import ROOT
from torchvqa.core import registry

PAGES = {str(p.relative_to(ROOT)): p for p in (ROOT / "README.md", *(ROOT / "docs").rglob("*.md"))}
SNIPPETS = {
    name: re.findall(r"```python\n([^`]*)```(?!\n\n```text)", p.read_text())
    for name, p in PAGES.items()
}


@pytest.mark.parametrize("name", sorted(name for name in PAGES if SNIPPETS[name]))
def test_snippets_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(registry, "_CLASSES", dict(registry._CLASSES))
    for snippet in SNIPPETS[name]:
        exec(snippet, {})


def words_and_numbers(text):
    parts = re.split(r"(-?\d+\.\d+|\d+(?=%))", text)
    return " ".join(parts[::2]).split(), [float(number) for number in parts[1::2]]


@pytest.mark.parametrize("page", transcripts.pages(), ids=lambda page: page.stem)
@pytest.mark.slow
def test_a_page_prints_what_it_shows(page, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / ".cache"))
    shown = page.read_text("utf-8")
    words, numbers = words_and_numbers(transcripts.refreshed(shown, tmp_path))
    assert words == words_and_numbers(shown)[0]
    # Another CPU may round a generated pixel the other way, and an encoder then gives other bits.
    assert numbers == pytest.approx(words_and_numbers(shown)[1], rel=0.03, abs=0.002)
