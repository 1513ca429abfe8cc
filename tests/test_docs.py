"""The manual's commands, snippets and links."""

import re
import shlex
import subprocess
import sys

import pytest
import typer.main

from bci_stream import load_profile
from bci_stream.cli import build_app
from bci_stream.profile.toml import parse_overrides
from tests.files.makers import invoke
from tests.support import ROOT
from tools.write_settings_table import PATH, updated_page

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
# These wait for a stream or an operator, or need what such a command made. test_journey.py and tests/service run them.
LIVE = re.compile(r"^(run|node|simulate|play|listen)\b|^demo(?!.*--speed max)|recordings/")


def blocks(page, *languages):
    found = re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)
    return [text for language, text in found if language in languages]


def commands(page, *languages):
    text = "".join(blocks(page, *languages)).replace("\\\n", " ")
    return re.findall(r"(?:^|&& \.venv/bin/)bci-stream ([a-z].*)", text, re.M)


def offline_commands(page):
    return [command for command in commands(page, "sh") if not LIVE.search(command)]


@pytest.fixture
def folder(data, tmp_path):
    """With the files that the manual's examples name."""
    for path in [*data.glob("eegmmidb/*.edf"), *data.glob("bci2000/*"), *data.glob("electrodes/*")]:
        (tmp_path / path.name).symlink_to(path)
    return tmp_path


def record_session(folder, page):
    if "session.xdf" in page.read_text(encoding="utf-8"):
        invoke("demo", "--speed", "max", "--trials", 4, "--record", folder)
        next(folder.glob("*.xdf")).rename(folder / "session.xdf")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_commands_parse(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]
    for text in commands(page, "sh", "text"):
        command, words = typer.main.get_command(build_app()), shlex.split(text, comments=True)
        while hasattr(command, "commands"):
            command = command.commands[words.pop(0)]
        parsed = command.make_context("bci-stream", words).params
        assert load_profile("free", parse_overrides(parsed.get("overrides") or ()))


@pytest.mark.parametrize("page", list(filter(offline_commands, PAGES)), ids=lambda page: page.name)
def test_commands_run(page, folder, monkeypatch):
    monkeypatch.chdir(folder)
    record_session(folder, page)
    for text in offline_commands(page):
        words = shlex.split(text, comments=True)
        invoke(*(name for word in words for name in (sorted(folder.glob(word)) if "*" in word else [word])))


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name)
def test_python_snippets_run(page, folder, lab):
    record_session(folder, page)
    script = "\n".join(blocks(page, "python"))
    if "5556" in script:
        lab.amplifier()
        subscriber = lab.subscriber()
        lab.run("--no-record")
        subscriber.next_valid()
    script = script.replace("Client()", 'Client("tcp://127.0.0.1:5556")').replace("tcp://127.0.0.1:5556", lab.address)
    result = subprocess.run([sys.executable, "-c", script], cwd=folder, capture_output=True, text=True, check=False)
    assert result.returncode == 0 and result.stdout, result.stderr


def test_profiles_load(tmp_path):
    texts = [text for page in PAGES for text in blocks(page, "toml")]
    assert texts
    for text in texts:
        (tmp_path / "example.toml").write_text(text, encoding="utf-8")
        assert load_profile(tmp_path / "example.toml")


def test_the_table_of_settings_is_current():
    assert PATH.read_text(encoding="utf-8") == updated_page(), "run tools/write_settings_table.py"


def test_ci_runs_the_test_command_of_the_readme():
    (line,) = [line for text in blocks(PAGES[0], "sh") for line in text.splitlines() if "pytest" in line]
    assert line.rpartition("&& ")[2] in (ROOT / ".ci/run").read_text(encoding="utf-8").splitlines()
