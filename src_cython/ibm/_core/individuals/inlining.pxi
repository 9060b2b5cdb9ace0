# Return types that settle whether a function is inlined, for which Cython has no syntax. Left to itself, gcc folds
# rare work into the code for each candidate, which then saves more registers: up to a tenth more instructions.

cdef extern from *:
    ctypedef void inlined_void "__attribute__((always_inline)) void"
    ctypedef void outlined_void "__attribute__((noinline)) void"
