"""The report in a real browser."""

import shutil

import pytest

from bayesdyn.report.html import write_report
from tests.report import examples

pytestmark = pytest.mark.slow

FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
# Each figure's width on the page and in pixels, and how many of its pixels have a colour: axes
# and labels are grey, so colour means that data was drawn.
FIGURES = """() => [...document.querySelectorAll('figure img')].map(image => {
    const canvas = new OffscreenCanvas(image.naturalWidth, image.naturalHeight).getContext('2d');
    canvas.drawImage(image, 0, 0);
    const pixels = canvas.getImageData(0, 0, image.naturalWidth, image.naturalHeight).data;
    let coloured = 0;
    for (let i = 0; i < pixels.length; i += 4) coloured += Math.abs(pixels[i] - pixels[i + 2]) > 35;
    return {width: image.getBoundingClientRect().width, pixels: image.naturalWidth, coloured};
})"""


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium:
        pytest.skip("no chromium on PATH")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=FLAGS)
        yield browser
        browser.close()


def inspect(browser, path):
    """Check what every report must do, on a phone and on a desk. Returns the page and figures."""
    page = browser.new_page()
    complaints, requests = [], []
    page.on("console", lambda message: complaints.append(message.text))
    page.on("pageerror", lambda error: complaints.append(str(error)))
    page.on("request", lambda request: requests.append(request.url))
    page.goto(path.as_uri())
    page.evaluate("document.querySelectorAll('details').forEach(part => part.open = true)")
    for width in (1280, 390, 320):
        page.set_viewport_size({"width": width, "height": 700})
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert page.locator("#verdict").bounding_box()["y"] < 700
        figures = page.evaluate(FIGURES)
        for figure in figures:
            assert 270 <= figure["width"] <= min(width, figure["pixels"])
            assert figure["coloured"] > 50
    assert complaints == []
    assert [url for url in requests if not url.startswith("data:")] == [path.as_uri()]
    return page, len(figures)


@pytest.mark.parametrize(
    "label", [examples.MARKUP + examples.MATH, "x" * 200], ids=["markup", "long"]
)
def test_a_report_with_awkward_labels(browser, tmp_path, label):
    write_report(examples.labelled(label), tmp_path / "report.html")
    page, figures = inspect(browser, tmp_path / "report.html")
    assert figures == page.locator("img").count() == 7
    assert page.locator("script").count() == 0
    assert page.title() == f"NOT CONVERGED: {label}" and page.inner_text("h1") == label
    assert page.inner_text("#counterfactuals figcaption") == label


def test_the_report_of_a_fit(browser, tmp_path):
    from bayesdyn.studies import bus

    fit = bus.Model(bus.simulate(seed=1)).fit(seed=1, progress=False)
    fit.report(tmp_path / "report.html", progress=False)
    page, _ = inspect(browser, tmp_path / "report.html")
    assert "The fit has converged." in page.inner_text("#verdict")
    for section in ("counterfactuals", "predictive", "priors", "chains"):
        assert page.locator(f"#{section} figure").count() > 0
