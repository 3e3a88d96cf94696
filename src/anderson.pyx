"""Extrapolation of the sweeps.

Anderson's method mixes the last few swept states so that their moves cancel. That finds
the fixed point fast, but a saddle is a fixed point too. So when the mixture points back the
way the sweeps came, the state is pushed on along its path instead, by a stride that grows
while such pushes succeed.
"""

from tenar._core.linalg cimport SET, SUBTRACT, back_substitute, cholesky, copy, dot, dots, gemm
from tenar._core.memory cimport Arena

cdef enum:
    DEPTH = 8  # sweeps remembered

cdef double FIRST_STRIDE = 2, LONGEST_STRIDE = 8


cdef class Anderson:
    """Remembers the changes between successive swept states, and between their moves."""

    def __init__(self, Py_ssize_t size):
        self.arena, self.size = Arena(), size
        self.last_state = self.arena.doubles(size)
        self.last_move = self.arena.doubles(size)
        self.state_changes = self.arena.doubles(DEPTH * size)
        self.move_changes = self.arena.doubles(DEPTH * size)
        self.gram = self.arena.doubles(DEPTH * DEPTH)
        self.system = self.arena.doubles(DEPTH * (DEPTH + 1))
        self.weights = self.arena.doubles(DEPTH)

    cdef void reset(self) noexcept nogil:
        self.seen, self.stored, self.stride = 0, 0, FIRST_STRIDE

    cdef void reject(self) noexcept nogil:
        """Learn that the last extrapolation raised the objective."""
        if self.pushed:
            self.stride = max(self.stride / 3, 0.5)
        self.stored = 0

    cdef bint extrapolate(self, double* state, const double* move) noexcept nogil:
        """Record a swept state and its move, then extrapolate it. Returns whether it changed."""
        cdef Py_ssize_t i, j, n = self.size, newest = self.stored % DEPTH
        cdef Py_ssize_t count = min(self.stored + 1, DEPTH), width = count + 1
        cdef double* state_change = self.state_changes + newest * n
        cdef double* move_change = self.move_changes + newest * n
        cdef double ahead = 0
        self.seen += 1
        if self.seen > 1:
            for i in range(n):
                state_change[i] = state[i] - self.last_state[i]
                move_change[i] = move[i] - self.last_move[i]
        copy(n, state, self.last_state)
        copy(n, move, self.last_move)
        if self.seen <= 1:
            return False
        self.stored += 1

        dots(1, 1, count, n, move_change, self.move_changes, self.weights, count, SET)
        for i in range(count):
            self.gram[i * DEPTH + newest] = self.weights[i]
            self.gram[newest * DEPTH + i] = self.weights[i]
        dots(1, 1, count, n, move, self.move_changes, self.weights, count, SET)
        for i in range(count):
            for j in range(count):
                self.system[i * width + j] = self.gram[i * DEPTH + j]
            self.system[i * width + i] *= 1 + 1e-10
            self.system[i * width + count] = self.weights[i]
        cholesky(count, width, self.system, self.weights)
        back_substitute(count, 1, self.system, width, self.system + count, width)
        gemm(1, n, count, self.system + count, 1, width, self.state_changes, n, state, n, SUBTRACT)

        ahead = dot(n, state, state_change) - dot(n, self.last_state, state_change)
        self.pushed = ahead < 0 and dot(n, move, move_change) > 0
        if self.pushed:
            for i in range(n):
                state[i] = self.last_state[i] + self.stride * state_change[i]
            self.stride = min(self.stride * 1.5, LONGEST_STRIDE)
        return True
