# Builds a World from an ibm.simulation.compiler.plan.Plan, and takes it apart.

from ibm._core.arena cimport Arena
from ibm._core.engine cimport Ledger
from ibm._core.world cimport World


cdef int assemble(World* world, object plan, Ledger* ledger, Arena* arena) except -1
# Frees what grows during a run. The rest belongs to the arena.
cdef void dismantle(World* world) noexcept nogil
