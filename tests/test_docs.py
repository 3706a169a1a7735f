import re
import shlex
import tomllib

import pytest

import patrank
from flows.cli.arguments import parser
from schemas.manual import pages
from schemas.settings_validation import validate_settings
from tests.support import CATALOGUE, ROOT, WEEK

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(path, language):
    return re.findall(rf"```{language}\n(.*?)```", path.read_text(encoding="utf-8"), re.S)


def test_the_generated_pages_are_current():
    for name, text in pages().items():
        assert (ROOT / "docs" / name).read_text(encoding="utf-8") == text, "run `make docs`"


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_links_settings_and_commands_are_real(page):
    for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists()
    for block in blocks(page, "toml"):
        validate_settings(tomllib.loads(block))
    for line in "".join(blocks(page, "sh")).splitlines():
        if line.startswith("patrank "):
            parser().parse_args(shlex.split(re.split(" && | >> ", line)[0], comments=True)[1:])


@pytest.mark.filterwarnings("ignore:.*yearly figures")
def test_the_python_example(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "pumps.csv").write_bytes(CATALOGUE.read_bytes())
    for folder in (tmp_path, tmp_path / "valves" / "data_lake" / "drops"):
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "north.csv").write_bytes(WEEK.read_bytes())
    names = {}
    exec("".join(blocks(ROOT / "docs" / "python.md", "python")), names)
    assert names["best"]["pat_id"] == "m06"
    assert names["steps"]["shaft_kwh"].sum() == pytest.approx(549.99416)  # the reference week
    assert names["grown"]["available_kwh"][0] == pytest.approx(1.2 * 1327.2133)
    lowered = [names[name]["available_kwh"][0] for name in ("by_drop", "by_heads")]
    assert lowered[0] == pytest.approx(lowered[1])
    assert lowered[0] < 1327
    assert names["answers"]["site_id"].to_list() == ["north"]
    for name in patrank.__all__:
        assert f"`{name}" in (ROOT / "docs" / "python.md").read_text(encoding="utf-8")
