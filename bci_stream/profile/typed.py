"""TOML as people type and paste it. What has one possible meaning is read; the rest is an error."""

import copy
import re
import unicodedata
from collections.abc import Mapping
from typing import Any, Final, TypeVar

from pydantic import BaseModel, ValidationError

_STRING: Final = r""""(?:[^"\\\n]|\\.)*"|'[^'\n]*'"""
_REPAIRS: Final = (
    (r"(?m)^[ \t]*```\w*[ \t]*$", ""),  # the fence of a web page's example
    (r'(?m)^([\w. \t-]+=[ \t]*)"(?![^"\n]*\\\\)([^"\'\n]*\\[^"\'\nbtnfr][^"\'\n]*)"', r"\1'\2'"),  # a Windows path
    (r"(?m)^([\w. \t-]+=[ \t]*[+-]?(?:0|\d+(?=,(?!\d{3}\b)))),(\d+[ \t]*(?:#.*)?)$", r"\1.\2"),  # but not 1,000
)
Model = TypeVar("Model", bound=BaseModel)


def validate_typed(model: type[Model], document: Mapping[str, Any]) -> Model:
    """Where a setting has a few choices, "Screening" is "screening". Raises pydantic's ValidationError."""
    try:
        return model.model_validate(document)
    except ValidationError as error:
        mended = copy.deepcopy(dict(document))
        for item in error.errors():
            if item["type"] == "literal_error" and isinstance(item["input"], str):
                typed = unicodedata.normalize("NFKC", item["input"]).strip(" .").casefold()
                for text, number in re.findall(r"'([^']*)'|(\d+)", item["ctx"]["expected"]):
                    if typed == (text or number).casefold():
                        _put(mended, item["loc"], text or int(number))
        return model.model_validate(mended)


def repaired(text: str) -> str:
    """For text that is not valid TOML as it stands."""

    def plain(match: re.Match[str]) -> str:
        return match[1] or match[2] or ("true" if match[3] else "false" if match[4] else " ")

    curly = str.maketrans("“”„‘’", '"""\'\'')
    # Inside straight quotes and comments, all stays as it is.
    text = re.sub(rf"({_STRING}|#.*)|[“”„‘’]", lambda match: match[1] or match[0].translate(curly), text)
    text = re.sub(rf"({_STRING})|(#.*)|\b(True|TRUE)\b|\b(False|FALSE)\b|[\u00a0\u3000]", plain, text)
    for pattern, replacement in _REPAIRS:
        text = re.sub(pattern, replacement, text)
    return text


def _put(table: Any, location: tuple[int | str, ...], value: object) -> None:
    """pydantic's location may go on past the value, to the member of a union that failed."""
    for key in location:
        if not (key in table if isinstance(table, dict) else isinstance(key, int)):
            continue
        if isinstance(table[key], str):
            table[key] = value
            return
        if isinstance(table[key], tuple):
            table[key] = list(table[key])
        table = table[key]
        if not isinstance(table, dict | list):
            return
