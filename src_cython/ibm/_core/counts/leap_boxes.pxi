# Decides whether an epoch leaps, and chooses its boxes, from the counts alone. Any choice here is exact, so long as
# a count leaves its box when it dies out, comes back or passes the limit. The guesses affect only the speed.

from libc.math cimport fabs, sqrt
from libc.stdint cimport int64_t

cdef double BEST_DOUBTS = 1.26  # in a leap of full length. It makes leaps fewest: the minimum of √x / (1 - exp(-x))
cdef double MOST_EVENTS = LARGEST_MEAN // 4  # expected in a leap
cdef double RARE = 0.1  # a channel with fewer events in a leap costs less as doubts than as a draw in every leap
cdef double LEAP_COST = 22  # in packed events from the lookup table
cdef double DRAW_COST = 7
cdef double UNPACKED_COST = 1.6
cdef double EPOCH_COST = 3  # in leaps
cdef int ATTEMPTS = 4


cdef struct Side:  # of a box
    double flow  # individuals that move the count this way, for one event or in one leap
    double variance
    int64_t slack  # how far the count may wander before the boxes are set anew
    int64_t reach


cdef struct Course:  # of one kind
    Side up
    Side down
    double wander  # the slack for chance alone
    double leverage  # the share of all events that one individual more or less puts in doubt
    bint busy  # its changes are a good part of all
    bint pinned  # its box has no width, so each of its events is a doubt and ends the epoch
    bint moves  # by sure events


cdef struct Move:  # one change of a sure channel
    int sure  # its place among them
    int side  # twice the kind, plus one for a fall
    int64_t amount


cdef struct LeapBoxes:
    bint forced  # for tests: leap at any size, and so far that counts often leave their boxes
    double event_cost  # without leaps
    int64_t fewest  # individuals
    Course* courses  # [kind]
    double longest  # time of a leap
    int sure_count
    int* sure_events
    double* sure_rates
    int move_count
    Move* moves
    int moving_count
    int* moving  # kinds
    double* cumulative  # over channels: the doubtful parts
    double doubtful


cdef void lay_out_leap_boxes(LeapBoxes* boxes, Channels* channels, int kinds, Pool* pool) noexcept nogil:
    boxes.courses = <Course*>take(pool, kinds + 1, sizeof(Course))
    boxes.sure_events = <int*>take(pool, channels.count, sizeof(int))
    boxes.sure_rates = <double*>take(pool, channels.count, sizeof(double))
    boxes.moves = <Move*>take(pool, channels.most_changes, sizeof(Move))
    boxes.moving = <int*>take(pool, kinds, sizeof(int))
    boxes.cumulative = <double*>take(pool, channels.count, sizeof(double))


cdef inline double break_even(LeapBoxes* boxes, int draws) noexcept nogil:
    """The events that a leap must hold to pay."""
    return 0 if boxes.forced else (LEAP_COST + DRAW_COST * draws) / boxes.event_cost


cdef inline double fewest_to_leap(LeapBoxes* boxes, int common) noexcept nogil:
    """A leap among n individuals holds about √n / 4 events, and a common species needs two draws."""
    cdef double root = 4 * break_even(boxes, 2 * common)
    return root * root


cdef bint set_leap_boxes(NetworkEngine engine, int64_t individuals) noexcept nogil:
    """False if leaps would not pay, or the bounds fail."""
    cdef LeapBoxes* boxes = &engine.leap_boxes
    cdef int64_t headroom = (engine.max_individuals - individuals) // engine.kinds
    cdef double total, needed, events, most, doubts, factor, tightness = 1
    cdef int attempt, common = count_common(engine)
    cdef bint valid
    if individuals < fewest_to_leap(boxes, common):
        return False
    total = rate_channels(engine)
    if not 1e-280 < total < 1e280:
        return False
    needed = break_even(boxes, 2 * common)
    guess_leverage(engine, total)
    add_flows(engine, 1 / total, 0)
    mark_busy(engine)
    most = most_events(engine, headroom)
    events = guess_events(engine, needed, most)
    for attempt in range(ATTEMPTS):
        if not events > needed:
            return False
        boxes.longest = events / total
        size_boxes(engine, headroom, tightness)
        valid = bound_channels(engine)
        doubts = boxes.longest * total_gap(&engine.channels) if valid else 64 * BEST_DOUBTS
        if attempt == 0 and doubts < BEST_DOUBTS / 4 and 2 * events < most:
            events = min(events * sqrt(BEST_DOUBTS / max(doubts, 1e-4)), most)
        elif valid and (doubts < 4 * BEST_DOUBTS or attempt == ATTEMPTS - 1 or boxes.forced):
            return sort_channels(engine, total)
        elif not pin_slow_species(engine):
            factor = sqrt(BEST_DOUBTS / doubts)
            events *= factor
            tightness *= factor
    return False


cdef inline int count_common(NetworkEngine engine) noexcept nogil:
    cdef int64_t largest = 0
    cdef int i, common = 0
    for i in range(engine.kinds):
        largest = max(largest, count_of(&engine.counts[i]))
    for i in range(engine.kinds):
        common += count_of(&engine.counts[i]) >= largest // 16
    return common


cdef inline void mark_busy(NetworkEngine engine) noexcept nogil:
    cdef Course* courses = engine.leap_boxes.courses
    cdef double busiest = 0
    cdef int i
    for i in range(engine.kinds):
        busiest = max(busiest, courses[i].up.flow + courses[i].down.flow)
    for i in range(engine.kinds):
        courses[i].busy = courses[i].up.flow + courses[i].down.flow > busiest / 16


cdef bint pin_slow_species(NetworkEngine engine) noexcept nogil:
    """The common rates may turn on each individual of a rare species. Returns whether any more were pinned."""
    cdef Course* course
    cdef bint changed = False
    cdef int i
    for i in range(engine.kinds):
        course = &engine.leap_boxes.courses[i]
        if not course.busy and course.up.flow + course.down.flow < 1:
            changed |= engine.counts[i].width > 0
            course.pinned = True
    return changed


cdef inline double total_gap(Channels* channels) noexcept nogil:
    cdef double total = 0
    cdef int i
    for i in range(channels.count):
        total += channels.each[i].ceiling - channels.each[i].floor
    return total


cdef void add_flows(NetworkEngine engine, double time, double least) noexcept nogil:
    """Over this time, by the channels with at least so many events in it."""
    cdef Course* courses = engine.leap_boxes.courses
    cdef Channel* channel
    cdef Side* side
    cdef double events, amount
    cdef int i, j
    for i in range(engine.kinds):
        courses[i].up.flow = courses[i].up.variance = courses[i].down.flow = courses[i].down.variance = 0
    for i in range(engine.channels.count):
        channel = &engine.channels.each[i]
        events = channel.rate * time
        for j in range(channel.changes if events >= least else 0):
            amount = channel.change[j].amount
            side = &courses[channel.change[j].kind].up if amount > 0 else &courses[channel.change[j].kind].down
            side.flow += events * max(amount, -amount)
            side.variance += events * amount * amount


cdef void guess_leverage(NetworkEngine engine, double total) noexcept nogil:
    """As if each formula were proportional to the sum of the counts that it reads."""
    cdef Course* courses = engine.leap_boxes.courses
    cdef Reaction* reaction
    cdef double share, read
    cdef int i, j
    for i in range(engine.kinds + 1):
        courses[i].leverage = 0
    for i in range(engine.reaction_count):
        reaction = &engine.reactions[i]
        share = engine.channels.each[engine.channels.first[i]].rate / total
        if share > 0:
            courses[reaction.actor].leverage += share / count_of(&engine.counts[reaction.actor])
            courses[reaction.partner].leverage += share / count_of(&engine.counts[reaction.partner])
            read = 1
            for j in range(reaction.rate.reads):
                read += count_of(&engine.counts[reaction.rate.kinds[j]])
            share /= read
            for j in range(reaction.rate.reads):
                courses[reaction.rate.kinds[j]].leverage += share


cdef inline double most_events(NetworkEngine engine, int64_t headroom) noexcept nogil:
    """That a leap may hold, given the flows of one event."""
    cdef double most = MOST_EVENTS
    cdef int i
    for i in range(engine.kinds):
        if engine.leap_boxes.courses[i].up.flow * most > headroom + 1:
            most = (headroom + 1) / engine.leap_boxes.courses[i].up.flow
    return most


cdef inline double drift_of(Course* course) noexcept nogil:
    """The slack for a count that moves one way: enough for about three leaps."""
    return 2 * (course.up.flow - course.down.flow)


cdef inline double widening(Course* course) noexcept nogil:
    """How much wider the box must be for the flows."""
    return course.up.flow + course.down.flow + fabs(drift_of(course))


cdef double guess_events(NetworkEngine engine, double needed, double most) noexcept nogil:
    """The best number for a leap, given the flows of one event; or 0 if doubts would leave fewer than needed.

    It also pins each rare species whose box would cost more than an epoch for each of its events.
    """
    cdef Course* course
    cdef double fixed = 0, growing = 1e-20  # a share fixed + growing * events of the events are doubtful
    cdef double events, changes, width
    cdef int i
    for i in range(engine.kinds):
        course = &engine.leap_boxes.courses[i]
        growing += course.busy * course.leverage * widening(course)
    events = min(sqrt(BEST_DOUBTS / growing), most)
    for i in range(engine.kinds):
        course = &engine.leap_boxes.courses[i]
        course.wander = 1 if engine.leap_boxes.forced else rough_cube_root(count_of(&engine.counts[i]))
        changes = course.up.flow + course.down.flow
        width = 2 * course.wander + widening(course) * events
        course.pinned = not course.busy and course.leverage * width > EPOCH_COST * changes
        if course.pinned:
            fixed += changes
        else:
            fixed += course.leverage * 2 * course.wander
            growing += (not course.busy) * course.leverage * widening(course)
    events = min(sqrt(BEST_DOUBTS / growing), BEST_DOUBTS / max(fixed, 1e-20), most)
    return events if 1 / (fixed + growing * events + 1 / events) > needed else 0


cdef void size_boxes(NetworkEngine engine, int64_t headroom, double tightness) noexcept nogil:
    """Each side has slack, and beyond it room for a whole leap."""
    cdef Course* course
    cdef int64_t count
    cdef double wander, drift
    cdef bint free, forced = engine.leap_boxes.forced
    cdef int i
    add_flows(engine, engine.leap_boxes.longest, RARE)
    for i in range(engine.kinds):
        course = &engine.leap_boxes.courses[i]
        count = count_of(&engine.counts[i])
        wander = course.wander * tightness
        drift = drift_of(course)
        free = count > 0 and not course.pinned
        size_side(&course.up, wander + max(0.0, drift), headroom if free else 0, forced)
        size_side(&course.down, wander + max(0.0, -drift), count - 1 if free else 0, forced)
        engine.counts[i] = Count(course.down.reach, course.down.reach + course.up.reach, count - course.down.reach)


cdef inline void size_side(Side* side, double slack, int64_t limit, bint forced) noexcept nogil:
    cdef double room = side.flow / 4 if forced else side.flow + 2 * sqrt(side.variance)
    side.reach = <int64_t>min(slack + room, <double>limit)
    side.slack = min(<int64_t>min(slack, <double>limit), side.reach)


cdef inline bint is_sure(LeapBoxes* boxes, Channel* channel) noexcept nogil:
    """Whether the part below its floor is drawn in leaps. If not, all of it is doubtful."""
    cdef Course* course
    cdef int i
    if channel.comes == UNSPLIT or not RARE <= channel.floor * boxes.longest <= LARGEST_MEAN:
        return False
    for i in range(0 if boxes.forced else channel.changes):
        course = &boxes.courses[channel.change[i].kind]
        if not -course.down.reach <= channel.change[i].amount <= course.up.reach:
            return False
    return True


cdef bint sort_channels(NetworkEngine engine, double total) noexcept nogil:
    """Lists the sure and the doubtful parts, and returns whether leaps pay."""
    cdef LeapBoxes* boxes = &engine.leap_boxes
    cdef Channel* channel
    cdef Change change
    cdef int i, j
    boxes.sure_count = boxes.move_count = boxes.moving_count = 0
    boxes.doubtful = 0
    for i in range(engine.kinds):
        boxes.courses[i].moves = False
    for i in range(engine.channels.count):
        channel = &engine.channels.each[i]
        if is_sure(boxes, channel):
            for j in range(channel.changes):
                change = channel.change[j]
                boxes.moves[boxes.move_count] = Move(
                    boxes.sure_count, 2 * change.kind + (change.amount < 0), max(change.amount, -change.amount)
                )
                boxes.move_count += 1
                boxes.courses[change.kind].moves = True
            boxes.sure_events[boxes.sure_count] = engine.reactions[channel.reaction].event
            boxes.sure_rates[boxes.sure_count] = channel.floor
            boxes.sure_count += 1
        else:
            channel.floor = 0
        boxes.doubtful += channel.ceiling - channel.floor
        boxes.cumulative[i] = boxes.doubtful
    for i in range(engine.kinds):
        if boxes.courses[i].moves:
            boxes.moving[boxes.moving_count] = i
            boxes.moving_count += 1
    if not boxes.doubtful * boxes.longest < 1e4:  # even if forced, since time would hardly pass
        return False
    return total / (boxes.doubtful + 1 / boxes.longest) > break_even(boxes, boxes.sure_count)
