import re
import runpy
import tomllib


def test_the_settings_reference_is_current(root):
    reference = runpy.run_path(str(root / "docs" / "build_settings.py"))["Reference"]()
    stored = (root / "docs" / "settings.md").read_text(encoding="utf-8")
    assert stored == reference.text(), "run: python docs/build_settings.py"


def test_each_default_is_written_as_toml(root):
    text = (root / "docs" / "settings.md").read_text(encoding="utf-8")
    defaults = re.findall(r"^\| `\w+` \| [^|]+ \| `(.+?)` \|", text, re.MULTILINE)
    assert len([tomllib.loads(f"value = {each}") for each in defaults]) > 100


def test_links_lead_to_files(root):
    pages = [root / "README.md", *root.glob("docs/*.md"), *root.glob("[dr]*/*/README.md")]
    broken = [
        (page.name, target)
        for page in pages
        for target in re.findall(r"\]\(([\w./-]+\.\w+)[#)]", page.read_text(encoding="utf-8"))
        if not (page.parent / target).exists()
    ]
    assert not broken


def test_every_family_model_term_and_export_is_documented(root):
    from cpue.engine.families import FAMILIES
    from cpue.indices.export import FORMATS
    from cpue.models import terms  # noqa: F401  (fills TERMS)
    from cpue.models.formula import TERMS
    from cpue.models.registry import MODELS

    text = "".join(page.read_text(encoding="utf-8") for page in root.glob("docs/*.md"))
    calls = [kind.functions[0] for kind in TERMS.values() if kind.functions]
    assert not [name for name in (*FAMILIES, *MODELS, *FORMATS) if f"`{name}`" not in text]
    assert not [call for call in calls if call.isalnum() and f"`{call}(" not in text]


def test_the_citation_has_the_version(root):
    import cpue

    assert f"\nversion: {cpue.__version__}\n" in (root / "CITATION.cff").read_text(encoding="utf-8")


def test_the_api_reference_has_every_public_name(root):
    import cpue

    listed = re.findall(r":: cpue\.(\w+)", (root / "docs" / "api.md").read_text(encoding="utf-8"))
    assert {*listed, "__version__"} == set(cpue.__all__)
