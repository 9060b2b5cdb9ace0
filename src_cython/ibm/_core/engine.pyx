"""Drives an engine through replicates and records it, without the GIL."""

from libc.math cimport NAN

from ibm._core.shared.arena cimport allocate, release


cdef class Engine:
    def __init__(self, int species_count, int event_count):
        self.species_count = species_count
        self.event_count = event_count
        self.monitor.fired = <int64_t*>allocate(&self.arena, event_count, sizeof(int64_t))
        self.monitor.vanished = <double*>allocate(&self.arena, species_count, sizeof(double))

    def __dealloc__(self):
        release(&self.arena)

    cdef Status start(self, uint64_t seed, uint64_t replicate) noexcept nogil:
        return STOPPED

    cdef Status advance(self, double until) noexcept nogil:
        return STOPPED

    cdef int64_t count(self, int species) noexcept nogil:
        return 0

    cdef void measure(self, double* moments) noexcept nogil:
        pass

    def individuals(self, int species):
        """A copy of the rows of a species, or None if it is only a count."""
        return None

    def stop(self):
        self.monitor.stop = True

    @property
    def fault(self):
        return self.monitor.fault

    @property
    def effort(self):
        return {
            "nulls": self.monitor.nulls,
            "doubts": self.monitor.doubts,
            "full_sums": self.monitor.full_sums,
            "epochs": self.monitor.epochs,
            "slow_epochs": self.monitor.slow_epochs,
            "leaps": self.monitor.leaps,
            "exits": self.monitor.exits,
        }

    def run(self, uint64_t seed, const int64_t[::1] replicates, const double[::1] times, record, observer=None):
        """Fills `record` and returns how many replicates ended well. See ibm.simulation.recording.records."""
        cdef int64_t[:, :, ::1] counts = record.counts, fired = record.fired
        cdef double[:, :, ::1] moments = record.moments
        cdef double[:, ::1] vanished = record.vanished
        cdef int64_t[::1] statuses = record.statuses, lengths = record.lengths
        cdef bint observed = observer is not None
        cdef Py_ssize_t run, moment, i, last = fired.shape[1] - 1
        cdef Status status
        self.records = 0
        with nogil:
            for run in range(replicates.shape[0]):
                for i in range(self.event_count):
                    self.monitor.fired[i] = 0
                for i in range(self.species_count):
                    self.monitor.vanished[i] = 0
                status = STOPPED if self.monitor.stop else self.start(seed, replicates[run])
                lengths[run] = 0
                for moment in range(times.shape[0]):
                    if status == RUNNING:
                        status = self.advance(times[moment])
                    for i in range(self.event_count):
                        fired[run, min(moment, last), i] = self.monitor.fired[i]
                    if status > EXTINCT:
                        break
                    for i in range(self.species_count):
                        counts[run, moment, i] = self.count(i)
                    if moments.shape[2]:
                        self.measure(&moments[run, moment, 0])
                    lengths[run] = moment + 1
                    self.records += 1
                    if observed:
                        with gil:
                            observer(run, moment)
                statuses[run] = status
                if status > TOO_LARGE:
                    with gil:
                        return run
                for i in range(self.species_count):
                    vanished[run, i] = NAN if self.count(i) else self.monitor.vanished[i]
                self.records = (run + 1) * times.shape[0]
        return replicates.shape[0]
