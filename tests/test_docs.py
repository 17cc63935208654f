import re
from pathlib import Path

import pytest

from tools import point_reference, site_reference

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), ROOT / "certs/README.md"]


@pytest.mark.parametrize("tool", [point_reference, site_reference])
def test_a_generated_page_is_current(tool):
    assert tool.PAGE.read_text(encoding="utf-8") == tool.page(), "run: make docs"


def test_the_readme_lists_every_page_and_every_link_leads_somewhere():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:-1] if f"(docs/{page.name})" not in readme] == []
    for page in PAGES:
        for target, anchor in re.findall(
            r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")
        ):
            linked = page.parent / target if target else page
            assert linked.exists(), f"{page.name}: {target}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", linked.read_text(encoding="utf-8"), re.MULTILINE)
                anchors = [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]
                assert anchor in anchors, f"{page.name}: {target}#{anchor}"
