"""Runs the examples of the README and the manual."""

import re
import shlex
from pathlib import Path

import pytest

import ibm
from ibm.cli import DIFFERS, DONE, UNDECIDED, main

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_examples_run(page, tmp_path, monkeypatch):
    """A model whose first line is `# NAME.toml` is saved under that name, for the blocks after it."""
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for language, code in re.findall(r"(?ms)^```(\w*)\n(.*?)^```$", page.read_text(encoding="utf-8")):
        if language == "python":
            exec(compile(code, page.name, "exec"), namespace)
        elif language == "toml" and "[species." in code:
            assert ibm.loads(code).species
            if named := re.match(r"# (\S+\.toml)\n", code):
                Path(named[1]).write_text(code, encoding="utf-8")
        elif language == "sh":
            for line in re.findall(r"(?m)^(?:\.venv/bin/)?ibm (.*)", code.replace("\\\n", " ")):
                assert main(shlex.split(line, comments=True)) in (DONE, DIFFERS, UNDECIDED), line


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!https?:)([^)#\s]+)", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists(), target
