"""Plain data as strict JSON, and back again to the last bit."""

from __future__ import annotations

import hashlib
import json
import math
from typing import Any

import numpy as np

_ARRAY_TYPES = {"f": "float64", "i": "int64", "u": "int64", "b": "bool"}


def encode(value: Any) -> Any:
    """What JSON has no form for becomes an object with a key that starts with $."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return {"$float": repr(value)}
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if type(value) is list:
        return [encode(item) for item in value]
    if type(value) is tuple:
        return {"$tuple": encode(list(value))}
    if type(value) is dict:
        if all(isinstance(key, str) and not key.startswith("$") for key in value):
            return {key: encode(item) for key, item in value.items()}
        return {"$dict": [encode(list(pair)) for pair in value.items()]}
    if isinstance(value, np.ndarray) and value.dtype.kind in _ARRAY_TYPES:
        kind, entries = _ARRAY_TYPES[value.dtype.kind], value.ravel().tolist()
        return {"$array": encode(entries), "type": kind, "shape": list(value.shape)}
    raise TypeError(f"A run folder holds plain data, not {type(value).__name__}.")


def decode(stored: Any) -> Any:
    match stored:
        case list():
            return [decode(item) for item in stored]
        case {"$float": text}:
            return float(text)
        case {"$tuple": items}:
            return tuple(decode(items))
        case {"$dict": pairs}:
            return dict(decode(pairs))
        case {"$array": entries, "type": kind, "shape": shape} if kind in _ARRAY_TYPES.values():
            return np.array(decode(entries), kind).reshape(shape)
        case {"$array": _}:
            raise ValueError("an array has no known type or shape")
        case dict():
            return {key: decode(item) for key, item in stored.items()}
    return stored


def digest(value: Any) -> str:
    return checksum(encode(value))


def checksum(stored: Any) -> str:
    text = json.dumps(stored, separators=(",", ":"))
    return hashlib.sha256(text.encode()).hexdigest()[:32]
