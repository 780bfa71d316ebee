"""Draws docs/report.png, the report on a real series: python -m benchmarks.report_picture DATA

The series is a server's CPU use, from the Numenta Anomaly Benchmark (MIT licence), in DATA/nab/.
This needs the `test` extra, and Chromium on PATH.
"""

import argparse
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

PICTURE = Path(__file__).parents[1] / "docs" / "report.png"
COMMAND = Path(sys.executable).with_name("stream-callout")
WIDTH = 1200
SERIES = "ec2_cpu_utilization_ac20cd.csv"
CREDIT = "Data: a server's CPU use, from the Numenta Anomaly Benchmark (MIT licence)"


def photograph(report: Path) -> None:
    """From the top to the end of the first chart."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": WIDTH, "height": 1400}, device_scale_factor=1.5)
        page.goto(report.as_uri())
        page.wait_for_selector("figure:last-of-type .ready")
        page.add_style_tag(
            content="figure:last-of-type, main > details:last-of-type {display: none}"
        )
        page.locator("footer").evaluate("(footer, text) => footer.textContent = text", CREDIT)
        page.wait_for_selector("section > table .close-up:not(.ready)", state="detached")
        page.locator("main").screenshot(path=PICTURE)
    Image.open(PICTURE).convert("RGB").quantize(method=Image.Quantize.FASTOCTREE).save(PICTURE)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds nab/")
    series = parser.parse_args().data / "nab" / SERIES
    with tempfile.TemporaryDirectory() as folder:
        report = Path(folder) / "report.html"
        command = [COMMAND, "annotate", series, "--report", report]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        photograph(report)


if __name__ == "__main__":
    main()
