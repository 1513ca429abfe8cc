import re

import numpy as np
import pytest

from bci_stream.errors import BciStreamError
from tests.files.makers import events, noise, read

SAMPLES = noise(2500).round(3)
ROWS = [f"{index / 250:.3f},{a},{b},{c}" for index, (a, b, c) in enumerate(SAMPLES)]
CLEAN = "\n".join(["time,C3 (µV),Cz [µV],C4_µV", *ROWS, ""])
BODY = "\n".join(ROWS) + "\n"
FORMS = {
    "clean": CLEAN,
    "no last newline": CLEAN.rstrip(),
    "semicolons": CLEAN.replace(",", ";").replace(".", ","),
    "tabs": CLEAN.replace(",", "\t"),
    "quoted": "".join('"' + line.replace(",", '","') + '"\n' for line in CLEAN.splitlines()),
    "titles": "Subject 7,,,\nRecorded,2024-01-02,,\n\n" + CLEAN,
    "closing delimiters": CLEAN.replace("\n", ",\n"),
    "a row of units": "time,C3,Cz,C4\ns,µV,µV,µV\n" + BODY,
    "units in brackets": "time,C3,Cz,C4\n-,[µV],[µV],[µV]\n" + BODY,
    "no-break spaces": CLEAN.replace(" ", "\u00a0"),
    "NumPy's header": "# time C3_µV Cz_µV C4_µV\n" + BODY.replace(",", " "),
    "pandas' index": "".join(f"{n - 1 if n else ''},{line}\n" for n, line in enumerate(CLEAN.splitlines())),
    "R's row names": "".join(f'"{n}",' * (n > 0) + f"{line}\n" for n, line in enumerate(CLEAN.splitlines())),
    "missing times": CLEAN.replace("\n0.000,", "\nn/a,").replace("\n8.000,", "\n#DIV/0!,"),
    "full-width digits": "time,C3_µV,Cz_µV,C4_µV\n" + BODY.translate({code: code + 0xFEE0 for code in b"0123456789."}),
    "negatives in brackets": re.sub(r"-([\d.]+)", r"(\1)", CLEAN),
    "trailing minus": re.sub(r"-([\d.]+)", r"\1-", CLEAN),
    "a fence": f"```csv\n{CLEAN}```\n",
    "stray zeros": CLEAN.replace("time", "ti\0me") + "\0" * 100,
    "a footer": CLEAN + "\nEnd of export\n",
    "a cut last line": CLEAN + "10.000,1.5",
}


def read_csv(tmp_path, text, encoding="utf-8", **options):
    (tmp_path / "a.csv").write_bytes(text.encode(encoding))
    return read(tmp_path / "a.csv", **options)


@pytest.mark.parametrize(
    ("form", "encoding"), [*((form, "utf-8") for form in FORMS), ("tabs", "utf-16"), ("semicolons", "cp1252")]
)
def test_every_form_gives_the_clean_result(tmp_path, form, encoding):
    file, samples, _ = read_csv(tmp_path, FORMS[form], encoding)
    assert (file.info.rate_hz, file.info.labels, file.info.units) == (250, ("C3", "Cz", "C4"), ("µV",) * 3)
    np.testing.assert_array_equal(samples, SAMPLES)
    assert not file.gaps and bool(file.notes) == (form in ("a footer", "a cut last line"))


def test_numbers_in_the_headings_of_a_short_file_do_not_choose_the_delimiter(tmp_path):
    file = read_csv(tmp_path, "EEG 1\tEEG 2\n1.5\t2.5\n3.5\t4.5\n", rate_hz=200)[0]
    assert file.info.labels == ("EEG 1", "EEG 2")


def test_bare_numbers_need_a_rate_and_get_no_labels(tmp_path):
    text = "".join(row.partition(",")[2] + "\n" for row in ROWS)
    with pytest.raises(BciStreamError, match="--rate"):
        read_csv(tmp_path, text)
    file, samples, _ = read_csv(tmp_path, text, rate_hz=200)
    np.testing.assert_array_equal(samples, SAMPLES)
    assert file.info.labels == file.info.units == ("",) * 3
    assert read_csv(tmp_path, "# Sampling rate: 0.5 kHz\n" + text)[0].info.rate_hz == 500
    assert read_csv(tmp_path, "0,1,2\n" + text, rate_hz=200)[0].sample_count == len(SAMPLES)


@pytest.mark.parametrize(
    ("heading", "step", "rate_hz"), [("time", 1 / 256, 256), ("Timestamp", 4, 250), ("t (ms)", 1, 1000)]
)
def test_the_rate_comes_from_rounded_times(tmp_path, heading, step, rate_hz):
    file = read_csv(tmp_path, f"{heading},C3\n" + "".join(f"{n * step:.3f},{n % 7}\n" for n in range(2000)))[0]
    assert file.info.rate_hz == rate_hz and not file.gaps


def test_missing_rows_are_a_gap_and_missing_cells_are_nan(tmp_path):
    rows = [*ROWS[:100], "0.400,,n/a,1", "0.404,1,2,", *ROWS[102:1500], *ROWS[1510:]]
    file, samples, times = read_csv(tmp_path, "\n".join(["time,C3,Cz,C4", *rows]))
    assert file.gaps == (1500,) and times[1500] == pytest.approx(1510 / 250)
    assert np.argwhere(np.isnan(samples)).tolist() == [[100, 0], [100, 1], [101, 2]] and "3 empty" in file.notes[0]


def test_event_columns_become_markers(tmp_path):
    cells = {3: "left,0", 4: "left,0", 5: "right,0", 8: ",2.0"}
    text = "C3,C4,label,Marker\n" + "".join(f"1.5,2.5,{cells.get(row, ',0')}\n" for row in range(10))
    file = read_csv(tmp_path, text, rate_hz=200)[0]
    assert file.info.labels == ("C3", "C4") and events(file) == [(3, "left", 2), (5, "right", 0), (8, "2", 0)]


def test_a_quoted_cell_may_span_lines_and_a_stray_quote_swallows_none(tmp_path):
    cells = {2: '"two\nlines"', 4: '"open', 6: '"again'}
    text = "C3,label\n" + "".join(f"1.5,{cells.get(row, '')}\n" for row in range(30))
    file = read_csv(tmp_path, text, rate_hz=200)[0]
    assert file.sample_count == 30 and events(file) == [(2, "two lines", 0), (4, "open", 0), (6, "again", 0)]


def test_openvibe_events_share_a_cell(tmp_path):
    rows = [f"{n / 200},0,{n}," + ("769:770,0.05:0.06,0:0.1" if n == 10 else ",,") for n in range(100)]
    text = "\n".join(["Time:200Hz,Epoch,C3,Event Id,Event Date,Event Duration", *rows])
    assert events(read_csv(tmp_path, text)[0]) == [(10, "769", 0), (12, "770", 20)]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (CLEAN.replace(ROWS[2000], "8.000,1.5,oops,2"), "line 2002, column 3: found 'oops'"),
        (CLEAN.replace(ROWS[2000], "8.000,1.5,2"), "line 2002: found 3 cells"),
        (CLEAN.replace(ROWS[2000], "8.000,1,5,2,3"), "line 2002: found 5 cells"),
        (FORMS["semicolons"] + "10,000;1.5;2;3\n", "line 2502, column 2.*decimal mark"),
        (CLEAN.replace(ROWS[2000], "about 8,1,2,3"), "line 2002, column 1: found 'about 8'"),
        (CLEAN.replace(ROWS[2000], "8.000,1\0\0\0.5,2,3"), "line 2002, column 2"),
        (CLEAN + ",1,2,3\n" * 500, "no time for sample 2501"),
        (CLEAN.replace(".", ","), "4 headings and 8 values"),
        ("time,C3\n" + "".join(f"{n},1.5\n" for n in range(50)), "rises by 1 a row"),
        ("\n".join(",".join(map(str, channel)) for channel in SAMPLES.T), "channel in each row"),
    ],
    ids=range(10),
)
def test_doubt_is_an_error_that_names_the_place(tmp_path, text, cause):
    with pytest.raises(BciStreamError, match=cause):
        read_csv(tmp_path, text)
