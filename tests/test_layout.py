import re
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def test_the_layout_page_names_every_module_and_no_other():
    sections = (ROOT / "docs" / "layout.md").read_text(encoding="utf-8").split("### ")[1:]
    names = (re.findall(r"`(.+?)`", section) for section in sections)
    named = {f"{folder}{module}.py" for folder, *modules in names for module in modules}
    files = (
        x for folder in ("alignment", "bayeswarp", "studies") for x in (ROOT / folder).rglob("*.py")
    )
    assert named == {x.relative_to(ROOT).as_posix() for x in files if x.name != "__init__.py"}
