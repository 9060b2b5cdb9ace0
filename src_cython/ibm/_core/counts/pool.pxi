# Memory for tables that are all made anew together, without the GIL.

from libc.stdlib cimport free, malloc


cdef struct Pool:
    char* memory
    size_t capacity
    size_t used


cdef inline bint reserve(Pool* pool, size_t size) noexcept nogil:
    """Takes back all that was handed out. False if memory runs out."""
    pool.used = 0
    if size >= pool.capacity:
        free(pool.memory)
        pool.memory = <char*>malloc(2 * size + 128)
        pool.capacity = 2 * size + 1 if pool.memory != NULL else 0
    return pool.memory != NULL


cdef inline void* take(Pool* pool, size_t count, size_t size) noexcept nogil:
    """Not zeroed. A pool with no memory only adds up what is asked of it."""
    cdef void* found = pool.memory + 64 + pool.used if pool.memory != NULL else NULL
    pool.used += (count * size + 7) // 8 * 8
    return found
