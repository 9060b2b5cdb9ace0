# A deadline's rate depends on nobody else, so the time at which it would fire is drawn once, when the individual
# arrives. These alarms stand in a heap, and the last column of each row has the place of its alarm.

from libc.math cimport INFINITY, NAN, isnan
from libc.stdint cimport int64_t

from ibm._core.engine cimport BAD_VALUE
from ibm._core.shared.arena cimport resize
from ibm._core.shared.streams cimport exponential


cdef inline double* alarm_column(Population* population, Cell* cell, int64_t slot) noexcept nogil:
    return cell.rows + (slot + 1) * population.columns - 1


cdef inline void put_alarm(World* world, int64_t place, Alarm alarm) noexcept nogil:
    cdef Population* population = world.processes[alarm.process].actor
    world.alarms[place] = alarm
    alarm_column(population, &population.cell[alarm.cell], alarm.slot)[0] = place


cdef inline void settle_alarm(World* world, int64_t place, Alarm alarm) noexcept nogil:
    """Puts it into the heap, which has a gap at this place."""
    cdef Alarm* alarms = world.alarms
    cdef int64_t child
    while place and alarm.time < alarms[(place - 1) >> 1].time:
        put_alarm(world, place, alarms[(place - 1) >> 1])
        place = (place - 1) >> 1
    while 2 * place + 1 < world.alarm_count:
        child = 2 * place + 1
        child += child + 1 < world.alarm_count and alarms[child + 1].time < alarms[child].time
        if not alarms[child].time < alarm.time:
            break
        put_alarm(world, place, alarms[child])
        place = child
    put_alarm(world, place, alarm)


cdef void set_alarm(World* world, Population* population, int cell, int64_t slot) noexcept nogil:
    cdef Member member = member_at(population, cell, slot)
    cdef Alarm alarm = Alarm(INFINITY, slot, cell, population.deadline[0].process)
    cdef Deadline* deadline
    cdef double time
    cdef int i
    for i in range(population.deadlines):
        deadline = &population.deadline[i]
        time = member.row[population.founding.born] + value_for(&deadline.age, member.row)
        if isnan(time):
            fail(world, BAD_VALUE, &world.processes[deadline.process].rate, &member, NAN)
        time = max(time, world.now) + exponential(&world.stream) / deadline.rate
        if time < alarm.time:
            alarm.time, alarm.process = time, deadline.process
    if world.alarm_count == world.alarm_capacity:
        if not resize(&world.alarms, world.alarm_count + world.alarm_count // 4 + 64, sizeof(Alarm)):
            run_out_of_memory(world)
            return
        world.alarm_capacity += world.alarm_count // 4 + 64
    world.alarm_count += 1
    settle_alarm(world, world.alarm_count - 1, alarm)


cdef void drop_alarm(World* world, Population* population, Cell* cell, int64_t slot) noexcept nogil:
    """After the member in this slot has changed places with the last, and been removed."""
    cdef int64_t place = <int64_t>alarm_column(population, cell, cell.count)[0]
    world.alarms[<int64_t>alarm_column(population, cell, slot)[0]].slot = slot
    world.alarm_count -= 1
    if place < world.alarm_count:
        settle_alarm(world, place, world.alarms[world.alarm_count])


cdef void relink_alarms(World* world, Population* population) noexcept nogil:
    """After its rows have moved between cells."""
    cdef Alarm* alarm
    cdef int64_t slot
    cdef int i
    for i in range(population.cells):
        for slot in range(population.cell[i].count):
            alarm = &world.alarms[<int64_t>alarm_column(population, &population.cell[i], slot)[0]]
            alarm.cell, alarm.slot = i, slot
