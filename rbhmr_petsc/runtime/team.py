"""The ranks that work on one solve, and failures that reach all of them.

Every collective here starts with a checkpoint, a one-integer reduction. A rank that raises
joins the next checkpoint with its flag set, so the others raise too instead of waiting.
PETSc's collectives know nothing of this: call `checkpoint` before entering them.
"""

from __future__ import annotations

import sys
import time
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np
from mpi4py import MPI

from ..arrays import Array
from ..errors import InputError, InternalError, OutOfMemory, SolverError, is_failed_allocation
from .monitor import Monitor

T = TypeVar("T")
_POLL = 1e-4  # seconds between two looks at the other ranks
_HEALTHY = np.iinfo("i").max


class _EarlierFailure(Exception):
    """Another rank failed before it entered this block, so this rank must not recover in it."""

    def __init__(self, team: Team, depth: int, error: Exception) -> None:
        self.team, self.depth, self.error = team, depth, error


class Team:
    """A communicator with the options prefix and the monitor of its solve.

    A failed rank waits `timeout` seconds for the others, then aborts the job: they must be
    blocked in a collective outside this class, and would never return. The default is long, since
    a host's other ranks may be at work for minutes.
    """

    def __init__(
        self,
        comm: Any,
        prefix: str = "",
        monitor: Monitor | None = None,
        timeout: float = 600.0,
    ) -> None:
        self.comm = comm
        self.rank: int = comm.rank
        self.size: int = comm.size
        self.prefix = prefix
        self.monitor = monitor or Monitor()
        self.timeout = timeout
        self._depth = 0  # of the `together` blocks that are open

    def alone(self) -> Team:
        """This rank as a team of one."""
        return Team(MPI.COMM_SELF, self.prefix, self.monitor, self.timeout)

    def share(self, count: int, rank: int | None = None) -> slice:
        """The contiguous part of `count` items that a rank works on; it may be empty."""
        rank = self.rank if rank is None else rank
        return slice(count * rank // self.size, count * (rank + 1) // self.size)

    def sum(self, value: Any) -> Any:
        """The sum over the ranks of a number or an array."""
        return self._reduce(value, MPI.SUM)

    def max(self, value: Any) -> Any:
        """The entrywise maximum over the ranks."""
        return self._reduce(value, MPI.MAX)

    def min(self, value: Any) -> Any:
        """The entrywise minimum over the ranks."""
        return self._reduce(value, MPI.MIN)

    def broadcast(self, value: T) -> T:
        """Rank 0's value. Ranks branch on this, never on their own copy of a float."""
        if self.size == 1:
            return value
        self.checkpoint()
        return self.comm.bcast(value)

    def gather(self, value: T) -> list[T]:
        """Every rank's small Python object, on every rank."""
        if self.size == 1:
            return [value]
        self.checkpoint()
        return self.comm.allgather(value)

    def gather_rows(self, rows: Array) -> Array:
        """The ranks' float arrays (n_rank, ...), joined to (Σ n_rank, ...) on every rank."""
        if self.size == 1:
            return rows
        rows = np.ascontiguousarray(rows, dtype=float)
        counts = np.array(self.gather(len(rows)))
        whole = np.empty((counts.sum(), *rows.shape[1:]))
        self.comm.Allgatherv(rows, [whole, counts * int(np.prod(rows.shape[1:]))])
        self.monitor.count_message(whole.nbytes)
        return whole

    def transpose(self, rows: Array, mine: slice | None = None) -> Array:
        """From this rank's rows (n_rank, m) of a matrix to its columns (Σ n_rank, m_rank).

        The columns are `mine`, by default a `share`.
        """
        if self.size == 1:
            return rows
        mine = mine or self.share(rows.shape[1])
        counts, parts = zip(*self.gather((len(rows), mine)), strict=True)
        heights = np.array(counts)
        widths = np.array([part.stop - part.start for part in parts])
        sent = np.empty(rows.size, rows.dtype)
        for part, width in zip(parts, widths, strict=True):
            block = sent[len(rows) * part.start : len(rows) * part.stop]
            block.reshape(len(rows), width)[:] = rows[:, part]
        columns = np.empty((heights.sum(), widths[self.rank]), rows.dtype)
        self.comm.Alltoallv([sent, widths * len(rows)], [columns, heights * widths[self.rank]])
        self.monitor.count_message(columns.nbytes)
        return columns

    def transpose_back(self, columns: Array, count: int) -> Array:
        """From this rank's `share` of a matrix's columns to its `count` rows."""
        if self.size == 1:
            return columns
        heights, widths = np.array(self.gather((count, columns.shape[1]))).T
        received = np.empty(count * widths.sum(), columns.dtype)
        sent = [np.ascontiguousarray(columns), heights * columns.shape[1]]
        self.comm.Alltoallv(sent, [received, widths * count])
        self.monitor.count_message(received.nbytes)
        blocks = np.split(received, count * widths.cumsum()[:-1])
        return np.hstack([b.reshape(count, w) for b, w in zip(blocks, widths, strict=True)])

    def add_shared_row(self, rows: Array) -> Array:
        """Add the next rank's first row to this one's last, in place: they are the same node's."""
        if self.size > 1:
            self.checkpoint()
            before = self.rank - 1 if self.rank else MPI.PROC_NULL
            after = self.rank + 1 if self.rank + 1 < self.size else MPI.PROC_NULL
            received = np.zeros(rows.shape[1:])
            self.comm.Sendrecv(np.ascontiguousarray(rows[0]), before, 0, received, after, 0)
            self.monitor.count_message(received.nbytes)
            rows[-1] += received
        return rows

    def on_first(self, count: int, work: Callable[[Team], T]) -> T:
        """Run `work` on the first `count` ranks, at least one, and give its result to all."""
        count = max(count, 1)
        if count >= self.size:
            with self.together():
                return work(self)
        self.checkpoint()
        comm = self.comm.Split(0 if self.rank < count else MPI.UNDEFINED, self.rank)
        result: Any = None
        with self.together():
            if self.rank < count:
                try:
                    few = Team(comm, self.prefix, self.monitor, self.timeout)
                    with few.together():
                        result = work(few)
                finally:
                    comm.Free()
        return self.broadcast(result)

    def spread(self, jobs: Sequence[Callable[[Team], T]]) -> list[T]:
        """Run independent serial jobs on different ranks, and give all results to all."""
        with self.together():
            mine = [job(self.alone()) for job in jobs[self.rank :: self.size]]
        results = self.gather(mine)
        return [results[index % self.size][index // self.size] for index in range(len(jobs))]

    @contextmanager
    def together(self) -> Iterator[None]:
        """Turn an exception on any rank into the same InputError or SolverError on all.

        Only an error that has left such a block is safe to catch and recover from.
        """
        self._depth += 1
        try:
            yield
        except Exception as error:
            if isinstance(error, _EarlierFailure) and error.team is self:
                if error.depth == self._depth:
                    raise error.error from None
                raise
            if getattr(error, "_known_to", None) is self:
                raise
            self._exchange(error)
        else:
            self.checkpoint()
        finally:
            self._depth -= 1

    def checkpoint(self) -> None:
        """Wait for the other ranks, and raise if one of them has failed."""
        self._exchange(None)

    def _exchange(self, error: Exception | None) -> None:
        mine = None if error is None else _presentable(error)
        shared, depth = mine, self._depth
        if self.size > 1:  # the failure in the outermost block wins, and then the lowest rank's
            first = np.array([_HEALTHY if mine is None else depth * self.size + self.rank], "i")
            request = self.comm.Iallreduce(MPI.IN_PLACE, first, MPI.MIN)
            self.monitor.count_message(first.nbytes)
            if mine is not None:
                self._wait_or_abort(request, mine)
            request.Wait()
            if first[0] < _HEALTHY:
                depth, root = divmod(int(first[0]), self.size)
                kind, text = self.comm.bcast((type(mine), str(mine)), root=root)
                shared = mine if type(mine) is kind and str(mine) == text else kind(text)
        if shared is not None:
            vars(shared)["_known_to"] = self
            raise shared if depth >= self._depth else _EarlierFailure(self, depth, shared)

    def _wait_or_abort(self, request: Any, error: Exception) -> None:
        stagger = min(self.rank, self.timeout)  # so that, as a rule, only one rank reports
        deadline = time.monotonic() + self.timeout + stagger
        while not request.Test():
            if time.monotonic() > deadline:
                print(f"error on rank {self.rank}: {error}", file=sys.stderr, flush=True)
                self.comm.Abort(2 if isinstance(error, InputError) else 1)
            time.sleep(_POLL)

    def _reduce(self, value: Any, operation: Any) -> Any:
        result = np.array(value, dtype=float, order="C")
        if self.size > 1:
            self.checkpoint()
            self.comm.Allreduce(MPI.IN_PLACE, result, operation)
            self.monitor.count_message(result.nbytes)
        return result if result.ndim else float(result)


def _presentable(error: Exception) -> Exception:
    if is_failed_allocation(error):
        _drop_locals(error)
        return error if isinstance(error, OutOfMemory) else OutOfMemory()
    if isinstance(error, InputError | SolverError):
        return error
    text = "".join(traceback.format_exception(error))
    return InternalError(f"this is a bug in rbhmr_petsc; please report it\n{text}")


def _drop_locals(error: BaseException | None) -> None:
    """Give back the arrays and PETSc objects that the frames of a traceback keep alive."""
    while error is not None:
        traceback.clear_frames(error.__traceback__)
        error = error.__context__
