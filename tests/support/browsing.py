"""Uses the page as an operator does. A console error or a request elsewhere fails the test."""

import contextlib

from playwright.sync_api import expect

from support import dashboard


@contextlib.contextmanager
def opened(browser, db, refusals=(), width=1280, **settings):
    with dashboard.serving(db, **settings) as api, page_at(browser, api, refusals, width) as page:
        yield page


@contextlib.contextmanager
def page_at(browser, api, refusals=(), width=1280):
    """`refusals` are the HTTP statuses that the test brings about, which Chromium logs."""
    # Far from the programme's zone, to show that the browser's own does not matter.
    options = {"timezone_id": "America/Los_Angeles", "viewport": {"width": width, "height": 800}}
    with browser.new_context(**options) as context:
        page, errors, urls = context.new_page(), [], []
        page.set_default_timeout(60_000)
        page.on("console", lambda line: line.type == "error" and errors.append(line.text))
        page.on("pageerror", lambda error: errors.append(str(error)))
        page.on("request", lambda request: urls.append(request.url))
        page.clock.install()
        page.goto(api.origin)
        yield page
    assert [text for text in errors if not any(str(each) in text for each in refusals)] == []
    assert all(url.startswith(api.origin) for url in urls)


def visit(page, route):
    with_hash = "route => new Promise(done => { onhashchange = done; location.hash = route })"
    if not page.url.endswith(f"#{route}"):
        page.evaluate(with_hash, route)
    expect(page.locator("h1")).to_be_visible()
    expect(page.locator("[aria-busy]")).to_have_count(0)
    return page.locator("main")


def press(page, name, exact=True):
    """In the top dialog, or else on the page. Which it is may change while the click waits."""
    inside = page.locator("dialog[open], body:not(:has(dialog[open]))").last
    inside.get_by_role("button", name=name, exact=exact).first.click()


def fill(page, **values):
    for name, value in values.items():
        page.locator(f"[name={name}]").last.fill(value)


def says(page, text):
    expect(page.locator("#toast")).to_contain_text(text)
