"""Algorithm 1 for the rule of `exploring`, compiled, with most of each particle summed out exactly.

Drawing among the slots not recalled is a race: each has an exponential clock at the rate of its odds, and the
first to ring is taken. Given the time at which it rang, and which part of the rule acted, the slots stay
independent. So a particle samples only those two, and holds the exact chance that each slot is recalled. A
few then do the work of hundreds that sample every loss. The estimate of the likelihood is unbiased.

Slots are held two by two, since a known pair ties its cards together. Arrays hold LANES points side by side,
in blocks at fixed offsets, which lets the compiler use vector instructions.
"""

from typing import Any, NamedTuple

import numpy as np

from crtool.core.arrays import Bools, Floats, Ints
from crtool.core.compiled import compiled
from crtool.paradigms.facts.exploring import Offer, Person
from crtool.paradigms.facts.record import NOTHING
from crtool.paradigms.facts.survival import LANES, Survival

F: Any = np.float32
ZERO, HALF, ONE, TWO = F(0), F(0.5), F(1), F(2)
_TINY, _FOREVER, _WIDEST = F(1e-25), F(1e18), F(30)  # smaller numbers would soon be slow denormals
_GOLDEN = F(0.618034)

# The blocks of a couple of slots: the chances of which are recalled, and for each the last step at which an
# earlier sighting is known to survive.
NEITHER, FIRST, SECOND, BOTH, SAFE = (block * LANES for block in range(5))
_COUPLE = 6 * LANES
# The blocks of the work space. For a step: the odds of the chosen slot, and of all whose clocks surely run;
# the action's chance in a draw that ignores memory, and by a lapse; the chances of meaning to take what is
# wanted, of not meaning to, and of then ignoring memory; and the two uniform draws.
CHOSEN, CERTAIN, HABIT, SLIP, EAGER, CALM, IDLE, CLOCK_DRAW, PART_DRAW = (block * LANES for block in range(9))
# For a particle, before it draws: two slots' chances of being kept; the race's rough rate, and the chosen
# slot's rough chance of winning it; the chance of no known pair, their expected number, and the rough rate of
# their race; and the chances that all slots are recalled, and of what the chosen one and its mate are.
KEEP, _, RATE, WINS, NO_PAIR, PAIRS, PAIR_RATE, ALL_RECALLED, CHOSEN_LOST, MATE_LOST, CHOSEN_PAIR = (
    block * LANES for block in range(9, 20)
)
# And after: the time, the factors for a known pair and for the chosen slot and its mate, and the weight.
TIME, IF_PAIR, IF_CHOSEN, _, IF_MATE, _, WEIGHT = (block * LANES for block in range(20, 27))
_WORK = 27 * LANES


class Rows(NamedTuple):
    """A record as the filter takes it."""

    offer: Offer
    opens: Bools  # an episode
    scored: Bools
    actions: Ints
    sightings: Ints
    open_slots: Ints


@compiled
def _exp(x: float) -> float:
    """To four digits, and 0 below −_WIDEST. NumPy's would not be vectorised."""
    y = min(max(x, -_WIDEST), _WIDEST) * F(1 / 256)
    y = y * (ONE + y * (HALF + y * (F(1 / 6) + y * F(1 / 24))))
    # Eight squarings. The first act on exp − 1, which keeps the digits of a small one.
    y *= y + TWO
    y *= y + TWO
    y *= y + TWO
    y = ONE + y * (y + TWO)
    y = (y * y) * (y * y)
    return (y * y) * (y * y) * F(x >= -_WIDEST)


@compiled
def _weigh(offer: Offer, row: int, chosen: int, weights: Floats, odds: Floats) -> None:
    """Fill each slot's odds, of which the chosen one's are near 1. The last row gets their sum."""
    available, pool = np.flatnonzero(offer.available[row]), np.flatnonzero(offer.pooled[row])
    odds[:] = ZERO
    for slot in available:
        for habit in range(len(weights)):
            feature = offer.features[row, slot, habit]
            if feature != 0:
                for lane in range(LANES):
                    odds[slot, lane] += feature * weights[habit, lane]
    base, pooled, total = odds[chosen].copy(), np.zeros(LANES, F), odds[-1]
    if offer.pooled[row, chosen]:
        for slot in pool:
            for lane in range(LANES):
                base[lane] = max(base[lane], odds[slot, lane])
    for slot in available:
        for lane in range(LANES):
            odds[slot, lane] = _exp(max(odds[slot, lane] - base[lane], -_WIDEST))
            total[lane] += odds[slot, lane]
    for slot in pool:
        for lane in range(LANES):
            pooled[lane] += odds[slot, lane] / F(len(pool))
    for slot in pool:
        for lane in range(LANES):
            odds[slot, lane] = pooled[lane]


@compiled
def tabulated(
    offer: Offer, actions: Ints, occasions: Ints, free: Bools, wanted: Floats, person: Person
) -> Floats:
    """The rule's table. `wanted` is each action's share among the wanted ones, and NaN if there are none."""
    slots, (weights, eagerness, lapse, revisit, aimless) = free.shape[1], person
    table, odds, total = np.empty((len(free), LANES)), np.empty((slots + 1, LANES), F), np.empty(LANES, F)
    for index, row in enumerate(occasions):
        chosen, count = actions[row], 0
        if index == 0 or row != occasions[index - 1]:
            _weigh(offer, row, chosen, weights, odds)
            slip = F(1 / offer.available[row].sum())
        total[:] = ZERO
        for slot in range(slots):
            if free[index, slot] and offer.available[row, slot]:
                count += 1
                for lane in range(LANES):
                    total[lane] += odds[slot, lane]
        knows, is_free, occasion = not np.isnan(wanted[index]), F(free[index, chosen]), offer.occasion[row]
        share = F(wanted[index]) if knows else ZERO
        for lane in range(LANES):
            habit = slip if aimless else odds[chosen, lane] / odds[slots, lane]
            explored = is_free * odds[chosen, lane] / total[lane] if count else habit
            explored += revisit[lane] * (habit - explored)
            explored += eagerness[occasion, lane] * F(knows) * (share - explored)
            table[index, lane] = explored + lapse[lane] * (slip - explored)
    return table


class Seats(NamedTuple):
    """A slot's seat is twice the number of its couple, plus 1 if it is the second. The rest is by seat."""

    of_slots: Ints
    slots: Ints  # NOTHING where empty
    births: Ints  # the step of its latest sighting
    counts: Ints  # of its sightings
    live: Bools  # by couple: it was seen, and has not left the table


class Choice(NamedTuple):
    """The seats that an action says most about. The mate is the open card's partner, or else the chosen's."""

    seat: int
    mate: int
    second: bool  # a card is open
    unseen: bool  # some slot on offer is surely not recalled, if the user explored


@compiled
def raced_log_likelihoods(
    rows: Rows, matches: bool, memory: Survival, person: Person, particles: int, rng: np.random.Generator
) -> Floats:
    """At LANES points. A slot must keep one value through an episode."""
    slots, now = rows.sightings.shape[1], 0
    couples = np.zeros((particles, (slots + 1) // 2, _COUPLE), F)
    shares, work = np.empty((particles, LANES), F), np.zeros(_WORK, F)
    odds, totals = np.empty((slots + 1, LANES), F), np.zeros(LANES)
    whole = np.empty((4, slots + 1), np.int64)
    seats = Seats(whole[0], whole[1], whole[2], whole[3], np.zeros(couples.shape[1], np.bool_))
    for row in range(len(rows.actions)):
        now += 1
        if rows.opens[row]:
            now, whole[:3], seats.counts[:], seats.live[:], shares[:] = 0, NOTHING, 0, False, 1 / particles
            couples[:, :, :FIRST], couples[:, :, FIRST:SAFE], couples[:, :, SAFE:] = 1, 0, -2
        for slot in np.flatnonzero(rows.sightings[row] != NOTHING):
            if seats.of_slots[slot] == NOTHING:
                first = 2 * rows.sightings[row, slot]
                seats.of_slots[slot] = first + (seats.slots[first] != NOTHING) if matches else slot
                seats.slots[seats.of_slots[slot]] = slot
            seat = seats.of_slots[slot]
            seats.live[seat // 2] = rows.offer.available[row, slot] or slot == rows.open_slots[row]
            if seats.live[seat // 2] and not memory.returns:
                age = now - 1 - seats.births[seat] if seats.counts[seat] else NOTHING
                _sight(couples[:, seat // 2], seat % 2, now, age, memory.held, rng)
            seats.births[seat], seats.counts[seat] = now, seats.counts[seat] + 1
        choice = _prepare(rows, row, matches, seats, person, odds, work, rng)
        _filter(couples, shares, seats, now, choice, rows.scored[row], memory, odds, work)
        _resample(couples, seats.live, shares, totals, rng)
    return totals


@compiled
def _prepare(
    rows: Rows,
    row: int,
    matches: bool,
    seats: Seats,
    person: Person,
    odds: Floats,
    work: Floats,
    rng: np.random.Generator,
) -> Choice:
    """What all particles share in a step. Slots whose clocks surely run give their odds to CERTAIN."""
    chosen, second, available = rows.actions[row], rows.open_slots[row] != NOTHING, rows.offer.available[row]
    mated = seats.of_slots[rows.open_slots[row] if second else chosen]
    mate = mated ^ 1 if matches and mated != NOTHING and seats.slots[mated ^ 1] != NOTHING else NOTHING
    _weigh(rows.offer, row, chosen, person.weights, odds)
    slip, eagerness = F(1 / available.sum()), person.eagerness[rows.offer.occasion[row]]
    for lane in range(LANES):
        work[CHOSEN + lane] = work[CERTAIN + lane] = odds[chosen, lane]
        work[HABIT + lane] = slip if person.aimless else odds[chosen, lane] / odds[-1, lane]
        odds[chosen, lane] = odds[-1, lane] = ZERO  # the last row now serves an empty seat
        work[SLIP + lane], work[IDLE + lane] = person.lapse[lane] * slip, person.revisit[lane]
        work[EAGER + lane] = (ONE - person.lapse[lane]) * eagerness[lane]
        work[CALM + lane] = ONE - person.lapse[lane] - (ZERO if second else work[EAGER + lane])
        work[CLOCK_DRAW + lane], work[PART_DRAW + lane] = rng.random(), rng.random()
    unseen = False
    for slot in range(len(available)):
        if available[slot] and (seats.of_slots[slot] == NOTHING or (second and seats.of_slots[slot] == mate)):
            unseen = True
            for lane in range(LANES):
                work[CERTAIN + lane] += odds[slot, lane]
                odds[slot, lane] = ZERO
    return Choice(seats.of_slots[chosen], mate, second, unseen)


@compiled
def _filter(
    couples: Floats,
    shares: Floats,
    seats: Seats,
    now: int,
    choice: Choice,
    scored: bool,
    memory: Survival,
    odds: Floats,
    work: Floats,
) -> None:
    """One step of every particle (lines 4 to 10). Their draws are spread evenly."""
    seat, mate, second, unseen = choice
    for particle in range(len(couples)):
        mine = couples[particle]
        for lane in range(LANES):
            work[RATE + lane], work[PAIRS + lane] = work[CERTAIN + lane], ZERO
            work[WINS + lane] = work[CHOSEN + lane] / work[CERTAIN + lane]
            work[NO_PAIR + lane], work[PAIR_RATE + lane], work[ALL_RECALLED + lane] = ONE, ZERO, F(not unseen)
        for couple in range(len(mine)):
            if seats.live[couple]:
                for side in range(2):
                    count = seats.counts[2 * couple + side]
                    age = count if memory.returns or not count else now - seats.births[2 * couple + side]
                    safe, kept = mine[couple, SAFE + side * LANES :], work[KEEP + side * LANES :]
                    _keeping(safe, now, memory.keep[age], memory.held[age], kept)
                _forget(mine[couple], memory.returns, work)
                one, other = seats.slots[2 * couple], seats.slots[2 * couple + 1]
                _guess(mine[couple], odds[one], odds[other], other == NOTHING, work)
        if not scored:
            continue
        _lost(mine, seat, work[CHOSEN_LOST:])
        _lost(mine, mate if second and mate != seat else NOTHING, work[MATE_LOST:])
        known, is_first = mine[max(mate, 0) // 2], F(mate != NOTHING and not second)
        for lane in range(LANES):
            work[CHOSEN_PAIR + lane] = known[BOTH + lane] * is_first
        _draw(
            work,
            F(particle / len(couples)),
            _GOLDEN * F(particle),
            second,
            second and mate == seat != NOTHING,
        )
        _restrict(mine, seat, work[IF_CHOSEN:])
        _restrict(mine, mate if mate != seat else NOTHING, work[IF_MATE:])
        for couple in range(len(mine)):
            if seats.live[couple]:
                _condition(
                    mine[couple], odds[seats.slots[2 * couple]], odds[seats.slots[2 * couple + 1]], work
                )
        for lane in range(LANES):
            shares[particle, lane] *= work[WEIGHT + lane]


@compiled
def _sight(couples: Floats, side: int, now: int, age: int, held: Floats, rng: np.random.Generator) -> None:
    """A slot is seen, whose last sighting had this age a step ago, or NOTHING.

    Whether an earlier sighting survives is drawn, and if so until when. Only the newest then needs following.
    """
    own, others, safe = (SECOND, FIRST, SAFE + LANES) if side else (FIRST, SECOND, SAFE)
    spacing = 1 / len(couples)
    for lane in range(LANES):
        shift = rng.random() if age != NOTHING else 0.0
        for particle in range(len(couples)):
            alone, both = couples[particle, own + lane], couples[particle, BOTH + lane]
            shift += spacing - (shift + spacing >= 1)
            if shift < alone + both:
                until = couples[particle, safe + lane]
                level = rng.random() * (1.0 if until >= now - 1 else held[age, lane])
                last, width = 0, len(held)  # a search without branches, for the last age at which it is held
                while width > 1:
                    last += width // 2 * (held[last + width // 2, lane] > level)
                    width -= width // 2
                last -= held[0, lane] <= level
                couples[particle, safe + lane] = max(until, now - 1 - age + last)
            else:
                alone, both = couples[particle, NEITHER + lane], couples[particle, others + lane]
            scale = ONE / max(alone + both, _TINY)
            couples[particle, own + lane], couples[particle, BOTH + lane] = alone * scale, both * scale
            couples[particle, NEITHER + lane] = couples[particle, others + lane] = ZERO


@compiled
def _keeping(safe: Floats, now: int, keep: Floats, held: Floats, kept: Floats) -> None:
    """The chance that a slot which is recalled stays so."""
    for lane in range(LANES):
        spare, newest, all_along = safe[lane] - F(now), keep[lane], held[lane]
        kept[lane] = ONE if spare >= ZERO else all_along if spare == -ONE else newest


@compiled
def _forget(couple: Floats, returns: bool, work: Floats) -> None:
    """Eq. 3."""
    for lane in range(LANES):
        neither, first, second = couple[NEITHER + lane], couple[FIRST + lane], couple[SECOND + lane]
        both, one, other = couple[BOTH + lane], work[KEEP + lane], work[KEEP + LANES + lane]
        if returns:
            neither, first, second, both = ZERO, ZERO, ZERO, ONE
        neither, second = neither + first * (ONE - one), second + both * (ONE - one)
        first, both = first * one, both * one
        couple[NEITHER + lane] = neither + second * (ONE - other)
        couple[FIRST + lane] = first + both * (ONE - other)
        couple[SECOND + lane], couple[BOTH + lane] = second * other, both * other


@compiled
def slowed(rate: float, wins: float, odds: float, lost: float) -> tuple[float, float]:
    """The race with one more slot in it: the rate that gives the mean time, and the chance of winning."""
    ahead = rate / (rate + odds)
    late = lost * max(ahead * ahead, _TINY)
    held = max(ONE - lost, ZERO)
    return rate + odds * late / max(held + late, _TINY), max(wins * (held + lost * ahead), _TINY)


@compiled
def _guess(couple: Floats, one: Floats, other: Floats, single: bool, work: Floats) -> None:
    """Add a couple to the approximations from which the part and the time are proposed."""
    for lane in range(LANES):
        neither, first, second = couple[NEITHER + lane], couple[FIRST + lane], couple[SECOND + lane]
        both = couple[BOTH + lane]
        rate, wins = slowed(work[RATE + lane], work[WINS + lane], one[lane], neither + second)
        work[RATE + lane], work[WINS + lane] = slowed(rate, wins, other[lane], neither + first)
        work[NO_PAIR + lane] = _flushed(work[NO_PAIR + lane] * (neither + first + second))
        work[PAIRS + lane] += both
        work[PAIR_RATE + lane] += both * both
        work[ALL_RECALLED + lane] = _flushed(work[ALL_RECALLED + lane] * (first if single else both))


@compiled
def _flushed(chance: float) -> float:
    return chance if chance > F(1e-18) else ZERO


@compiled
def _lost(couples: Floats, seat: int, chances: Floats) -> None:
    """That the slot in this seat is not recalled."""
    couple = couples[max(seat, 0) // 2]
    others = couple[FIRST if seat % 2 else SECOND :]
    for lane in range(LANES):
        chances[lane] = ONE if seat == NOTHING else couple[NEITHER + lane] + others[lane]


@compiled
def _draw(work: Floats, clock_shift: float, part_shift: float, second: bool, is_mate: bool) -> None:
    """Draw the part of the rule that acted, by its approximate share in the action's chance, and the time."""
    for lane in range(LANES):
        lost, mate_lost, pair = work[CHOSEN_LOST + lane], work[MATE_LOST + lane], work[CHOSEN_PAIR + lane]
        calm, eager, idle, habit = (
            work[CALM + lane],
            work[EAGER + lane],
            work[IDLE + lane],
            work[HABIT + lane],
        )
        no_pair, wins, rate = work[NO_PAIR + lane], work[WINS + lane], work[RATE + lane]
        pairless = ZERO if second else eager
        # What each part would multiply the particle by, beyond its factors that are known exactly.
        of_idle, of_race = lost if is_mate else mate_lost, mate_lost * lost * wins
        of_pairless_race = no_pair * lost / max(ONE - pair, lost, _TINY) * wins
        of_match = ONE - lost if is_mate else pair / (ONE + max(work[PAIRS + lane] - pair, ZERO))
        # Their cumulative shares.
        slips = work[SLIP + lane]
        idles = slips + calm * idle * habit * of_idle
        races = idles + calm * (ONE - idle) * of_race
        pairless_idles = races + pairless * idle * habit * no_pair
        pairless_races = pairless_idles + pairless * (ONE - idle) * of_pairless_race
        takes = pairless_races + eager * (ONE if second else HALF) * max(of_match, ZERO)
        total = takes + calm * (ONE - idle) * habit * work[ALL_RECALLED + lane]

        drawn = work[PART_DRAW + lane] + part_shift
        drawn = (drawn - np.floor(drawn)) * F(0.999999) * total
        is_idle, is_race = (slips <= drawn) & (drawn < idles), (idles <= drawn) & (drawn < races)
        is_pairless = (races <= drawn) & (drawn < pairless_races)
        is_pairless_race = is_pairless & (pairless_idles <= drawn)
        is_take, is_stuck = (pairless_races <= drawn) & (drawn < takes), takes <= drawn
        racing, picking = is_race | is_pairless_race, is_take & (not second)

        # The time has a heavier tail than an exponential, since the race may be slower than was guessed.
        level = work[CLOCK_DRAW + lane] + clock_shift
        level = max(level - np.floor(level), F(1e-7))
        root = np.sqrt(np.sqrt(np.sqrt(np.sqrt(level))))
        rate = ONE + max(work[PAIR_RATE + lane] - pair * pair, ZERO) if picking else rate
        time, density = F(16) * (ONE / root - ONE) / rate, rate * level * root
        rung = _exp(-time * (ONE if picking else work[CERTAIN + lane]))
        exact = work[CHOSEN + lane] * rung / density if racing else ONE / density if picking else ONE
        guessed = of_idle if is_idle else of_race if is_race else ONE
        guessed = of_pairless_race if is_pairless_race else no_pair if is_pairless else guessed
        guessed = of_match if is_take else work[ALL_RECALLED + lane] if is_stuck else guessed
        work[WEIGHT + lane] = total * exact / guessed if total > ZERO else ZERO
        work[TIME + lane] = time if racing else _FOREVER if is_stuck else ZERO
        work[IF_PAIR + lane] = rung if picking else ZERO if is_pairless else ONE
        work[IF_CHOSEN + lane] = ZERO if is_take | is_stuck else ONE
        work[IF_CHOSEN + LANES + lane] = ZERO if racing | (is_idle & is_mate) else ONE
        work[IF_MATE + lane] = ZERO if picking else ONE
        work[IF_MATE + LANES + lane] = ZERO if second & (is_idle | is_race) else ONE


@compiled
def _restrict(couples: Floats, seat: int, factors: Floats) -> None:
    """Multiply by the factors for the slot in this seat being lost, and then for its being recalled."""
    if seat != NOTHING:
        couple, is_second = couples[seat // 2], seat % 2 == 1
        for lane in range(LANES):
            lost, recalled = factors[lane], factors[LANES + lane]
            couple[NEITHER + lane] *= lost
            couple[FIRST + lane] *= lost if is_second else recalled
            couple[SECOND + lane] *= recalled if is_second else lost
            couple[BOTH + lane] *= recalled


@compiled
def _condition(couple: Floats, one: Floats, other: Floats, work: Floats) -> None:
    """No clock of this couple's had rung by the time drawn (line 6)."""
    for lane in range(LANES):
        silent, also = _exp(-work[TIME + lane] * one[lane]), _exp(-work[TIME + lane] * other[lane])
        neither = _flushed(_flushed(couple[NEITHER + lane] * silent) * also)
        first, second = _flushed(couple[FIRST + lane] * also), _flushed(couple[SECOND + lane] * silent)
        both = _flushed(couple[BOTH + lane] * work[IF_PAIR + lane])
        total = neither + first + second + both
        scale = ONE / max(total, _TINY)
        couple[NEITHER + lane], couple[FIRST + lane] = neither * scale, first * scale
        couple[SECOND + lane], couple[BOTH + lane] = second * scale, both * scale
        work[WEIGHT + lane] *= total


@compiled
def _resample(couples: Floats, live: Bools, shares: Floats, totals: Floats, rng: np.random.Generator) -> None:
    """Normalise the weights (lines 11 and 12), and resample in place where they have grown uneven."""
    particles = len(shares)
    offspring = np.empty(particles, np.int64)
    for lane in range(LANES):
        total = squares = 0.0
        for particle in range(particles):
            total += shares[particle, lane]
        totals[lane] += np.log(total)
        for particle in range(particles):
            shares[particle, lane] = _flushed(shares[particle, lane] / total) if total > 0 else 1 / particles
            squares += shares[particle, lane] ** 2
        if squares * particles < 1.5:
            continue
        comb, placed = rng.random(), 0
        for particle in range(particles):
            comb += shares[particle, lane] * particles
            offspring[particle] = (
                particles if particle == particles - 1 else min(int(comb), particles)
            ) - placed
            placed += offspring[particle]
            shares[particle, lane] = 1 / particles
        spare = 0
        for particle in range(particles):
            for _ in range(offspring[particle] - 1):
                while offspring[spare]:
                    spare += 1
                for couple in range(len(live)):
                    for place in range(lane, _COUPLE if live[couple] else 0, LANES):
                        couples[spare, couple, place] = couples[particle, couple, place]
                spare += 1
