"""What a solve may raise or warn of. The texts are those of the command."""


class Error(Exception):
    """Anything that ends a solve, such as a full disk."""


class InputError(Error, ValueError):
    """A mistake in the case or its files, or a size beyond the memory."""


class NotConverged(Error):
    """GMRES or Newton's method has found no solution."""


class CaseWarning(UserWarning):
    """The case may not be what was meant, or its answer not to be trusted."""
