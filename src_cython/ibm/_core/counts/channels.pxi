# A leap needs events that always change the counts alike. So a reaction has a channel for each way in which its
# batches can come or not, and each channel has a rate of its own.


cdef enum:
    MOST_CHANCES = 6  # a reaction with more is not split
    MOST_CHANNELS = 20000  # nor are any more reactions, once there are this many
    UNSPLIT = -1


MOST_CHANCES_IN_LEAPS = MOST_CHANCES


cdef struct Channel:
    int reaction
    int comes  # a bit for each batch that is left to chance; or UNSPLIT, to draw them as the event fires
    int changes
    Change* change  # net, and at most one for a kind
    double rate  # when the epoch began
    double floor
    double ceiling


cdef struct Channels:
    int count
    int most_changes  # of all together
    Change* change
    Channel* each
    int* first  # [reaction], and then the count. A reaction with chances has its UNSPLIT channel first


cdef inline int outcomes_of(Reaction* reaction, int channels_before) noexcept nogil:
    """How many channels it has, besides an UNSPLIT one."""
    if not reaction.random_changes:
        return not reaction.novel
    if reaction.random_changes > MOST_CHANCES or channels_before + 1 >= MOST_CHANNELS:
        return 0
    return 1 << reaction.random_changes


cdef void lay_out_channels(Channels* channels, Reaction* reactions, int count, Pool* pool) noexcept nogil:
    cdef int i, outcomes
    channels.count = channels.most_changes = 0
    for i in range(count):
        outcomes = outcomes_of(&reactions[i], channels.count)
        channels.count += outcomes + (outcomes != 1)
        channels.most_changes += outcomes * (2 + reactions[i].changes + reactions[i].random_changes)
    channels.first = <int*>take(pool, count + 1, sizeof(int))
    channels.each = <Channel*>take(pool, channels.count, sizeof(Channel))
    channels.change = <Change*>take(pool, channels.most_changes, sizeof(Change))


cdef void list_channels(Channels* channels, Reaction* reactions, int count) noexcept nogil:
    cdef Channel* channel = channels.each
    cdef Change* changes = channels.change
    cdef int i, comes, outcomes
    for i in range(count):
        outcomes = outcomes_of(&reactions[i], channels.first[i])
        for comes in range(UNSPLIT if outcomes != 1 else 0, outcomes):
            channel[0] = Channel(i, comes, 0, changes, 0, 0, 0)
            if comes != UNSPLIT:
                list_changes(channel, &reactions[i])
            changes += channel.changes
            channel += 1
        channels.first[i + 1] = channel - channels.each


cdef void list_changes(Channel* channel, Reaction* reaction) noexcept nogil:
    cdef int i, found = 0
    for i in range(2):
        add_change(channel.change, &found, reaction.first[i])
    for i in range(reaction.changes):
        add_change(channel.change, &found, reaction.change[i])
    for i in range(reaction.random_changes):
        if channel.comes >> i & 1:
            add_change(channel.change, &found, reaction.random_change[i].change)
    for i in range(found):
        channel.change[channel.changes] = channel.change[i]
        channel.changes += channel.change[i].amount != 0


cdef inline double present_rate(NetworkEngine engine, Channel* channel) noexcept nogil:
    cdef Reaction* reaction = &engine.reactions[channel.reaction]
    cdef double rate = present_combinations(engine, reaction), chance
    cdef int i
    if rate == 0:
        return 0
    rate *= value_of(engine, &reaction.rate)
    for i in range(0 if channel.comes == UNSPLIT else reaction.random_changes):
        chance = value_of(engine, &reaction.random_change[i].chance)
        rate *= chance if channel.comes >> i & 1 else 1 - chance
    return rate


cdef inline void share_out(double* rates, int chances, double comes, double stays_away) noexcept nogil:
    """Splits the rates of all outcomes of the first `chances` batches by one more."""
    cdef int i
    for i in range(1 << chances):
        rates[i + (1 << chances)] = rates[i] * comes
        rates[i] *= stays_away


cdef double rate_channels(NetworkEngine engine) noexcept nogil:
    """Sets each channel's present rate, and returns the total. These only guide the choice of boxes."""
    cdef double rates[1 << MOST_CHANCES]
    cdef double total = 0, chance
    cdef Reaction* reaction
    cdef Channel* channel
    cdef int i, j, outcomes
    forget_totals(engine)
    for i in range(engine.reaction_count):
        reaction = &engine.reactions[i]
        channel = &engine.channels.each[engine.channels.first[i]]
        outcomes = engine.channels.first[i + 1] - engine.channels.first[i] - 1
        channel.rate = rates[0] = max(0.0, present_rate(engine, channel))
        total += channel.rate
        if outcomes:
            for j in range(reaction.random_changes):
                chance = value_of(engine, &reaction.random_change[j].chance)
                chance = min(chance, 1.0) if chance > 0 else 0
                share_out(rates, j, chance, 1 - chance)
            for j in range(outcomes):
                channel[j + 1].rate = rates[j]
    return total


cdef bint bound_channels(NetworkEngine engine) noexcept nogil:
    """False if the bounds cannot vouch for every rate in the boxes."""
    cdef Reaction* reaction
    cdef Channel* channel
    cdef Count* actors
    cdef Count* partners
    cdef Interval rate
    cdef int i, outcomes
    forget_totals(engine)
    for i in range(engine.reaction_count):
        reaction = &engine.reactions[i]
        channel = &engine.channels.each[engine.channels.first[i]]
        actors = &engine.counts[reaction.actor]
        partners = &engine.counts[reaction.partner]
        channel.floor = combinations(reaction, actors.low, partners.low)
        channel.ceiling = combinations(reaction, actors.low + actors.width, partners.low + partners.width)
        if channel.ceiling > 0:
            rate = range_of(engine, &reaction.rate)
            if not is_rate(rate):
                return False
            channel.floor *= rate.low
            channel.ceiling *= rate.high
        outcomes = engine.channels.first[i + 1] - engine.channels.first[i] - 1
        if outcomes:
            bound_outcomes(engine, reaction, channel, outcomes)
    return True


cdef void bound_outcomes(NetworkEngine engine, Reaction* reaction, Channel* unsplit, int outcomes) noexcept nogil:
    """Moves the rate to the outcomes, unless a probability may be bad: that must show when its event fires."""
    cdef double floors[1 << MOST_CHANCES]
    cdef double ceilings[1 << MOST_CHANCES]
    cdef Interval chance
    cdef int i
    for i in range(outcomes):
        unsplit[i + 1].floor = unsplit[i + 1].ceiling = 0
    floors[0] = unsplit.floor
    ceilings[0] = unsplit.ceiling
    for i in range(reaction.random_changes):
        chance = range_of(engine, &reaction.random_change[i].chance)
        if not (is_rate(chance) and chance.high <= 1):
            return
        share_out(floors, i, chance.low, 1 - chance.high)
        share_out(ceilings, i, chance.high, 1 - chance.low)
    for i in range(outcomes):
        unsplit[i + 1].floor = floors[i]
        unsplit[i + 1].ceiling = ceilings[i]
    unsplit.floor = unsplit.ceiling = 0
