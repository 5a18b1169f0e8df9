"""The examples in the README and the manual run as they stand, a page at a time."""

import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from importlib.util import find_spec
from pathlib import Path

import pytest
from networks import EXAMPLES

import wdnopt

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
# Blocks marked "sh" are not run: they need an installation, a cluster or the benchmark problems, or are meant to fail.
BLOCK = re.compile(r"^```(console|python|toml)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def run_python(words, folder):
    done = subprocess.run([sys.executable, *words], cwd=folder, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, f"{words}\n{done.stdout}{done.stderr}"
    assert "worker failed" not in done.stdout


def check_problem_file(text, folder):
    """A whole file must load, at the path that any first comment gives. A part must be quoted from an example."""
    if "network" in tomllib.loads(text):
        comment = re.match(r"# (\S+\.toml)\n", text)
        path = folder / (comment[1] if comment else "page.toml")
        path.write_text(text, "utf-8")
        assert wdnopt.load_problem(path).network.link_ids
    else:
        assert any(text in example.read_text("utf-8") for example in EXAMPLES.rglob("*.toml"))


@pytest.mark.parametrize("page", [page for page in PAGES if BLOCK.search(page.read_text("utf-8"))], ids=name_of)
def test_examples_run(page, tmp_path):
    shutil.copytree(EXAMPLES, tmp_path / "examples")
    for language, code in BLOCK.findall(page.read_text("utf-8")):
        if language == "toml":
            check_problem_file(code, tmp_path)
        elif language == "console":
            for command in re.findall(r"^\$ (.*)", code, re.MULTILINE):
                run_python(["-m", *shlex.split(command)], tmp_path)
        elif "import wntr" not in code or find_spec("wntr"):
            run_python(["-c", code], tmp_path)


def test_the_links_of_the_readme_lead_somewhere():
    """Those of the manual are checked when its site is built."""
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", (ROOT / "README.md").read_text("utf-8"))
    assert targets
    assert [target for target in targets if not (ROOT / target).exists()] == []
