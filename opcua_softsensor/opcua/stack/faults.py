"""Refusing a whole request."""

from asyncua import ua


def fault(code: int) -> ua.UaStatusCodeError:
    """Raised in a service it becomes the answer. Raised below that, it ends the connection."""
    return ua.UaStatusCodeError(code)  # type: ignore[no-untyped-call]
