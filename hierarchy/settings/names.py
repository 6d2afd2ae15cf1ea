"""The names that a topology gives to things, and the buses that it puts them at."""

import unicodedata
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator

from gridnest_data.readers.settings import Name


def _label(name: str) -> str:
    has_control = any(unicodedata.category(letter) in ("Cc", "Cs") for letter in name)
    if not name.strip() or "/" in name or has_control or len(name) > 100:
        raise ValueError("must be 1 to 100 printable characters, without '/'")
    return name


def _bus(value: Any) -> Any:
    if type(value) is int or (type(value) is float and value.is_integer()):
        return str(int(value))
    if not isinstance(value, str):
        raise ValueError("must be the id of one bus, such as 7 or '7.1'")
    return value


Bus = Annotated[str, BeforeValidator(_bus)]
Label = Annotated[Name, AfterValidator(_label)]
