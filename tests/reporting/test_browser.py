"""A saved report, as headless Chromium shows it."""

import os
import shutil

import pytest
from playwright.sync_api import sync_playwright

from doorcrt import AdjustedDOOR, Scenario, report

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = pytest.mark.skipif(
    not (CHROMIUM or os.environ.get("DOORCRT_NEEDS_BROWSER")),
    reason="Chromium is not installed",
)
MARKUP = [
    "<script>document.title=1</script>",
    "{{x}}",
    '"><img src=a.png>',
    "$a$ &amp;",
]


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    frame = Scenario(
        design="stepped-wedge",
        n_periods=4,
        n_clusters=400,
        cluster_size=12,
        icc=0.05,
        dropout=0.1,
    ).sample(0)
    script, braces, image, dollars = MARKUP
    long = "A_label_with_no_blank_in_it" * 4
    levels = [*MARKUP, long]
    document = report(
        AdjustedDOOR(treated=braces, levels=levels, nan_policy="omit"),
        frame["y"].map(dict(enumerate(levels, start=1))),
        frame["treatment"].map({1: braces, 0: image}),
        script + long + frame["cluster"].astype(str),
        period=frame["period"],
        components={script: frame.index % 5 == 0},
        keys={dollars: [4, 3, 2, 1, 0]},
        by={image: (frame["cluster"] % 2).map({0: braces, 1: long})},
        baseline={
            script: frame.index % 7,
            long: (frame["cluster"] % 4).map(dict(enumerate(MARKUP))),
        },
        title=f"</title>{script}",
    )
    return document.save(tmp_path_factory.mktemp("report") / "trial.html").as_uri()


@pytest.fixture
def page():
    assert CHROMIUM, "DOORCRT_NEEDS_BROWSER is set, but chromium is not on the PATH."
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM)
        # Without the page's own policy, a stray request would really be made.
        yield browser.new_page(bypass_csp=True)
        browser.close()


def test_it_fetches_nothing_and_labels_stay_text(page, address):
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    page.goto(address)
    assert [url for url in requests if not url.startswith("data:")] == [address]
    assert page.locator("script, iframe, a").count() == 0
    assert page.title() == f"</title>{MARKUP[0]}"
    cells = page.locator("tbody th").all_inner_texts()
    assert set(MARKUP) <= set(cells)


@pytest.mark.parametrize(
    ("width", "media"), [(1400, "screen"), (360, "screen"), (670, "print")]
)
def test_figures_have_a_size_and_nothing_is_cut_off(page, address, width, media):
    page.set_viewport_size({"width": width, "height": 900})
    page.emulate_media(media=media)
    page.goto(address)
    figures = page.eval_on_selector_all(
        "img", "all => all.map(e => [e.naturalWidth, e.width, e.height, e.alt.length])"
    )
    assert len(figures) == 5
    assert all(min(sizes) > 50 and alt > 20 for *sizes, alt in figures)
    overflowing = page.eval_on_selector_all(
        "html, section, p, li, dd, .table, th, td",
        "all => all.filter(e => e.scrollWidth > e.clientWidth + 1).map(e => "
        "e.innerText)",
    )
    assert not overflowing
