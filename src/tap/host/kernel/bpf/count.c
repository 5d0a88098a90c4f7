// The tap: it counts and colours the packets of an interface, at the tcx hook.
//
// A sketch takes dozens of updates for each packet, and CPUs would fight over its cells. So each CPU
// has a table of tallies, one for each recent flow, and most packets only add to one of those. A
// tally moves into the shared cells when another flow needs its place, and before every read. The
// tally of a flow that no tap has in scope moves into `uncounted` instead, for `dropsketch check`.
#include "hook.h"
#include "scope.h"
#include "sketch.h"

char LICENSE[] SECTION("license") = "Apache-2.0";

// Tells tcx to run its next program.
enum { NEXT = -1 };
enum { TALLY_BITS = 10, COUNT_BITS = 40, ATTEMPTS = 64 };

// A tap's state. Its index is in the low 16 bits, and 0 is no tap.
enum { IS_TAP = 1 << 16, MARKS = 1 << 17, FOLLOWS = 1 << 18, COLOUR_ONE = 1 << 19, CLEARS = 1 << 20 };
enum { SAMPLE_LEVELS = 22, LEVEL_BITS = 5 };

// The bit of `flow.rest` that has the colour, for each family.
const volatile u32 colour_bits[2] = {};

struct tally {
    struct flow flow;
    // The interface's index, and above it the generation of the tables that gave `tap`.
    u64 origin;
    u32 tap, state;
    // The packets, and above them a number that changes whenever the other fields do. Only the
    // tally's own CPU writes those, but any may take the packets.
    u64 count;
};

// The plain counters of a bank. It is being changed while `begun` and `done` differ.
struct summary {
    u64 begun, done, totals[2], checksum, premarked, missed, unused;
};

struct control {
    // Twice the number of changes to the scopes, plus 1 while one is being written.
    u64 generation;
    // Packets that could not be counted, and that any tap may own.
    u64 missed;
    // The least `longest` of any hook, and whether any egress hook needs `detour_of`. They spare
    // the usual packet a search for its hook.
    u64 longest, has_detours;
    // How many more flows `uncounted` takes.
    long long room;
};

struct uncounted_key {
    // Without its type of service and its reserved flag.
    struct flow flow;
    u64 interface;
};

struct by_colour {
    u64 packets[2];
};

MAP(control, ARRAY, MMAPABLE, u32, struct control, 1);
MAP(states, ARRAY, MMAPABLE, u32, u64, 1);
MAP(summaries, ARRAY, MMAPABLE, u32, struct summary, 1);
MAP(tallies, ARRAY, MMAPABLE, u32, struct tally, 1);
MAP(uncounted, HASH, 0, struct uncounted_key, struct by_colour, 1);
// The frames that have left, in a cache line for each CPU.
MAP(frames_out, ARRAY, MMAPABLE, u32, u64, 1);
// One for packets and one for `settle`, which a packet may interrupt.
MAP(works, ARRAY_PER_CPU, 0, u32, struct work, 2);

INLINE u32 colour_of(const struct flow *flow) {
    return flow->rest >> (flow->rest >> IS_IPV6 & 1 ? colour_bits[1] : colour_bits[0]) & 1;
}

INLINE u32 bank_of(u32 state, u32 carried) {
    return state & FOLLOWS ? carried : !!(state & COLOUR_ONE);
}

// Takes the packets out of `tally`, whose count was `seen`. Another CPU than its own takes none if
// the tally has since been given to another flow.
INLINE u64 take_packets(struct tally *tally, u64 seen, u32 is_own) {
    u64 version = seen >> COUNT_BITS << COUNT_BITS, taken = version;
    if (is_own)
        return __sync_lock_test_and_set(&tally->count, version) - version;
    // A flow may add packets all the while. A failed exchange then shows how many to try for.
#pragma nounroll
    for (int attempt = 0; attempt < ATTEMPTS; attempt++) {
        u64 found = __sync_val_compare_and_swap(&tally->count, seen, version);
        if (found == seen)
            taken = seen;
        if (found == seen || (found ^ version) >> COUNT_BITS)
            break;
        seen = found;
    }
    return taken - version;
}

// Moves the packets of a tally that belongs to no tap into `uncounted`, if its flow finds room there.
APART int note_uncounted(struct tally *tally, u64 seen, u32 is_own) {
    enum { ONLY_IF_NEW = 1 };
    struct control *shared = element(&control, 0);
    if (!tally || !shared)
        return 0;
    struct uncounted_key key = {tally->flow, (u32)tally->origin};
    u64 packets = take_packets(tally, seen, is_own);
    u32 colour = colour_of(&key.flow);
    key.flow.rest &= ~(0x1ffull << TOS);
    struct by_colour *counts = map_lookup(&uncounted, &key);
    if (!counts && packets && FRESH(shared->room) > 0) {
        struct by_colour none = {};
        if (!map_update(&uncounted, &key, &none, ONLY_IF_NEW))
            __sync_fetch_and_add(&shared->room, -1);
        counts = map_lookup(&uncounted, &key);
    }
    if (counts) {
        __sync_fetch_and_add(&counts->packets[0], colour ? 0 : packets);
        __sync_fetch_and_add(&counts->packets[1], colour ? packets : 0);
    }
    return 0;
}

// Moves the packets of `tally`, whose count was `seen`, into its bank.
APART int empty_tally(struct tally *tally, u64 seen, u32 is_own) {
    struct work *work = element(&works, is_own);
    if (!tally || !work)
        return 0;
    u32 state = FRESH(tally->state);
    if (!state)
        return note_uncounted(tally, seen, is_own);
    struct flow flow = tally->flow;
    u32 carried = colour_of(&flow), bank = bank_of(state, carried), block = 2 * (u16)state + bank;
    struct summary *summary = element(&summaries, block);
    if (!summary)
        return 0;
    __sync_fetch_and_add(&summary->begun, 1);
    u64 packets = take_packets(tally, seen, is_own);
    if (packets) {
        __sync_fetch_and_add(&summary->checksum, packets * make_key(work, &flow));
        __sync_fetch_and_add(flow.rest >> IS_IPV6 & 1 ? &summary->totals[1] : &summary->totals[0], packets);
        if (state & MARKS && carried)
            __sync_fetch_and_add(&summary->premarked, packets);
        u32 level = state >> (SAMPLE_LEVELS + LEVEL_BITS * bank) & ((1 << LEVEL_BITS) - 1);
        if (!level || !(hash_key(work, SAMPLE_LANE) & ((1 << level) - 1)))
            add_to_cells(work, block, packets);
    }
    // Only an addition whose result is used comes after all earlier ones on every processor.
    u64 done = __sync_fetch_and_add(&summary->done, 1);
    OPAQUE(done);
    return 0;
}

INLINE int has_packets(u64 count) {
    return count << (64 - COUNT_BITS) != 0;
}

static long settle_one(u32 n, u32 *cpu) {
    struct tally *tally = element(&tallies, (*cpu << TALLY_BITS) + n);
    if (!tally)
        return 1;
    if (!has_packets(FRESH(tally->count)))
        return 0;
    // Reading by an exchange keeps the reads of the other fields after it.
    u64 seen = __sync_val_compare_and_swap(&tally->count, 0, 0);
    if (has_packets(seen))
        empty_tally(tally, seen, 0);
    return 0;
}

// Moves the tallies of the CPU in `skb->mark` into the cells. It is run on request, with no real packet.
SECTION("classifier") int settle(struct __sk_buff *skb) {
    u32 cpu = skb->mark;
    repeat(1 << TALLY_BITS, settle_one, &cpu, 0);
    return 0;
}

INLINE long load(void *frame, u32 at, void *to, u32 size) {
    return skb_load(frame, at, to, size);
}

APART int parse_any(struct __sk_buff *skb, struct packet *packet, u32 is_ethernet) {
    if (!packet)
        return 0;
    return is_ethernet ? parse_ethernet(skb, packet, !!skb->vlan_present) : parse_ip(skb, packet, 0);
}

// Where the IP header is in a packet that arrives on a link with no header of its own.
//
// That is not always at the start: an xfrm interface, for one, leaves the Ethernet header of the
// encrypted packet in front. The kernel gives the IP header's bytes but not its place, so this looks
// for those bytes.
APART u32 find_ip_header(struct __sk_buff *skb) {
    enum { FROM_IP_HEADER = 1, FARTHEST = 128 };
    static long (*const skb_load_from)(const void *skb, u32 at, void *to, u32 size, u32 start) = (void *)68;
    u64 wanted[2], found[2];
    if (skb_load_from(skb, 0, wanted, sizeof wanted, FROM_IP_HEADER))
        return 0;
#pragma nounroll
    for (u32 at = 0; at <= FARTHEST; at += 2)
        if (!skb_load(skb, at, found, sizeof found) && found[0] == wanted[0] && found[1] == wanted[1])
            return at;
    return 0;
}

// Reads the usual packets where they lie, and leaves the rest to `parse_any`.
INLINE int parse(struct __sk_buff *skb, struct packet *packet, const int is_ethernet, const u64 is_egress) {
    u32 leftover = is_ethernet || is_egress ? 0 : find_ip_header(skb);
    if (leftover) {
        *packet = (struct packet){.ip_at = leftover};
        return parse_any(skb, packet, 0);
    }
    const u32 at = is_ethernet ? 14 : 0;
    const u8 *header = (u8 *)(u64)skb->data + at, *end = (u8 *)(u64)skb->data_end;
    packet->ip_at = at;
    if (header + 24 <= end && header[0] == 0x45 && (!is_ethernet || be16(header - 2) == IPV4)) {
        if (read_ipv4(&packet->flow, header))
            packet->flow.rest |= be32(header + 20);
        packet->payload_at = at + 20;
        return 1;
    }
    if (header + 44 <= end && header[0] >> 4 == 6 && has_ports(header[6]) && (!is_ethernet || be16(header - 2) == IPV6)) {
        read_ipv6(&packet->flow, header);
        packet->flow.rest |= (u64)header[6] << PROTO | be32(header + 40);
        packet->payload_at = at + 40;
        return 1;
    }
    *packet = (struct packet){.ip_at = at};
    return parse_any(skb, packet, is_ethernet);
}

// How many packets the wire has for this one.
INLINE u32 wire_packets(struct __sk_buff *skb, const struct packet *packet) {
    u32 size = skb->gso_size, segments = skb->gso_segs;
    if (!size)
        return 1;
    if (segments)
        return segments;
    // What comes from a virtual machine, or from some cards, has not been counted yet.
    u8 proto = packet->flow.rest >> PROTO, offset = 0;
    if (proto == TCP)
        skb_load(skb, packet->payload_at + 12, &offset, 1);
    u32 headers = packet->payload_at + (proto == TCP ? 4 * (offset >> 4) : 8);
    return skb->len > headers ? (skb->len - headers + size - 1) / size : 1;
}

// Flips the colour, and updates the IPv4 checksum as in RFC 1624.
INLINE long flip_colour(struct __sk_buff *skb, const struct packet *packet) {
    enum { KEEP_CARD_CHECKSUM = 1 };
    u16 header[6];
    if (skb_load(skb, packet->ip_at, header, sizeof header))
        return -1;
    if (packet->flow.rest >> IS_IPV6 & 1) {
        header[0] ^= __builtin_bswap16(1 << (colour_bits[1] - TOS + 4));
        return skb_store(skb, packet->ip_at, header, 2, KEEP_CARD_CHECKSUM);
    }
    u16 old, new;
    if (colour_bits[0] == RESERVED_FLAG)
        old = header[3], new = header[3] ^= __builtin_bswap16(0x8000);
    else
        old = header[0], new = header[0] ^= __builtin_bswap16(1 << (colour_bits[0] - TOS));
    u32 sum = (u16)~header[5] + (u16)~old + new;
    sum = (sum & 0xffff) + (sum >> 16);
    header[5] = ~(sum + (sum >> 16));
    return skb_store(skb, packet->ip_at, header, sizeof header, 0);
}

INLINE int miss(struct control *shared, u32 packets) {
    __sync_fetch_and_add(&shared->missed, packets);
    return NEXT;
}

// The same, where the tap is known.
INLINE int miss_for(u32 state, u32 packets) {
    struct summary *summary = element(&summaries, 2 * (u16)state);
    if (summary && packets)
        __sync_fetch_and_add(&summary->missed, packets);
    return NEXT;
}

INLINE int tap(struct __sk_buff *skb, const int is_ethernet, const u64 is_egress) {
    struct packet packet;
    struct flow *flow = &packet.flow;
    struct control *shared = element(&control, 0);
    if (!shared)
        return NEXT;
    int detour = is_egress && FRESH(shared->has_detours) ? detour_of(skb) : STRAIGHT;
    if (detour == RETURNED)
        return NEXT;
    u32 cpu = this_cpu();
    u64 *frames = is_egress ? element(&frames_out, 8 * cpu) : 0;
    if (frames)
        *frames += skb->gso_size ? 1 + skb->len / skb->gso_size : 1;
    if (!parse(skb, &packet, is_ethernet, is_egress))
        return NEXT;
    if (!(flow->rest >> IS_IPV6 & 1 ? sketch.schemes[1].cell_count : sketch.schemes[0].cell_count))
        return NEXT;
    flow->rest |= is_egress << IS_EGRESS;
    u32 packets = wire_packets(skb, &packet), interface = skb->ifindex;
    u32 generation = FRESH(shared->generation) & ~1;
    u64 origin = interface | (u64)generation << 32;

    u64 hash = (flow->src[0] + 3 * flow->dst[0] + interface) * 0xc2b2ae3d27d4eb4f;
    hash += flow->src[1] * 0x165667b19e3779f9 + flow->dst[1] * 0xd6e8feb86659fd93 + flow->rest * 0xff51afd7ed558ccd;
    hash = (hash ^ hash >> 32) * 0x9e3779b97f4a7c15;
    struct tally *tally = element(&tallies, (cpu << TALLY_BITS) + (hash >> (64 - TALLY_BITS)));
    if (!tally)
        return miss(shared, packets);
    const struct flow *known = &tally->flow;
    u64 differs = (known->src[0] ^ flow->src[0]) | (known->src[1] ^ flow->src[1]) | (known->dst[0] ^ flow->dst[0]) |
                  (known->dst[1] ^ flow->dst[1]) | (known->rest ^ flow->rest) | (tally->origin ^ origin);
    u32 place = differs ? find_tap(flow, interface, generation >> 1 & 1) : tally->tap;
    u64 *found = element(&states, place);
    u32 state = found ? FRESH(*found) : 0;
    // The tables have two halves, so only a second change can have overwritten what was read.
    if ((u32)FRESH(shared->generation) - generation > 2)
        return miss(shared, packets);

    u32 carried = colour_of(flow);
    u32 leaving = state & CLEARS ? 0 : state & MARKS ? !!(state & COLOUR_ONE) : carried;
    if (leaving != carried && flip_colour(skb, &packet))
        return miss(shared, packets);

    // Which of a diverted hook's packets still leave by it is not known, so it counts none. A count
    // that is too low can be allowed for, while one that is too high would be listed as loss.
    u32 length = skb->len - packet.ip_at;
    if (state && detour == DIVERTED)
        return miss_for(state, packets);
    if (!is_egress && length > shared->longest && state && !skb->gso_size && (u8)(flow->rest >> PROTO) == TCP)
        miss_for(state, hidden_segments(skb, length));

    if (!differs && tally->state == state) {
        __sync_fetch_and_add(&tally->count, packets);
        return NEXT;
    }
    u64 seen = FRESH(tally->count);
    if (has_packets(seen))
        empty_tally(tally, seen, 1);
    tally->flow = *flow;
    tally->origin = origin;
    tally->tap = place;
    tally->state = state;
    __sync_lock_test_and_set(&tally->count, (((seen >> COUNT_BITS) + 1) << COUNT_BITS) + packets);
    return NEXT;
}

SECTION("classifier") int ds_ingress(struct __sk_buff *skb) {
    return tap(skb, 1, 0);
}

SECTION("classifier") int ds_egress(struct __sk_buff *skb) {
    return tap(skb, 1, 1);
}

SECTION("classifier") int ds_ip_ingress(struct __sk_buff *skb) {
    return tap(skb, 0, 0);
}

SECTION("classifier") int ds_ip_egress(struct __sk_buff *skb) {
    return tap(skb, 0, 1);
}
