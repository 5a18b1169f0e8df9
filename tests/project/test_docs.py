"""The examples in the README and the manual run as they stand, a page at a time."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from networks import EXAMPLES

import wdnopt

ROOT = Path(__file__).parent.parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
# Blocks marked "sh" need what a test lacks: an installation, a cluster, or the benchmark problems.
BLOCK = re.compile(r"^```(console|python|toml)\n(.*?)^```", re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(page.read_text("utf-8"))], ids=lambda page: page.name
)
def test_examples_run(page, tmp_path):
    shutil.copytree(EXAMPLES, tmp_path / "examples")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    for language, code in BLOCK.findall(page.read_text("utf-8")):
        if language == "toml":
            (tmp_path / "page.toml").write_text(code)
            assert wdnopt.load_problem(tmp_path / "page.toml").network.link_ids
            continue
        script = "\n".join(line[2:] for line in code.splitlines() if line.startswith("$ "))
        words = [sys.executable, "-c", code] if language == "python" else ["sh", "-ec", script]
        done = subprocess.run(words, cwd=tmp_path, env=os.environ | {"PATH": path}, capture_output=True, text=True)
        assert done.returncode == 0, code + done.stdout + done.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text("utf-8"))
    assert all((page.parent / target).exists() for target in targets)
