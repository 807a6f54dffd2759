"""The base of everything that a user specifies: immutable, and validated when built.

One class serves both as a table of the deal file and as its Python counterpart.
"""

import datetime as dt
from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self, get_args, get_origin

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    model_validator,
)
from pydantic_core import ErrorDetails

from swingdesk.base.errors import InputError, keyword, number, suggest

LARGEST = 1e15  # beyond this a float no longer holds whole units
_KEYS_LISTED = 8


def _plain_number(given: object) -> object:
    if isinstance(given, bool | np.bool_):
        raise ValueError(f"must be a number, not {str(given).lower()}.")
    if isinstance(given, int | float) and not abs(given) <= LARGEST:
        raise ValueError(f"is {given}. Give a finite number within ±{LARGEST:g}.")
    return given


def _up_to_one(given: float) -> float:
    if given > 1:
        raise ValueError(f"is {number(given)}. Give a fraction up to 1: 0.88 for 88%.")
    return given


def _plain_date(given: object) -> object:
    if isinstance(given, np.datetime64):
        return str(given)
    if isinstance(given, int | float) or (isinstance(given, str) and given.isdigit()):
        raise ValueError(f"is {given}. Write a date as 2027-01-31.")  # not seconds since 1970
    return given


Number = Annotated[float, BeforeValidator(_plain_number), Field(allow_inf_nan=False)]
NonNegative = Annotated[Number, Field(ge=0)]
Positive = Annotated[Number, Field(gt=0)]
Correlation = Annotated[Number, Field(ge=-1, le=1)]
Fraction = Annotated[Positive, AfterValidator(_up_to_one)]
Count = Annotated[int, BeforeValidator(_plain_number), Field(ge=0)]
Date = Annotated[
    dt.date, BeforeValidator(_plain_date), Field(ge=dt.date(1900, 1, 1), le=dt.date(2199, 12, 31))
]

if TYPE_CHECKING:
    from pydantic._internal._model_construction import ModelMetaclass
else:
    ModelMetaclass = type(BaseModel)


class _Explained(ModelMetaclass):
    # Not in __init__: pydantic would then call it for nested tables and lose their place.
    def __call__(cls, *args: Any, **keys: Any) -> Any:
        try:
            return super().__call__(*args, **keys)
        except ValidationError as error:
            raise explain(error, keys) from None


class Terms(BaseModel, metaclass=_Explained):
    """Frozen, typed fields. Bad values and unknown keys raise `InputError`."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", arbitrary_types_allowed=True, defer_build=True
    )

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        if isinstance(given, Mapping):
            for key in given:
                if key not in cls.model_fields:
                    raise ValueError(f"unknown key '{key}'. {cls._remedy_for(str(key))}")
            known = cls.model_fields
            return {key: _respelt(item, known[key].annotation) for key, item in given.items()}
        if isinstance(given, int | float | str) and len(cls.model_fields) <= _KEYS_LISTED:
            raise ValueError(
                f"is {given!r}, but must be a table, written {{ key = value }}. Its keys are "
                f"{', '.join(cls.model_fields)}."
            )
        return given

    @classmethod
    def _remedy_for(cls, key: str) -> str:
        for name, field in cls.model_fields.items():
            if any(key in table.model_fields for table in _tables_in(field.annotation)):
                return f"It belongs under '{name}'."
        return suggest(key, cls.model_fields)

    def __eq__(self, other: object) -> bool:
        """By their fields alone. Pydantic's own test fails on a series."""
        return type(other) is type(self) and all(
            _same(getattr(self, name), getattr(other, name)) for name in type(self).model_fields
        )

    def replace(self, **changes: Any) -> Self:
        """A validated copy with some fields changed."""
        kept = {name: getattr(self, name) for name in self.model_fields_set}
        return type(self)(**(kept | changes))


def _same(one: Any, other: Any) -> bool:
    if hasattr(one, "equals"):  # pandas
        return bool(one.equals(other))
    if type(one) is not type(other) and hasattr(other, "shape"):
        return False
    if is_dataclass(one) and type(one) is type(other):
        return all(_same(getattr(one, f.name), getattr(other, f.name)) for f in fields(one))
    if isinstance(one, dict) and isinstance(other, dict):
        return one.keys() == other.keys() and all(_same(one[key], other[key]) for key in one)
    if isinstance(one, list | tuple) and isinstance(other, list | tuple):
        return len(one) == len(other) and all(map(_same, one, other))
    if isinstance(one, np.ndarray):
        return bool(np.array_equal(one, other, equal_nan=one.dtype.kind == "f"))
    return bool(one == other)


def _tables_in(annotation: object) -> Iterator[type[Terms]]:
    if isinstance(annotation, type) and issubclass(annotation, Terms):
        yield annotation
    for part in get_args(annotation):
        yield from _tables_in(part)


def _keywords_in(annotation: object) -> Iterator[str]:
    for part in get_args(annotation):
        if get_origin(annotation) is Literal and isinstance(part, str):
            yield part
        else:
            yield from _keywords_in(part)


def _respelt(given: Any, annotation: object) -> Any:
    """The value of a field, with its keywords in the letter case that the field's type has."""
    if isinstance(given, str):
        return keyword(given, _keywords_in(annotation))
    if type(given) in (list, tuple) and any(_keywords_in(annotation)):
        return type(given)(_respelt(item, annotation) for item in given)
    if isinstance(given, Mapping) and isinstance(given.get("kind"), str):
        # The kind chooses the table, so it is needed before that table is validated.
        kinds = (table.model_fields.get("kind") for table in _tables_in(annotation))
        known = [word for kind in kinds if kind for word in _keywords_in(kind.annotation)]
        return {**given, "kind": keyword(given["kind"], known)}
    return given


def explain(error: ValidationError, given: object) -> InputError:
    """Pydantic's findings about `given`, one line each, in the words of the deal file."""
    lines = []
    for finding in error.errors():
        place = _place(finding, given)
        lines.append(f"{place}: {_cause(finding)}" if place else _cause(finding))
    return InputError("\n".join(dict.fromkeys(lines)))


def _place(finding: ErrorDetails, given: Any) -> str:
    """The dotted key, without the labels that pydantic adds for the branches of a union."""
    place = ""
    for depth, part in enumerate(finding["loc"], start=1):
        if isinstance(part, int) and isinstance(given, list | tuple) and part < len(given):
            place, given = f"{place}[{part + 1}]", given[part]
        elif isinstance(given, Mapping) and part in given:
            place, given = f"{place}.{part}", given[part]
        elif finding["type"] == "missing" and depth == len(finding["loc"]):
            place = f"{place}.{part}"
    return place.lstrip(".")


def _cause(finding: ErrorDetails) -> str:
    kind, given, context = finding["type"], finding["input"], finding.get("ctx", {})
    if kind == "value_error":
        return str(context["error"])
    if kind == "missing":
        return "is missing. Add it."
    if kind == "union_tag_not_found":
        return f"needs the key {context['discriminator']}. Add it."
    if kind == "union_tag_invalid":
        known = context["expected_tags"].replace("'", "").split(", ")
        return f"unknown kind '{context['tag']}'. {suggest(context['tag'], known)}"
    if kind in ("model_type", "model_attributes_type", "dict_type"):
        return f"is {given!r}, but must be a table of keys, written {{ key = value }}."
    if kind in ("float_parsing", "int_parsing"):
        example = "0.8 for 80%" if kind == "float_parsing" else "24"
        return f"is {given!r}. Write a number without a unit or separators, such as {example}."
    if kind.startswith("date_"):
        return f"is {given}. Write a date as 2027-01-31, with no time of day."
    shown = repr(given) if isinstance(given, str) else str(given)
    return f"is {shown[:60]}, but {finding['msg'].replace('Input should', 'must')}."
