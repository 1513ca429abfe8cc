"""Settings as people type and paste them."""

import pytest

from bci_stream import BciStreamError, load_profile
from bci_stream.profile.toml import read_toml

CLEAN = """version = 1
[input]
labels = 'caps\\new.loc'  # the “new” cap
unit = "uV"
highpass_hz = 0.25
[control]
log = true
[task]
kind = "screening"
targets = ["left", "right"]
"""
FORMS = {
    "a fence": f"```toml\n{CLEAN}```\n",
    "curly quotes": CLEAN.replace('"left"', "“left”").replace('"right"', "„right“").replace('"uV"', "‘uV’"),
    "a decimal comma": CLEAN.replace("0.25", "0,250"),
    "Python's True": CLEAN.replace("true", "True"),
    "no-break spaces": CLEAN.replace(" = ", "\u00a0=\u00a0"),
    "other letter case": CLEAN.replace("screening", "SCREENING.").replace('"uV"', '"uv"'),
    "a number as text": CLEAN.replace("= 1", '= "1"'),
}


def saved(tmp_path, text):
    (tmp_path / "a.toml").write_text(text, encoding="utf-8")
    return tmp_path / "a.toml"


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_profile(tmp_path, form):
    assert load_profile(saved(tmp_path, FORMS[form])) == load_profile(saved(tmp_path, CLEAN))


def test_a_windows_path_in_double_quotes_keeps_its_backslashes(tmp_path):
    text = 'a = "C:\\data\\new.loc"\nb = "C:\\\\data"\nc = "True, “so”\\n"'
    assert read_toml(saved(tmp_path, text)) == {"a": r"C:\data\new.loc", "b": r"C:\data", "c": "True, “so”\n"}


def test_a_comma_that_may_mark_thousands_is_refused(tmp_path):
    with pytest.raises(BciStreamError, match=r"line 2.*decimal point"):
        read_toml(saved(tmp_path, "a = 1,5\nb = 2,000"))
