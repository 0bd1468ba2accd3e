"""The report, as a real browser lays it out."""

import json
import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

import jaxcop
from tests.support import draw, normal_pairs

BROWSER = next(
    filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
)
pytestmark = [
    pytest.mark.skipif(BROWSER is None, reason="Chromium is not installed."),
    pytest.mark.filterwarnings("ignore::jaxcop.JaxcopWarning"),
]
MEASURE = """<script>
const all = selector => [...document.querySelectorAll(selector)];
onload = () => document.title = JSON.stringify({
  width: innerWidth,
  right: Math.max(...all("body *").map(x => x.getBoundingClientRect().right)),
  clipped: all("td, th, p").filter(x => x.scrollWidth > x.clientWidth + 1).length,
  pictures: all("img").map(x => x.naturalWidth),
})</script>"""


@pytest.fixture(scope="module", params=["pair", "table"])
def page(request):
    names = [f"a_rather_long_name_for_the_gauge_number_{k}" for k in range(3)]
    rows = (
        normal_pairs(0.5, 300) if request.param == "pair" else draw(jaxcop.Frank(4.0, dim=3), 300)
    )
    frame = pd.DataFrame(np.exp(rows), pd.date_range("2020", periods=300), names[: rows.shape[1]])
    families = ["student", "amh", "bb1"] if request.param == "pair" else ["frank", "amh"]
    return jaxcop.analyze(frame, families, replicates=20).to_html()


# A4 paper, less its margins, is about 700 pixels wide.
@pytest.mark.parametrize(("width", "medium"), [(800, "screen"), (1100, "screen"), (700, "print")])
def test_nothing_is_cut_off(page, width, medium, tmp_path):
    file = tmp_path / "page.html"
    file.write_text(page.replace(f"@media {medium}", "@media all") + MEASURE, encoding="utf-8")
    flags = ["--headless", "--no-sandbox", "--disable-background-networking", "--dump-dom"]
    flags += [f"--window-size={width},900", f"--user-data-dir={tmp_path / 'profile'}"]
    done = subprocess.run(
        [BROWSER, *flags, file.as_uri()], capture_output=True, text=True, check=True
    )
    found = json.loads(re.search("<title>(.*)</title>", done.stdout)[1])
    assert found["right"] <= found["width"] == width
    assert not found["clipped"]
    assert len(found["pictures"]) >= 3
    assert all(found["pictures"])
