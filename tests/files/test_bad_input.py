"""Whatever the bytes, a reader gives samples or our own error, and never allocates what a header claims."""

import contextlib
import struct
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bci_stream.errors import BciStreamError
from bci_stream.files import xdf_chunks
from bci_stream.files.bci2000.importing import import_parameters, read_parameters
from bci_stream.files.reading import open_file
from bci_stream.storage.tables import read_table
from tests.files import makers

SAMPLES = makers.noise(100).round()
STAMPS = 10 + np.arange(100) / 200
PARAMETERS = b"""Source int SamplingRate= 256Hz
Source int SampleBlockSize= 8
Source list ChannelNames= 3 C3 Cz C4
Source list TransmitChList= 3 1 2 3
Filtering int SpatialFilterType= 2
Filtering matrix SpatialFilter= 2 { in out weight } C3 1 1 Cz 1 -1/4
Filtering matrix Classifier= 1 4 1 12Hz 2 -1
Filtering float BinWidth= 3Hz
Filtering int WindowLength= 16
Filtering floatlist NormalizerOffsets= 2 0 1.5
Filtering intlist Adaptation= 2 0 2
Filtering matrix BufferConditions= 1 2 0 (Feedback)&&(TargetCode==1)
Application matrix Targets= 2 6 96 25 50 8 50 8 96 75 50 8 50 8
Application float FeedbackDuration= 2s
"""
ODD = [b"", b"0", b"-1", b"1e999", b"1e-320", b"9" * 20, b"nan", b"inf", b"\0", b"\xff" * 4, b"\n", b'"', b",", b";"]
ODD += [b" ", b"%", b"{", b"=", b":", "²".encode(), "٣".encode()]
EDITS = st.lists(
    st.tuples(st.floats(0, 1), st.integers(0, 8), st.booleans(), st.sampled_from(ODD) | st.binary(max_size=4)),
    min_size=1,
    max_size=3,
)


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    """A valid file of each kind, and the length of the part that describes the rest."""
    folder = tmp_path_factory.mktemp("originals")
    makers.write_edf(folder / "a.edf", SAMPLES, annotations=[(0.5, 0.1, "x")])
    makers.write_brainvision(folder / "a.vhdr", SAMPLES, markers=["Stimulus,S  1,11,1,0", "New Segment,,50,1,0"])
    rows = "".join(f"{n / 200},0,{n % 5}.5,{'769,0.02,0.1' if n == 3 else ',,'}\n" for n in range(8))
    streams = makers.xdf_stream(2, "m", ["x"], [10.1]), makers.xdf_stream(1, "amp", SAMPLES[:8], STAMPS[:8])
    for name, content in {
        "a.gdf": makers.gdf_bytes(SAMPLES[:4], [(2, 769)]),
        "a.dat": makers.dat_bytes(SAMPLES[:8], [("TargetCode", 5, np.arange(8) // 4)]),
        "a.xdf": makers.xdf_bytes(*streams),
        "a.csv": ("Time:200Hz,Epoch,C3,Event Id,Event Date,Event Duration\n" + rows).encode(),
        "b.csv": b"time;C3;C4\n0;1,5;2\n0,005;2,5;3\n0,01;3,5;4\n0,015;1;2\n",
        "a.txt": b"%OpenBCI\n%Sample Rate = 250 Hz\n" + b"".join(b"%d, 1.5, 2, 3, 4, 0, 0, 1\n" % n for n in range(4)),
        "a.prm": PARAMETERS,
    }.items():
        (folder / name).write_bytes(content)
    return {path.name: (path, path.read_bytes()) for path in folder.iterdir()}


def use(path):
    if path.suffix == ".prm":
        return import_parameters(read_parameters([path]), path.with_name("matrix.csv"))
    if path.suffix == ".csv":
        read_table(path)
    file = open_file(path)
    assert sum(len(block.samples) for block in file.blocks()) == file.sample_count
    assert all(0 <= marker.sample <= file.sample_count for marker in file.markers)
    return file


@contextlib.contextmanager
def replaced(original, content):
    path, before = original
    path.write_bytes(content)
    try:
        yield path
    finally:
        path.write_bytes(before)


@pytest.mark.parametrize(
    "name", ["a.edf", "a.gdf", "a.vhdr", "a.vmrk", "a.dat", "a.xdf", "a.csv", "b.csv", "a.txt", "a.prm"]
)
def test_only_our_own_error_comes_out(originals, name):
    assert use(originals[name][0])

    @settings(max_examples=2 * settings().max_examples)
    @given(EDITS, st.none() | st.floats(0, 1))
    def damage(edits, cut):
        content = bytearray(originals[name][1])
        for place, length, keeps_size, new in edits:
            start = int(place * len(content))
            content[start : start + (len(new) if keeps_size else length)] = new
        kept = content[: None if cut is None else int(cut**0.2 * len(content))]
        with replaced(originals[name], kept) as path, contextlib.suppress(BciStreamError):
            use(path)

    damage()


def at(content, start, new):
    return content[:start] + new + content[start + len(new) :]


def huge_chunk(content):
    chunk = xdf_chunks.numbers_chunk(1, SAMPLES[:8].astype("f4"), STAMPS[:8])
    return content.replace(chunk, at(chunk, 8, struct.pack("<BI", 4, 2**31)))


@pytest.mark.parametrize(
    ("name", "change", "cause"),
    [
        ("a.edf", lambda content: at(content, 252, b"9999"), "9999 channels.*limit of 4096"),
        ("a.edf", lambda content: at(content, 256 + 4 * 216, b"99999999"), "past the limit"),
        ("a.edf", lambda content: at(content, 244, b"1e-9    "), "sampling rate"),
        ("a.gdf", lambda content: at(content, 252, b"\xff\xff"), "65535 channels"),
        ("a.gdf", lambda content: at(content, 256 + 3 * 216, struct.pack("<3i", *[2**30] * 3)), "rate"),
        ("a.vhdr", lambda content: content.replace(b"Channels=3", b"Channels=2000000000"), "limit of 4096"),
        ("a.dat", lambda content: content.replace(b"SourceCh= 3", b"SourceCh= 2000000000"), "limit of 4096"),
        ("a.dat", lambda content: at(content, 11, b"99999999"), "header of 99999999 bytes, past the limit"),
        ("a.dat", lambda content: content.replace(b"Len= 1\r", b"Len= 2000000000\r"), "state vector"),
        ("a.dat", lambda content: content.replace(b"Gain= 3 1 1 1", b"Gain= 9999999"), "announces"),
        ("a.xdf", huge_chunk, "Left out 1 of its chunks"),
        ("a.xdf", lambda content: content.replace(b"count>3<", b"count>9<"), "no stream of samples"),
        ("a.prm", lambda content: content.replace(b"= 2 6", b"= 999999999 999999999"), "announces"),
        ("a.prm", lambda content: content + b"Source int SourceCh= 99999999", "limit is 4096"),
        ("b.csv", lambda content: b"1.5," * 5000, "limit of 4096"),
    ],
)
def test_a_claim_is_refused_without_being_allocated(originals, name, change, cause):
    use(originals[name][0])  # so that imports are not counted
    with replaced(originals[name], change(originals[name][1])) as path:
        tracemalloc.start()
        try:
            with pytest.raises(BciStreamError, match=cause):
                use(path)
            assert tracemalloc.get_traced_memory()[1] < 5e6
        finally:
            tracemalloc.stop()
