"""What a page shows in the browser."""

import io

import numpy as np
from PIL import Image, ImageColor

FIRST_CHART = "#model-0 [data-chart='0']"


def rows(page, table):
    found = page.locator(f"table.{table} > tbody > tr:not(.members):visible").all()
    return [[" ".join(text.split()) for text in r.locator("td").all_inner_texts()] for r in found]


def drawn(page, selector):
    page.locator(selector).scroll_into_view_if_needed()
    page.wait_for_selector(f"{selector}.ready")
    return page.locator(selector)


def pixels(chart, colour):
    """Where a chart has one of the style's colours, as shares of its width and height."""
    wanted = chart.evaluate(f"e => getComputedStyle(e).getPropertyValue('--{colour}')")
    image = np.array(Image.open(io.BytesIO(chart.screenshot())).convert("RGB"), dtype=int)
    down, across = np.nonzero(np.abs(image - ImageColor.getrgb(wanted)).max(axis=2) < 8)
    return np.column_stack([across / image.shape[1], down / image.shape[0]])
