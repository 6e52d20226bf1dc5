"""The manual's examples run, its links lead somewhere, and what it says of the code is current."""

import re
import shutil
import subprocess
import sys
import tomllib

import pytest
import typer
import yaml

import demosaic
from demosaic.batch.convert.options import ConvertOptions
from demosaic.batch.sweep.options import SweepOptions
from demosaic.cli.app import app
from demosaic.samples import write_samples
from jobs.manual_examples import DOCS, ROOT, blocks, run_examples

README = ROOT / "README.md"
REFERENCE = sorted(DOCS.glob("*.md"))
PAGES = [README, ROOT / "CONTRIBUTING.md", *REFERENCE, *sorted(DOCS.glob("guides/*.md"))]


def each_of(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


def first_cells(page):
    """The names in backticks in the first column of its tables."""
    return set(re.findall(r"`([^`]+)`", " ".join(re.findall(r"(?m)^\|([^|]*)", page.read_text()))))


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    folder = tmp_path_factory.mktemp("samples")
    list(write_samples(str(folder), [], slide_side=512))
    return folder


@each_of([page for page in REFERENCE if blocks(page, "sh") or blocks(page, "python")])
def test_examples_run(page, samples, tmp_path):
    run_examples(page, shutil.copytree(samples, tmp_path / "here"))


@each_of(PAGES)
def test_commands_that_cannot_run_here_use_real_flags(page):
    commands = typer.main.get_command(app).commands
    for name, rest in re.findall(r"(?m)^\$ demosaic (\w+)(.*)", page.read_text().replace("\\\n", "")):
        known = {flag for one in commands[name].params for flag in one.opts + one.secondary_opts}
        assert set(re.findall(r"(?<= )--?[a-z][\w-]*", rest)) <= known


@each_of(PAGES)
def test_links_lead_somewhere(page):
    """As GitHub shows the pages. `make docs` checks them as the site does."""
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", path.read_text())
            assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]


@each_of(PAGES)
def test_the_source_files_that_it_names_exist(page):
    present = [
        path.as_posix() for top in ("demosaic", "jobs", "tests") for path in (ROOT / top).rglob("*.py")
    ]
    named = re.findall(r"[` ]((?:\w+/)+\w+\.py)\b", page.read_text())
    assert [name for name in named if not any(path.endswith(f"/{name}") for path in present)] == []


def test_the_generated_parts_are_current():
    command = [sys.executable, ROOT / "jobs/manual_pages.py", "--check"]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr


def test_every_key_method_extra_and_folder_is_documented():
    keywords = set(re.findall(r"`(\w+)`", (DOCS / "api.md").read_text()))
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]
    folders = {f"{path.parent.name}/" for path in ROOT.glob("demosaic/*/__init__.py")}
    assert {*ConvertOptions.model_fields, *SweepOptions.model_fields} - keywords == set()
    assert set(demosaic.list_methods()) - first_cells(DOCS / "methods.md") == set()
    assert set(extras) - first_cells(DOCS / "install.md") == set()
    assert folders - first_cells(DOCS / "architecture.md") == set()


def test_the_readme_leads_to_every_page():
    linked = {ROOT / target for target in re.findall(r"\]\(([^)#]+)", README.read_text())}
    assert set(PAGES) - linked == {README}


@pytest.mark.parametrize("preset", ["fast", "balanced", "best"])
def test_the_readmes_scores_are_those_of_each_presets_method(preset):
    name = demosaic.get_method(preset).name
    row = rf"(?m)^\| `{name}` \|[^|]*\| \d+ \| ([\d.]+) \| ([\d.]+) \|"
    kodak, mcmaster = re.search(row, (DOCS / "methods.md").read_text()).groups()
    assert f"| `{preset}` | `{name}` | {kodak} dB | {mcmaster} dB |" in README.read_text()


def test_the_citation_is_of_this_version():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == demosaic.__version__
