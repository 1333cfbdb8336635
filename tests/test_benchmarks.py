"""`python -m benchmarks`, on a manual of two pages."""

import pytest

from benchmarks.__main__ import main

ECHO = """import pathlib, sys
with pathlib.Path("docs/b.md").open("a") as page:
    page.write("meanwhile")
print(*sys.argv[1:])
sys.exit("fails" in sys.argv)
"""


def block(arguments, content="old"):
    return f"<!-- benchmarks.echo {arguments} -->\n\n{content}\n\n<!-- end -->\n"


@pytest.fixture
def root(tmp_path):
    files = {
        "benchmarks/__init__.py": "",
        "benchmarks/echo.py": ECHO,
        "docs/a.md": block("first") + block("SCANS/x"),
        "docs/b.md": block("fails") + block("last"),
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    return tmp_path


def test_a_page_is_renewed_alone_and_a_block_without_its_scans_is_kept(root):
    main(root, ["docs/a.md"])
    assert (root / "docs/a.md").read_text() == block("first", "first") + block("SCANS/x")
    assert (root / "docs/b.md").read_text() == block("fails") + block("last") + "meanwhile"


def test_a_failure_loses_neither_the_other_blocks_nor_what_was_written_meanwhile(root):
    with pytest.raises(SystemExit, match="echo fails"):
        main(root, ["echo", "--scans", str(root)])
    assert (root / "docs/a.md").read_text() == block("first", "first") + block("SCANS/x", f"{root.resolve()}/x")
    assert (root / "docs/b.md").read_text() == block("fails") + block("last", "last") + "meanwhile" * 4


def test_an_unknown_name_is_refused(root, capsys):
    with pytest.raises(SystemExit):
        main(root, ["ecco"])
    assert "ecco" in capsys.readouterr().err
