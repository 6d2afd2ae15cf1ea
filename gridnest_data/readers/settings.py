"""How a user names a table, a time series or a charging log. A bare path is enough for each."""

import os
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    SerializerFunctionWrapHandler,
    field_validator,
    model_serializer,
    model_validator,
)

from gridnest_data.clock import standard_offset
from gridnest_data.section import Section


def _name(value: Any) -> Any:
    """YAML turns the column `7` and the sheet `2020` into numbers."""
    return str(value) if type(value) is int else value


def _names(value: Any) -> Any:
    return (value,) if isinstance(value, str | int) else value


def _cells(value: Any) -> Any:
    """YAML turns some cells into numbers and truth values."""
    values = value if isinstance(value, list | tuple) else (value,)
    return tuple(str(one) if isinstance(one, int | float) else one for one in values)


Name = Annotated[str, BeforeValidator(_name)]
Names = Annotated[tuple[Name, ...], BeforeValidator(_names), Field(min_length=1)]
DateAndTime = Annotated[Names, Field(max_length=2)]  # one column, or one for each
Cells = Annotated[tuple[str, ...], BeforeValidator(_cells), Field(min_length=1)]
DateOrder = Literal["dmy", "mdy", "ymd"]


class TableFile(Section):
    """A CSV or Excel file. The other keys are needed only where the file leaves a doubt."""

    file: str = Field(min_length=1)
    sheet: Name | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    date_order: DateOrder | None = None
    timezone: str | None = None  # of times without a UTC offset, and of the time of day
    where: dict[Name, Cells] | None = None  # keeps the rows with these values in these columns

    def __hash__(self) -> int:
        return hash(self.file)

    @property
    def is_scaled(self) -> bool:
        """Whether the user gave `scale`. Even 1 takes the place of the file's unit."""
        return "scale" in self.model_fields_set

    @model_serializer(mode="wrap")
    def _as_given(self, dump: SerializerFunctionWrapHandler) -> Any:
        """Saved settings must not gain a `scale`."""
        return {key: value for key, value in dump(self).items() if key != "scale" or self.is_scaled}

    @model_validator(mode="before")
    @classmethod
    def _from_bare_path(cls, value: Any) -> Any:
        return {"file": os.fspath(value)} if isinstance(value, str | os.PathLike) else value

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str | None) -> str | None:
        try:
            if name is not None:
                standard_offset(name)
        except (KeyError, ValueError, OSError):
            raise ValueError("is not a time zone such as Europe/Oslo, UTC or UTC+01:00") from None
        return name

    @classmethod
    def of(cls, given: Self | str | Path) -> Self:
        return cls.model_validate(given)

    def under(self, folder: str | Path) -> Self:
        """The same settings, with a relative path taken to start at `folder`."""
        path = Path(folder) / os.path.expanduser(self.file)  # noqa: PTH111 (Path's can raise)
        return self.model_copy(update={"file": str(path)})


class SeriesFile(TableFile):
    """A time series in a CSV, Excel or netCDF file."""

    column: Names | None = None  # by default, every column of numbers
    time: Names | None = None  # the column or columns that give the time
    variable: Name | None = None  # netCDF only
    normalize: Literal["peak", "mean"] | None = None  # divides each column, over the whole file
    scale: float = 1.0  # multiplies, after `normalize`
    stamps: Literal["start", "end"] | None = None  # which end of its interval a time marks
    step_minutes: float | None = Field(default=None, ge=1 / 60, le=1e6)  # how long a row lasts
    fill_gap_minutes: float = Field(default=0.0, ge=0)  # gaps up to this long are interpolated


class LogFile(TableFile):
    """A charging log with one session a row. Columns with usual names need no mapping."""

    arrival: DateAndTime | None = None
    departure: DateAndTime | None = None
    energy: Name | None = None
    power: Name | None = None  # the charger's rating
    scale: float = Field(default=1.0, gt=0)  # turns `energy` into kWh
    max_stay_hours: float = Field(default=720.0, gt=0, le=8784)
