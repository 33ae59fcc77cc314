import re
import runpy


def test_the_settings_reference_is_current(root):
    reference = runpy.run_path(str(root / "docs" / "build_settings.py"))["Reference"]()
    stored = (root / "docs" / "settings.md").read_text(encoding="utf-8")
    assert stored == reference.text(), "run: python docs/build_settings.py"


def test_links_lead_to_files(root):
    pages = [root / "README.md", *root.glob("docs/*.md"), *root.glob("[dr]*/*/README.md")]
    broken = [
        (page.name, target)
        for page in pages
        for target in re.findall(r"\]\(([\w./-]+\.\w+)[#)]", page.read_text(encoding="utf-8"))
        if not (page.parent / target).exists()
    ]
    assert not broken
