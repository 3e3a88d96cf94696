"""Memory for the kernels: scratch space, and checked pointers into the caller's arrays.

Every array that enters compiled code comes through here, with the number of items that the
kernel will touch, so its type, order and size are checked in every build.
"""

from cpython.buffer cimport (
    PyBUF_RECORDS_RO, PyBuffer_FillInfo, PyBuffer_IsContiguous, PyBuffer_Release,
    PyObject_GetBuffer,
)
from cpython.mem cimport PyMem_RawFree, PyMem_RawMalloc
from cpython.pyport cimport PY_SSIZE_T_MAX
from cpython.pythread cimport (
    WAIT_LOCK, PyThread_acquire_lock, PyThread_allocate_lock, PyThread_free_lock,
    PyThread_release_lock,
)
from libc.string cimport memcpy, strchr

# Scratch space is aligned to cache lines. A sanitizer build keeps blocks at their exact size
# instead, so that an overrun cannot hide in the padding.
cdef extern from *:
    const size_t TN_ALIGNMENT

cdef extern from "pages.h" nogil:
    void prefer_huge_pages(void* block, size_t size)
    void keep_freed_pages()

keep_freed_pages()


cdef enum:
    SHARED_BLOCK = 896  # bytes, which the allocator has ready to hand


cdef inline void* aligned(void* block) noexcept nogil:
    cdef size_t address = <size_t>block + TN_ALIGNMENT - 1
    return <void*>(address - address % TN_ALIGNMENT)


cdef class Arena:
    """Keeps blocks and borrowed arrays alive for as long as it lives."""

    def __dealloc__(self):
        cdef void* block
        while self.loans != NULL:
            PyBuffer_Release(&self.loans.view)
            self.loans = self.loans.earlier
        while self.blocks != NULL:
            block, self.blocks = self.blocks, (<void**>self.blocks)[0]
            PyMem_RawFree(block)

    cdef void* take(self, Py_ssize_t size) except NULL:
        """Small requests share a block. Each block begins with a pointer to the one before."""
        if not 0 <= size <= PY_SSIZE_T_MAX // 2:
            raise MemoryError
        size = (max(size, 1) + TN_ALIGNMENT - 1) // TN_ALIGNMENT * TN_ALIGNMENT
        cdef Py_ssize_t whole = max(size, SHARED_BLOCK if TN_ALIGNMENT > 1 else 0)
        cdef void** block
        if size > self.left:
            block = <void**>PyMem_RawMalloc(sizeof(void*) + whole + TN_ALIGNMENT - 1)
            if block == NULL:
                raise MemoryError
            block[0], self.blocks = self.blocks, block
            if whole - size < self.left:
                return aligned(block + 1)
            self.free, self.left = <char*>aligned(block + 1), whole
        self.free, self.left = self.free + size, self.left - size
        return self.free - size

    cdef double* doubles(self, Py_ssize_t count) except NULL:
        return <double*>self.take(count * sizeof(double))

    cdef Py_ssize_t* indices(self, object values) except NULL:
        cdef Py_ssize_t* result = <Py_ssize_t*>self.take(len(values) * sizeof(Py_ssize_t))
        cdef Py_ssize_t i
        for i, value in enumerate(values):
            result[i] = value
        return result

    cdef const double* read(self, object array, Py_ssize_t count) except NULL:
        return <double*>self.borrow(array, count * sizeof(double), b"d", False)

    cdef double* write(self, object array, Py_ssize_t count) except NULL:
        return <double*>self.borrow(array, count * sizeof(double), b"d", True)

    cdef const Py_ssize_t* read_indices(self, object array, Py_ssize_t count,
                                        Py_ssize_t bound) except NULL:
        cdef Py_ssize_t i
        cdef const Py_ssize_t* result = <Py_ssize_t*>self.borrow(
            array, count * sizeof(Py_ssize_t), b"ilq", False)
        for i in range(count):
            if not 0 <= result[i] < bound:
                raise IndexError(f"index {result[i]} is outside 0 .. {bound - 1}")
        return result

    cdef void* borrow(self, object array, Py_ssize_t size, const char* formats,
                      bint writable) except NULL:
        cdef Loan* loan = <Loan*>self.take(sizeof(Loan))
        cdef Py_buffer* buffer = &loan.view
        PyObject_GetBuffer(array, buffer, PyBUF_RECORDS_RO)
        loan.earlier, self.loans = self.loans, loan
        # An array that came over a network may be unaligned, which its format marks with "=".
        cdef bint unaligned = buffer.format[0] == c"=" and not writable
        if not (strchr(formats, buffer.format[unaligned]) and PyBuffer_IsContiguous(buffer, c"C")):
            raise TypeError("a kernel needs a C-ordered array of its own type")
        if writable and buffer.readonly:
            raise TypeError("a kernel cannot write to a read-only array")
        if buffer.len < size:
            raise IndexError(f"a kernel needs {size} bytes of an array that has {buffer.len}")
        if unaligned:
            return memcpy(self.take(size), buffer.buf, size)
        return buffer.buf if buffer.buf != NULL else self.take(0)


cdef class Buffer:
    """Doubles that can be allocated without the GIL, and that threads can share once filled."""

    @staticmethod
    cdef Buffer shared():
        """Return a buffer that can be claimed."""
        cdef Buffer buffer = Buffer.__new__(Buffer)
        buffer.lock = PyThread_allocate_lock()
        if buffer.lock == NULL:
            raise MemoryError
        return buffer

    def __dealloc__(self):
        PyMem_RawFree(self.block)
        if self.lock != NULL:
            PyThread_free_lock(self.lock)

    def __getbuffer__(self, Py_buffer* view, int flags):
        PyBuffer_FillInfo(view, self, self.values, self.size * sizeof(double), False, flags)

    cdef double* reserve(self, Py_ssize_t count, Py_ssize_t kept) noexcept nogil:
        """Return room for `count` doubles that begins with `kept` of the old ones, or NULL."""
        if count <= self.size and self.values != NULL:
            return self.values
        if count > PY_SSIZE_T_MAX // 32:
            return NULL
        if kept:
            count = max(count, 2 * self.size)
        else:
            self.release()
        cdef void* block = PyMem_RawMalloc(max(count, 1) * sizeof(double) + TN_ALIGNMENT - 1)
        if block == NULL:
            return NULL
        cdef double* values = <double*>aligned(block)
        prefer_huge_pages(values, count * sizeof(double))
        if kept:
            memcpy(values, self.values, kept * sizeof(double))
        PyMem_RawFree(self.block)
        self.block, self.values, self.size = block, values, count
        return values

    cdef void release(self) noexcept nogil:
        PyMem_RawFree(self.block)
        self.block, self.values, self.size, self.filled = NULL, NULL, 0, False

    cdef bint claim(self) noexcept nogil:
        """Return whether the caller is to fill the buffer, and then to call `settle`.

        It waits while another thread is filling it, so the caller must not hold the GIL.
        """
        PyThread_acquire_lock(self.lock, WAIT_LOCK)
        if not self.filled:
            return True
        PyThread_release_lock(self.lock)
        return False

    cdef int settle(self, int status) noexcept nogil:
        self.filled = status >= 0
        PyThread_release_lock(self.lock)
        return status
