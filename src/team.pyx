"""What a compiled job asks of its caller: threads, a say in whether to go on, and memory.

Functions that take a `Team` raise nothing. They return -1, and leave the cause with the team.
Only the pieces that threads share, and a report of long work, take the GIL.
"""

from tenar._core.memory cimport Buffer

# Predicted seconds of work between reports.
cdef double PERIOD = 0.02


cdef class Team:
    """Serves one call. Without `threads` it is serial, and never takes the GIL."""

    def __init__(self, threads=None):
        self.threads, self.reports = threads, threads is not None
        self.count = threads.count if self.reports else 1
        self.scratch, self.corrections, self.places = Buffer(), Buffer(), Buffer()

    cdef double* reserve(self, Buffer buffer, Py_ssize_t count, Py_ssize_t kept=0) noexcept nogil:
        cdef double* values = buffer.reserve(count, kept)
        if values == NULL:
            self.failure = NO_MEMORY
        return values

    cdef int poll(self, int stage, double seconds, double reached,
                  double moved=0) noexcept nogil:
        """Count some work. `reached` is the share done, or else the sweeps of a start."""
        if self.callback != NULL and self.callback(self.callback_data):
            self.failure = HALTED
        self.unreported[stage] += seconds
        if self.reports and self.unreported[stage] >= PERIOD and not self.failure:
            self.unreported[stage] = 0
            self.report(stage, reached, moved)
        return -1 if self.failure else 0

    cdef int report(self, int stage, double reached, double moved) noexcept with gil:
        try:
            if stage != SWEEPING:
                self.threads.report("reading" if stage == READING else "moments", f"{reached:.0%}")
            elif reached:
                self.threads.report("fitting", f"sweep {reached:.0f}, moved {moved:.1e}")
            else:
                self.threads.report("fitting", "a new start")
        except BaseException as error:
            return self.halt(error)
        return 0

    cdef int run(self, Piece piece, void* job, Py_ssize_t pieces,
                 Py_ssize_t scratch) noexcept nogil:
        """Run the pieces of a job in any order, each with so many doubles of scratch space."""
        cdef Py_ssize_t number
        if self.count > 1 and pieces > 1:
            return self.share(piece, job, pieces, scratch)
        cdef double* room = self.reserve(self.scratch, scratch)
        for number in range(pieces):
            if room == NULL or piece(job, number, room) < 0:
                return -1
        return 0

    cdef int share(self, Piece piece, void* job, Py_ssize_t pieces,
                   Py_ssize_t scratch) noexcept with gil:
        cdef Task task = None
        try:
            task, self.spare = Task(), self.spare or [self.scratch]
            task.team, task.piece, task.job, task.scratch = self, piece, job, scratch
            self.threads.run(task, range(pieces))
        except BaseException as error:
            self.halt(error)
        # After Ctrl-C some pieces may still be reading `job`. They stop at their next poll.
        while task is not None and task.running:
            with nogil:
                pass
        return -1 if self.failure else 0

    cdef int halt(self, error) noexcept:
        """Keep the first exception for `check`, and stop all the threads at their next poll."""
        if self.error is None:
            self.error = error
        self.failure = HALTED
        return -1

    cdef int check(self) except -1:
        """Raise the cause of a failure, if there has been one."""
        error, self.error = self.error, None
        if error is not None:
            raise error
        if self.failure:
            raise MemoryError
        return 0


cdef class Task:
    """A job as Python's threads see it."""

    cdef Team team
    cdef Piece piece
    cdef void* job
    cdef Py_ssize_t scratch, running

    def __call__(self, Py_ssize_t number):
        cdef Buffer buffer
        cdef double* room
        try:
            buffer = self.team.spare.pop()
        except IndexError:
            buffer = Buffer()
        if not self.team.failure:
            self.running += 1
            with nogil:
                room = self.team.reserve(buffer, self.scratch)
                if room != NULL:
                    self.piece(self.job, number, room)
            self.running -= 1
        self.team.spare.append(buffer)
