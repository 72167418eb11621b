import re
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import ppdispatch as ppd
from ppdispatch.elements.columns import COLUMNS

ROOT = Path(__file__).parent.parent
PAGES = {path.name: path for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]}


def blocks(page):
    return re.findall(r"^```python\n(.*?)^```", PAGES[page].read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.filterwarnings("ignore::ppdispatch.DispatchWarning")
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)])
def test_the_manuals_code_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    names = {}
    for block in blocks(page):
        exec(compile(block, page, "exec"), names)
    plt.close("all")
    assert len(names) > 2


def test_every_column_and_public_name_is_in_the_manual():
    columns = PAGES["columns.md"].read_text(encoding="utf-8")
    manual = "".join(path.read_text(encoding="utf-8") for path in PAGES.values())
    assert not [column for column in COLUMNS if f"`{column}`" not in columns]
    assert not [name for name in (*ppd.__all__, *ppd.networks.__all__) if name not in manual]


def test_links_lead_to_files():
    links = [(p, link) for p in PAGES.values() for link in re.findall(r"\]\((?!http|#)([^)#]+)", p.read_text("utf-8"))]
    assert not [(page.name, link) for page, link in links if not (page.parent / link).exists()]
