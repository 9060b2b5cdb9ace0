# Memory that is allocated piece by piece and freed all at once.

from libc.stdlib cimport calloc, free, realloc


cdef struct Arena:
    void** last


cdef inline void* allocate(Arena* arena, size_t count, size_t size) except NULL:
    """Zeroed memory on cache lines of its own: vectors load faster, and another thread may write its neighbours."""
    cdef void** block = <void**>calloc(count * size + 192, 1)
    if block == NULL:
        raise MemoryError()
    block[0] = arena.last
    arena.last = block
    return <char*>block + 128 - <size_t>block % 64


cdef inline void release(Arena* arena) noexcept nogil:
    cdef void** block
    while arena.last != NULL:
        block = arena.last
        arena.last = <void**>block[0]
        free(block)


cdef inline bint resize(void* pointer, size_t count, size_t size) noexcept nogil:
    """For memory outside an arena. Takes the pointer's address, and leaves it alone if memory runs out."""
    cdef void* moved = realloc((<void**>pointer)[0], count * size + 1)
    if moved != NULL:
        (<void**>pointer)[0] = moved
    return moved != NULL
