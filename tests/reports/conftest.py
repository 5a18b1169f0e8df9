import shutil
from pathlib import Path

import pytest


@pytest.fixture(scope="module")
def browser():
    if not (program := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("needs Chromium")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture
def show(browser, tmp_path):
    page, troubles = browser.new_context(offline=True, has_touch=True).new_page(), []
    page.on("pageerror", troubles.append)
    page.on("request", lambda request: request.url.startswith(("file:", "data:")) or troubles.append(request.url))

    def open_report(result):
        """Of a result, or else the page at this path."""
        if not isinstance(result, Path):
            result.save(tmp_path / "out")
            result = tmp_path / "out" / "report.html"
        page.goto(result.as_uri())
        return page

    yield open_report
    assert not troubles
