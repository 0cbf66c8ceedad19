"""The report in headless Chromium."""

import http.server
import re
import shutil
import threading
from dataclasses import dataclass, field

import pytest

import dyncomplex as dc
from helpers import changed

FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
# For each figure, the share of its pixels that are not white; 0 if it did not load.
INK = """() => Object.fromEntries([...document.querySelectorAll('figure')].map(figure => {
    const image = figure.querySelector('img');
    if (!image.complete || !image.naturalWidth) return [figure.id, 0];
    const context = new OffscreenCanvas(300, 300).getContext('2d');
    context.drawImage(image, 0, 0, 300, 300);
    const pixels = context.getImageData(0, 0, 300, 300).data;
    let count = 0;
    for (let at = 0; at < pixels.length; at += 4)
        count += pixels[at + 3] > 0 && Math.min(...pixels.slice(at, at + 3)) < 240;
    return [figure.id, count / 300 ** 2];
}))"""


@dataclass
class Visit:
    page: object
    errors: list = field(default_factory=list)
    requests: list = field(default_factory=list)


@pytest.fixture(scope="module")
def visit():
    """Open a file, noting every complaint and every request for anything but itself."""
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium:
        pytest.skip("chromium is not on PATH")
    api = pytest.importorskip("playwright.sync_api", reason="the dev extra is not installed")

    def open_file(path):
        seen = Visit(browser.new_page(viewport={"width": 1000, "height": 800}))
        seen.page.on("console", lambda message: seen.errors.append(message.text))
        seen.page.on("pageerror", lambda error: seen.errors.append(str(error)))
        seen.page.on("request", lambda request: seen.requests.append(request.url))
        seen.page.goto(path.as_uri(), wait_until="load")
        seen.requests = [
            url for url in seen.requests if url != path.as_uri() and not url.startswith("data:")
        ]
        return seen

    with api.sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=FLAGS)
        yield open_file
        browser.close()


@pytest.fixture(scope="module")
def alone(visit, study_folder, tmp_path_factory):
    """The page as a colleague gets it, with no other file."""
    folder = tmp_path_factory.mktemp("mailed")
    shutil.copy(study_folder / "report.html", folder)
    return visit(folder / "report.html")


@pytest.fixture
def server():
    """The address of a server on this machine's loopback, and the paths asked of it."""
    asked = []

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            self.send_response(204)
            self.end_headers()

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as listening:
        threading.Thread(target=listening.serve_forever, args=(0.01,), daemon=True).start()
        yield f"http://127.0.0.1:{listening.server_port}", asked
        listening.shutdown()


def altered(folder, tmp_path, change):
    path = tmp_path / "report.html"
    path.write_text(change((folder / "report.html").read_text("utf-8")), "utf-8")
    return path


def test_every_figure_is_drawn(alone, study_folder):
    ink = alone.page.evaluate(INK)
    assert set(ink) == {f"figure-{path.stem}" for path in study_folder.glob("figures/*.svg")}
    assert len(ink) == 19
    assert min(ink.values()) > 0.005


def test_no_console_error_and_no_request(alone):
    assert alone.errors == []
    assert alone.requests == []


def test_a_subject_named_script_stays_text(alone, visit, study_folder):
    assert "<script>" in alone.page.locator("td").all_text_contents()
    assert alone.page.locator("script").count() == 0
    figure = visit(study_folder / "figures" / "time_course.svg").page
    assert "Subject <script>" in figure.locator("text").all_text_contents()
    assert figure.locator("script").count() == 0


def test_the_title_stays_text(alone):
    assert alone.page.locator("h1").text_content() == "<script>Simulated</script> & `noise`"
    assert alone.page.title().startswith("Dynamical complexity in W and N3. <script>")


@pytest.mark.parametrize(("width", "height"), [(1280, 800), (390, 844)])
def test_the_answer_is_on_the_first_screen(visit, study_folder, width, height):
    page = visit(study_folder / "report.html").page
    page.set_viewport_size({"width": width, "height": height})
    box = page.locator("#digest .verdict").last.bounding_box()
    assert box["y"] + box["height"] <= height
    assert page.evaluate("document.documentElement.scrollWidth") <= width


@pytest.mark.parametrize("width", [1280, 390])
def test_the_grid_keeps_long_names_as_text_and_within_the_page(visit, designed, tmp_path, width):
    name = "<i>people_with_a_long_name</i> " * 3
    dc.report.write_report(changed(designed, term_group_a=name), tmp_path)
    page = visit(tmp_path / "report.html").page
    page.set_viewport_size({"width": width, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert name in page.locator("#grid thead th").nth(2).text_content()
    assert page.locator("#grid td").count() == designed.finding_conclusion.size
    assert page.locator("#grid td").first.text_content().startswith("▲")


def test_links_lead_somewhere_and_nothing_overflows(alone):
    for link in alone.page.locator("a").all():
        assert alone.page.locator(link.get_attribute("href")).count() == 1
    assert alone.page.evaluate("document.documentElement.scrollWidth") <= 1000


def test_folded_parts_are_printed(visit, study_folder):
    page = visit(study_folder / "report.html").page
    shown = "document.querySelector('#recipe').checkVisibility()"
    assert not page.evaluate(shown)
    page.emulate_media(media="print")
    assert page.evaluate(shown)


def test_the_pages_policy_refuses_planted_content(visit, server, study_folder, tmp_path):
    address, asked = server
    planted = f'<img src="{address}/a.png"><script src="{address}/b.js"></script></main>'
    seen = visit(altered(study_folder, tmp_path, lambda page: page.replace("</main>", planted)))
    assert all(any(name in error for error in seen.errors) for name in ("a.png", "b.js"))
    assert asked == []


def test_planted_requests_and_blank_figures_are_caught(visit, server, study_folder, tmp_path):
    address, asked = server
    planted = f'<img src="{address}/a.png"><script src="{address}/b.js"></script></main>'
    blank = "data:image/svg+xml,<svg xmlns='http://www.w3.org/2000/svg' width='9' height='9'/>"

    def spoil(page):
        page = re.sub('<meta http-equiv="Content-Security-Policy".*', "", page)
        page = re.sub('data:image/svg[^"]*', blank, page, count=1)
        return page.replace("</main>", planted)

    seen = visit(altered(study_folder, tmp_path, spoil))
    assert sorted(seen.requests) == [f"{address}/a.png", f"{address}/b.js"]
    assert sorted(asked) == ["/a.png", "/b.js"]
    assert seen.page.evaluate(INK)["figure-controls"] == 0
