"""Running one function over many items: on threads, or on a Dask cluster that the user names."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from ope.findings import InputError, quoted

T = TypeVar("T")


@cache
def _pools() -> Any:
    import sklearn.ensemble  # noqa: F401  Only libraries that are already loaded can be limited.

    return ThreadpoolController()


@contextmanager
def single_threaded() -> Iterator[None]:
    """One thread for each piece of linear algebra: cores are not oversubscribed, and results do not depend on them."""
    with _pools().limit(limits=1):
        yield


def in_threads(work: Callable[[Any], T], items: Iterable[Any], n_jobs: int) -> Iterator[T]:
    """Results in order. Only a few items are in hand at once, and no thread may start more."""

    def limited(item: Any) -> T:
        with _pools().limit(limits=1, user_api="openmp"):
            return work(item)

    if n_jobs == 1:
        yield from map(limited, items)
        return
    with ThreadPoolExecutor(n_jobs) as pool:
        pending: deque[Future[T]] = deque()
        for item in items:
            pending.append(pool.submit(limited, item))
            if len(pending) > 2 * n_jobs:
                yield pending.popleft().result()
        yield from (future.result() for future in pending)


@contextmanager
def connected(client: Any) -> Iterator[Any]:
    """A Dask client from an address, closed afterwards; or the user's own client, or None, as it is."""
    if not isinstance(client, str):
        if client is not None and not hasattr(client, "submit"):
            raise InputError(f"client must be a Dask client or a scheduler's address, not {type(client).__name__}.")
        yield client
        return
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError('A scheduler needs Dask. Install it: pip install "dask[distributed]"') from error
    try:
        own = Client(client, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {quoted(client)}. Check the address, and that it is running."
        ) from error
    with own:
        yield own


def _hold(work: T) -> T:
    return work


def _apply(work: Callable[[Any], T], item: Any) -> T:
    with single_threaded():
        return work(item)


def on_cluster(work: Callable[[Any], T], items: Iterable[Any], client: Any) -> Iterator[T]:
    """Results in order, so that sums do not depend on which worker finished first."""
    # As a task, not scattered data, so that the scheduler can make it again if its worker is lost.
    held = client.submit(_hold, work, pure=False)
    pending: deque[Any] = deque()
    window = 4 * max(sum(client.nthreads().values()), 1)
    for item in items:
        pending.append(client.submit(_apply, held, item, pure=False))
        if len(pending) > window:
            yield pending.popleft().result()
    while pending:
        yield pending.popleft().result()


def spread(work: Callable[[Any], T], items: Iterable[Any], n_jobs: int, client: Any) -> Iterator[T]:
    return in_threads(work, items, n_jobs) if client is None else on_cluster(work, items, client)
