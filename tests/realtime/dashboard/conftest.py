import shutil

import pytest

# Without these Chromium calls home, which an offline machine makes it wait for.
_QUIET = ["--disable-gpu", "--disable-background-networking", "--disable-component-update"]

# A canvas has no text to query, so each notes what was last written on it, and where.
_NOTE_LABELS = """
const { fillText, scale } = CanvasRenderingContext2D.prototype;
CanvasRenderingContext2D.prototype.scale = function (...given) {
  this.canvas.labels = {};
  scale.apply(this, given);
};
CanvasRenderingContext2D.prototype.fillText = function (text, x, ...rest) {
  this.canvas.labels[text] = x;
  fillText.call(this, text, x, ...rest);
};
"""


@pytest.fixture(scope="module")
def browser():
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if not path:
        pytest.skip("there is no chromium on PATH; install Debian's package of that name")
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=20_000)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=_QUIET)


@pytest.fixture
def page(browser):
    """A page that fails its test if it leaves anything in `page.errors`."""
    page = browser.new_page(viewport={"width": 1366, "height": 768})
    errors = page.errors = []
    page.add_init_script(_NOTE_LABELS)
    page.on("console", lambda message: message.type == "error" and errors.append(message.text))
    page.on("pageerror", lambda error: errors.append(str(error)))
    page.on("dialog", lambda dialog: (errors.append(dialog.message), dialog.dismiss()))
    yield page
    page.close()
    assert errors == []
