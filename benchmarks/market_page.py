"""What the market's page costs for 500 simulated tickers on 250 days: at first, and on a night.

With a path as its argument, it saves there the picture that the README shows.
"""

import sys
import tempfile
import time
from pathlib import Path

from browser import new_page
from harness import HFVOL, hardware, print_table, process_cost, yardstick
from simulated_panel import write_panel


def main(out, picture):
    write_panel(out, 500, 250)
    path, command = out / "panel.html", (*HFVOL, "panel", "--report", "--out", out)
    newest = list(out.glob("*/2024-12-31"))
    for folder in newest:
        folder.rename(folder.with_name("tomorrow"))
    costs = {"`hfvol panel --report`, the first time": process_cost(*command)}
    for folder in newest:
        folder.with_name("tomorrow").rename(folder)
    costs["The same after one new day"] = process_cost(*command)
    unit = yardstick()
    with new_page() as page:
        started = time.perf_counter()
        page.goto(path.as_uri())
        page.wait_for_selector("#ticker-chart .scatterlayer path")
        opening = time.perf_counter() - started
        if picture:
            page.add_style_tag(content="body > :not(h1, .answer, [id^=market]) { display: none }")
            page.screenshot(path=picture, clip={"x": 0, "y": 0, "width": 1100, "height": 745})
    print(f"{hardware()}. 500 SIMULATED tickers on 250 days.\n")
    print_table(
        ["What", "Measured"],
        [
            *(
                [
                    name,
                    f"{cost.seconds:.0f} s, {cost.seconds / unit:.0f} yardsticks, "
                    f"{cost.megabytes:,.0f} MB",
                ]
                for name, cost in costs.items()
            ),
            ["The page", f"{path.stat().st_size / 1e6:.1f} MB"],
            ["Opening it in Chromium, until the charts are drawn", f"{opening:.1f} s"],
        ],
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder), sys.argv[1] if sys.argv[1:] else None)
