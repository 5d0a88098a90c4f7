// The ways in which a hook can see other packets than the wire has. hooks.rs fills these tables.
#pragma once
#include "frame.h"

// The segment size that every TCP accepts. joined.rs has the same estimate for packet sockets.
enum { SMALL_SEGMENT = 536 };

struct hook {
    // An arriving packet that is longer than this cannot have been one packet on the wire.
    u64 longest;
    // Whether something after the tap takes leaving packets away.
    u64 is_diverted;
    // How many packets were longer than `longest`.
    u64 joined;
};

// A hook's place in the next two maps, by the interface's index and above its 32 bits the direction.
MAP(hook_numbers, HASH, 0, u64, u32, 1);
MAP(hooks, ARRAY, MMAPABLE, u32, struct hook, 1);
// The frames that each egress hook has handed on while `control.has_detours` was set.
MAP(handed_on, ARRAY_PER_CPU, 0, u32, u64, 1);
// An interface's index, and above it that of an ifb device to which its egress filters redirect.
MAP(ifbs, HASH, 0, u64, u32, 256);

enum { STRAIGHT, RETURNED, DIVERTED };

// An ifb device hands each packet back to the interface that it came from, and so to the tap again.
// By then the packet has the ifb device as the interface by which it arrived.
APART int detour_of(struct __sk_buff *skb) {
    u64 key = skb->ifindex | (u64)skb->ingress_ifindex << 32;
    if (key >> 32 && map_lookup(&ifbs, &key))
        return RETURNED;
    key = skb->ifindex | 1ull << 32;
    u32 *number = map_lookup(&hook_numbers, &key);
    if (!number)
        return STRAIGHT;
    u64 *frames = map_lookup(&handed_on, number);
    struct hook *hook = map_lookup(&hooks, number);
    if (!frames || !hook)
        return STRAIGHT;
    *frames += 1;
    return FRESH(hook->is_diverted) ? DIVERTED : STRAIGHT;
}

// Some drivers join arriving TCP segments and do not say how many there were. For a packet of
// `length` bytes, this gives how many more segments than one it may stand for.
APART u32 hidden_segments(struct __sk_buff *skb, u32 length) {
    u64 key = skb->ifindex;
    u32 *number = map_lookup(&hook_numbers, &key);
    struct hook *hook = number ? map_lookup(&hooks, number) : 0;
    if (!hook || length <= FRESH(hook->longest))
        return 0;
    __sync_fetch_and_add(&hook->joined, 1);
    return length / SMALL_SEGMENT;
}
