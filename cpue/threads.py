"""Hold BLAS to one thread: sweeps of small products slow down when threads share them."""

from contextlib import AbstractContextManager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


def limited_threads() -> AbstractContextManager[Any]:
    return _controller().limit(limits=1, user_api="blas")
