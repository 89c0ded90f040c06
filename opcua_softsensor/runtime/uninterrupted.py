"""A client that hangs up in the middle of a write must not leave it in the store but not in the reactor."""

import asyncio
from collections.abc import Callable, Coroutine
from functools import wraps
from typing import Any, ParamSpec, TypeVar

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def uninterrupted(
    work: Callable[_Arguments, Coroutine[Any, Any, _Result]],
) -> Callable[_Arguments, Coroutine[Any, Any, _Result]]:
    """The work runs to its end even if its caller is cancelled."""

    @wraps(work)
    async def shielded(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _Result:
        return await asyncio.shield(work(*arguments, **keywords))

    return shielded
