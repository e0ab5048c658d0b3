"""Python functions as coefficients."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from .errors import InputError

VARIABLES = ("x", "y", "z", "t")


def variables_of(key: str, function: Callable[..., Any]) -> list[str]:
    """What to pass for each positional parameter: by its name, or by its place if none has such a name."""
    function = function.pyfunc if isinstance(function, np.vectorize) else function
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except ValueError:
        return list(VARIABLES[:3])
    if any(parameter.kind == parameter.VAR_POSITIONAL for parameter in parameters):
        return list(VARIABLES[:3])
    positional = [one for one in parameters if one.kind in (one.POSITIONAL_ONLY, one.POSITIONAL_OR_KEYWORD)]
    names = [one.name for one in positional if one.default is one.empty]
    while len(names) < len(positional) and positional[len(names)].name in VARIABLES:
        names.append(positional[len(names)].name)
    if set(names) <= set(VARIABLES):
        return names
    if len(names) not in (2, 3, 4) or set(names) & {"u", "time", *VARIABLES}:
        raise InputError(
            f"{key}: a function takes x, y, z and t, or some of them, and this one takes {', '.join(names)}. "
            'To depend on u, name the function in "define" and use that name in a formula'
        )
    return list(VARIABLES[: len(names)])


def keywords_of(function: Callable[..., Any]) -> list[str]:
    """Those of x, y, z and t that it takes only by their names."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:
        return []
    return [one.name for one in parameters if one.kind == one.KEYWORD_ONLY and one.name in VARIABLES]


class Function:
    """One component of a user's function, as the native half calls it."""

    def __init__(self, key: str, function: Callable[..., Any], component: int | None = None) -> None:
        self.key, self.function, self.component = key, function, component
        self.variables, self.keywords = variables_of(key, function), keywords_of(function)
        self.uses_time = "t" in self.variables + self.keywords

    def at(self, points: np.ndarray, time: float) -> Any:  # noqa: ANN401
        values = dict(zip(VARIABLES, [*points, time], strict=True))
        return self.function(
            *(values[name] for name in self.variables), **{name: values[name] for name in self.keywords}
        )

    def __call__(self, coordinates: bytearray, time: float) -> bytes:
        points = np.frombuffer(coordinates).reshape(3, -1)
        values = self.at(points, time)
        values = values if self.component is None else values[self.component]
        # What is masked has no value, and the solver says where.
        values = np.ma.filled(values.astype(float), np.nan) if np.ma.is_masked(values) else np.asarray(values)
        if values.dtype.kind not in "biuf" or values.shape not in ((), points[0].shape):
            raise InputError(
                f"{self.key}: a function must return a real number, or one for each of its {points.shape[1]} points, "
                f"and this one has returned {values.dtype} of the shape {values.shape}"
            )
        return np.broadcast_to(values.astype(float), points[0].shape).tobytes()


def components(key: str, function: Callable[..., Any]) -> list[Function]:
    """Of a function that returns a vector. One call shows their number."""
    whole = Function(key, function)
    try:
        vector = whole.at(np.empty((3, 0)), 0.0)
    except (ValueError, IndexError):
        vector = whole.at(np.zeros((3, 1)), 0.0)
    if not hasattr(vector, "__len__") or len(vector) not in (2, 3):
        raise InputError(f"{key}: a function must return one component for each axis, as `lambda x, y: (y, -x)` does")
    return [Function(key, function, component) for component in range(len(vector))]
