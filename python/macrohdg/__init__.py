"""Advection-diffusion on triangles and tetrahedra by the matrix-free macro-element HDG method.

>>> case = Case({"mesh": {"box": [4, 4]}, "equation": {"diffusivity": 1}, "boundary": [{"value": lambda x, y: x * y}]})
>>> round(float(case.solve().value([0.5, 0.2])), 6)
0.1
"""

import atexit

from . import _native
from ._native import __version__
from .case import Case
from .errors import CaseWarning, Error, InputError, NotConverged
from .solution import Solution

__all__ = ["Case", "CaseWarning", "Error", "InputError", "NotConverged", "Solution", "__version__"]

atexit.register(_native.finish)
