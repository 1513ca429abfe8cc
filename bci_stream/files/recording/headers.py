"""The XML header of each stream in a recording."""

import re
from contextlib import suppress
from typing import Final
from xml.etree.ElementTree import Element, ParseError, SubElement, tostring

from defusedxml.ElementTree import fromstring

from bci_stream.files import xdf_chunks as xdf
from bci_stream.messages import SourceInfo

_CONTROL_CHARACTER: Final = re.compile(r"&#0*(?:[0-8]|1[124-9]|2\d|3[01]);")  # liblsl writes these, and XML has none


def stream_header(stream: int, info: SourceInfo, kind: str, sample_format: str, description: str = "") -> bytes:
    """What the source said of itself in `description` is kept, but for how its samples are stored."""
    with suppress(ParseError, ValueError, RecursionError):
        original = fromstring(_CONTROL_CHARACTER.sub("\ufffd", xdf.as_xml_text(description)))
        return _completed(original, stream, info, kind, sample_format)
    return _completed(Element("info"), stream, info, kind, sample_format)


def _completed(root: Element, stream: int, info: SourceInfo, kind: str, sample_format: str) -> bytes:
    fields = {
        "name": info.name,
        "type": kind,
        "channel_count": len(info.labels),
        "nominal_srate": info.rate_hz,
        "channel_format": sample_format,
    }
    for name, value in fields.items():
        _child(root, name).text = xdf.as_xml_text(str(value))
    listed = _child(_child(root, "desc"), "channels")
    if len(listed.findall("channel")) != len(info.labels):  # other programs would give its labels to the wrong channels
        listed[:] = [Element("channel") for _ in info.labels]
    for channel, *values in zip(listed.findall("channel"), info.labels, info.units, info.types, strict=True):
        for name, text in zip(("label", "unit", "type"), values, strict=True):
            if not (element := _child(channel, name)).text:
                element.text = xdf.as_xml_text(text)
    return xdf.xml_text_chunk(xdf.STREAM_HEADER, stream, tostring(root, "unicode", short_empty_elements=False))


def _child(parent: Element, name: str) -> Element:
    found = parent.find(name)
    return SubElement(parent, name) if found is None else found
