"""The screens on which the pages are tried, and what must hold on all."""

import pytest

SCREENS = {
    "desktop": {"viewport": {"width": 1400, "height": 900}},
    "wall": {"viewport": {"width": 1920, "height": 1080}},
    "phone": {"viewport": {"width": 390, "height": 844}, "is_mobile": True, "has_touch": True},
}
on_both_screens = pytest.mark.parametrize("page", ["desktop", "phone"], indirect=True)
on_every_screen = pytest.mark.parametrize("page", SCREENS, indirect=True)

_MEASURE = """() => ({
    page: document.documentElement.scrollWidth,
    plots: [...document.querySelectorAll(".plot:not(#matrix-plot, #heat-plot, .sketch)")]
        .map(plot => plot.clientWidth).filter(Boolean),
    cut: [...document.querySelectorAll(".who")].filter(name => name.scrollWidth > name.clientWidth)
        .map(name => name.textContent),
})"""


def assert_fits(page):
    """Nothing overflows the screen, no alerting name is cut, and no plot is a sliver."""
    measured = page.evaluate(_MEASURE)
    assert measured["page"] <= page.viewport_size["width"]
    assert measured["cut"] == []
    assert min(measured["plots"], default=390) >= (360 if page.phone else 300)


def choose(page, menu, item):
    """Pick an item in one of the Subject page's menus."""
    tools = page.locator("#tools")
    tools.locator("summary", has_text=menu).click()
    tools.get_by_text(item, exact=True).click()
