"""Converts typed state to and from plain data: JSON values and NumPy arrays.

All stored state is a dataclass or a named tuple, and is stored by field name. A field may be a
scalar, an array, a pydantic model, another such record, or a list, tuple, set, dict or optional
of those. A union of records is told apart by their field names. A field with `init=False` is
derived and is not stored. One that is absent from the data gets its default. Only `migration`
knows the layouts of earlier releases.

A component takes the first of these forms that fits:

1. With no settings, it is itself a dataclass, with methods.
2. With settings, it keeps its dataclass in `self.state`, which its owner stores and assigns.
3. If its stored form differs from the one in memory, or it owns components of the second or third
   form, it has `snapshot()`, which returns a dataclass, and `restore(state)`.

`checkpoint.pack` stores plain data with its arrays. State with no arrays is strict JSON as it is.
"""

import dataclasses
import math
from functools import cache
from operator import itemgetter
from types import NoneType, UnionType
from typing import Any, TypeVar, Union, get_args, get_origin, get_type_hints

import msgspec
import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel

State = TypeVar("State")
ERRORS = LookupError, TypeError, ValueError, OverflowError, AttributeError, msgspec.ValidationError
"""What data of the wrong shape raises."""
_AS_IT_IS = np.ndarray, int, str


def to_plain(value: Any) -> Any:
    """Arrays are not copied, so the result must be written before the state changes again."""
    if isinstance(value, float):
        return value if math.isfinite(value) else str(value)
    if value is None or isinstance(value, _AS_IT_IS):
        return value
    if type(value) is list:
        return list(map(to_plain, value))
    if fields := _fields(type(value)):  # type: ignore[arg-type]
        return {name: to_plain(getattr(value, name)) for name in fields}
    if isinstance(value, dict):
        if isinstance(next(iter(value), ""), (str, int, float)):
            return {str(key): to_plain(each) for key, each in value.items()}
        return [{"key": to_plain(key), "value": to_plain(each)} for key, each in value.items()]
    if isinstance(value, np.generic):
        return to_plain(value.item())
    if isinstance(value, BaseModel):
        return value.model_dump(mode="json")
    return list(map(to_plain, value))


def from_plain(kind: type[State], plain: Any) -> State:
    """Raises one of `ERRORS` if the data does not fit the type hints of `kind`."""
    return _convert(kind, plain)


def _convert(hint: Any, plain: Any) -> Any:
    origin, args = get_origin(hint) or hint, get_args(hint)
    if origin in (Union, UnionType):
        if plain is None and NoneType in args:
            return None
        records = (each for each in args if _fields(each) and plain.keys() <= _fields(each).keys())
        return _convert(next(records, args[0]), plain)
    if origin is np.ndarray or origin is NDArray:
        scalar = args[-1] if origin is not np.ndarray else get_args(args[-1])[0]
        return np.asarray(plain, np.float32 if get_origin(scalar) else scalar, order="C")
    if origin is dict:
        pairs = plain.items() if isinstance(plain, dict) else map(itemgetter("key", "value"), plain)
        return {_convert(args[0], key): _convert(args[1], each) for key, each in pairs}
    if origin in (list, set) or (origin is tuple and args[-1] is ...):
        return origin(_convert(args[0], each) for each in plain)
    if fields := _fields(hint):
        return hint(**{name: _convert(fields[name], each) for name, each in plain.items()})
    if isinstance(origin, type) and issubclass(origin, BaseModel):
        return origin.model_validate(plain)
    return msgspec.convert(plain, hint, strict=False)  # Keys and infinities are stored as strings.


@cache
def _fields(kind: Any) -> dict[str, Any]:
    """The type hints of a record's stored fields. Empty for any other type."""
    names = getattr(kind, "_fields", ())
    if dataclasses.is_dataclass(kind):
        names = [each.name for each in dataclasses.fields(kind) if each.init]
    hints = get_type_hints(kind) if names else {}
    return {name: hints[name] for name in names}
