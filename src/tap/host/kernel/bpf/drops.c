// SPDX-License-Identifier: Apache-2.0 OR MIT OR GPL-2.0-only
// Counts the packets that the kernel drops, by flow and reason, at the kfree_skb tracepoint.
//
// The tracepoint sees the whole machine. Only drops in one network namespace are kept, and only of
// packets that a tap has in scope, so that a scan from elsewhere cannot crowd those out. For that
// the program has its own copy of the tap's tables.
#include "scope.h"

// Linux lets only a program under a licence that goes with the GPL read its memory.
char LICENSE[] SECTION("license") = "Dual MIT/GPL";

// The loader moves each of these fields to where the running kernel has it.
#pragma clang attribute push(__attribute__((preserve_access_index)), apply_to = record)
struct ns_common { u32 inum; };
struct net { struct ns_common ns; };
typedef struct { struct net *net; } possible_net_t;
struct net_device { int ifindex; possible_net_t nd_net; };
struct dst_entry { struct net_device *dev; };
struct sock_common { possible_net_t skc_net; };
struct sock { struct sock_common __sk_common; };
struct skb_shared_info { u16 gso_size, gso_segs; };
struct sk_buff {
    struct net_device *dev;
    struct sock *sk;
    unsigned long _skb_refdst;
    int skb_iif;
    u16 protocol, network_header, mac_header;
    u32 len, tail, end;
    u8 *head, *data;
};
#pragma clang attribute pop

// The value at a place in the kernel's memory, or 0 if there is no such place.
#define READ(place)                                  \
    ({                                               \
        typeof(place) value;                         \
        kernel_load(&value, sizeof value, &(place)); \
        value;                                       \
    })

// The inode number of the network namespace.
const volatile u32 namespace = 0;
// Whether the tracepoint has the receiving socket, as it does from Linux 6.11.
const volatile u32 has_socket = 0;

// The bit of `flow.rest` that has the colour, for each family.
const volatile u32 colour_bits[2] = {};
// The numbers that the running kernel gives these reasons.
const volatile struct {
    u32 not_specified, no_socket, netfilter, cpu_backlog, xdp;
} reasons = {};

enum { ICMP = 1, ICMP6 = 58 };
// A passage is 0 for no tap, or else has these flags and the tap's index in its low 16 bits.
enum { HAS_TAP = 1 << 16, PASSED = 1 << 17 };

struct drop {
    struct flow flow;
    // The passages through the ingress tap and the egress tap on the packet's way.
    u32 passages[2];
    u32 reason;
    u16 colour, round;
    // The code that dropped it, if that gave no reason and may be a queue. Otherwise 0.
    u64 caller;
};

struct control {
    u64 generation, unused;
};

struct name {
    char text[64];
};

// These two and the maps of scope.h are as in count.c.
MAP(control, ARRAY, MMAPABLE, u32, struct control, 1);
MAP(states, ARRAY, MMAPABLE, u32, u64, 1);
// The present round. Only entries of earlier rounds are removed, since nothing adds to those.
MAP(present_round, ARRAY, MMAPABLE, u32, u64, 1);
// Packets by drop. When one map is full the next takes them, with less of their flow.
MAP(by_flow, HASH, 0, struct drop, u64, 4096);
MAP(by_destination, HASH, 0, struct drop, u64, 1024);
MAP(by_tap, HASH, 0, struct drop, u64, 1);
// The function at each caller's address. Reading /proc/kallsyms would need a further capability.
MAP(callers, HASH, 0, u64, struct name, 256);

static long (*const format)(char *to, u32 size, const char *pattern, u64 *values, u32 bytes) = (void *)165;

struct bytes {
    const u8 *start;
    u32 size;
};

INLINE long load(void *frame, u32 at, void *to, u32 size) {
    const struct bytes *bytes = frame;
    return at + size > bytes->size ? -1 : kernel_load(to, size, bytes->start + at);
}

INLINE u32 namespace_of(struct net *net) {
    return net ? READ(net->ns.inum) : 0;
}

// Sockets reuse a packet's pointer to its device, so `device` may be none and lead nowhere.
INLINE u32 namespace_of_device(struct net_device *device) {
    return device ? namespace_of(READ(device->nd_net.net)) : 0;
}

INLINE u32 namespace_of_socket(struct sock *socket) {
    return socket ? namespace_of(READ(socket->__sk_common.skc_net.net)) : 0;
}

// The passage of `flow` through the tap that has it in scope, on one direction of an interface.
INLINE u32 passage(struct flow *flow, u32 interface, u64 is_egress, int has_passed) {
    struct control *shared = element(&control, 0);
    if (!shared)
        return 0;
    flow->rest = (flow->rest & ~(1ull << IS_EGRESS)) | is_egress << IS_EGRESS;
    u64 *found = element(&states, find_tap(flow, interface, FRESH(shared->generation) >> 1 & 1));
    u32 state = found ? FRESH(*found) : 0;
    return state ? (u16)state | HAS_TAP | (has_passed ? PASSED : 0) : 0;
}

// How many packets the wire has for this one, by the rule of count.c.
INLINE u32 wire_packets(struct sk_buff *skb, struct bytes *bytes, const struct packet *packet) {
    struct skb_shared_info *shared = (void *)(bytes->start + READ(skb->end));
    u32 size = READ(shared->gso_size), segments = READ(shared->gso_segs);
    if (!size)
        return 1;
    if (segments)
        return segments;
    // What comes from a virtual machine, or from some cards, has not been counted yet.
    u8 proto = packet->flow.rest >> PROTO, offset = 0;
    if (proto == TCP)
        load(bytes, packet->payload_at + 12, &offset, 1);
    u32 headers = packet->payload_at + (proto == TCP ? 4 * (offset >> 4) : 8);
    u32 end = READ(skb->data) - bytes->start + READ(skb->len);
    return end > headers ? (end - headers + size - 1) / size : 1;
}

INLINE void name_caller(u64 caller) {
    static const char function_name[] = "%ps";
    if (map_lookup(&callers, &caller))
        return;
    struct name name = {};
    format(name.text, sizeof name.text, function_name, &caller, sizeof caller);
    map_update(&callers, &caller, &name, 0);
}

// Adds `packets` to the entry of `drop` in `map`, and tells whether there was room.
INLINE int add(void *map, const struct drop *drop, u64 packets) {
    enum { IF_NEW = 1 };
    u64 *count = map_lookup(map, drop);
    if (!count) {
        if (!map_update(map, drop, &packets, IF_NEW))
            return 1;
        count = map_lookup(map, drop);
        if (!count)
            return 0;
    }
    __sync_fetch_and_add(count, packets);
    return 1;
}

// Counts `packets` under as much of their flow as there is room for.
APART int count(struct drop *drop, u64 packets) {
    if (!drop || add(&by_flow, drop, packets))
        return 0;
    drop->flow.src[0] = drop->flow.src[1] = 0;
    drop->flow.rest &= ~0xffff0000ull;
    if (add(&by_destination, drop, packets))
        return 0;
    drop->flow = (struct flow){};
    add(&by_tap, drop, packets);
    return 0;
}

SECTION("raw_tracepoint") int ds_drops(u64 *arguments) {
    struct sk_buff *skb = (void *)arguments[0];
    struct net_device *device = READ(skb->dev), *next = 0;
    struct dst_entry *route = (void *)(READ(skb->_skb_refdst) & ~1ul);
    if (route)
        next = READ(route->dev);
    u32 of_device = namespace_of_device(device), of_route = namespace_of_device(next), found = of_device;
    if (!found && has_socket)
        found = namespace_of_socket((void *)arguments[3]);
    if (!found)
        found = namespace_of_socket(READ(skb->sk)) ?: of_route;
    if (found != namespace)
        return 0;

    // A packet that has not reached its device may have no type yet.
    u16 type = __builtin_bswap16(READ(skb->protocol));
    struct bytes bytes = {READ(skb->head), READ(skb->tail)};
    struct packet packet = {.ip_at = READ(skb->network_header)};
    if ((type && type != IPV4 && type != IPV6) || !parse_ip(&bytes, &packet, type))
        return 0;

    // A reply that `ping` has read from a raw socket is then freed as having found no socket.
    u32 reason = arguments[2];
    u8 proto = packet.flow.rest >> PROTO;
    if (reason == reasons.no_socket && (proto == ICMP || proto == ICMP6))
        return 0;

    // The interface that it came by, the one that holds it, and the one that it was to leave by.
    u32 arrived_by = READ(skb->skb_iif), held_by = of_device ? READ(device->ifindex) : 0;
    u32 leaves_by = of_route == namespace ? READ(next->ifindex) : 0;
    int has_arrived = 1, has_left = 0;
    u16 mac = READ(skb->mac_header);
    if (reason == reasons.cpu_backlog || reason == reasons.xdp) {
        arrived_by = held_by, has_arrived = 0, leaves_by = 0;
    } else if (held_by && READ(skb->data) == bytes.start + mac && (mac < packet.ip_at || held_by != arrived_by)) {
        // A packet gets its link header just before the egress hooks, of which netfilter's is the first.
        leaves_by = held_by, has_left = reason != reasons.netfilter;
    }

    struct drop drop = {.flow = packet.flow, .reason = reason};
    drop.passages[0] = passage(&drop.flow, arrived_by, 0, has_arrived);
    drop.passages[1] = passage(&drop.flow, leaves_by, 1, has_left);
    u64 *present = element(&present_round, 0);
    if (!present || !(drop.passages[0] | drop.passages[1]))
        return 0;
    u64 rest = drop.flow.rest;
    drop.colour = rest >> (rest >> IS_IPV6 & 1 ? colour_bits[1] : colour_bits[0]) & 1;
    drop.flow.rest &= ((1ull << TOS) - 1) | 1ull << IS_IPV6;
    if (has_left && reason == reasons.not_specified) {
        drop.caller = arguments[1];
        name_caller(drop.caller);
    }
    drop.round = FRESH(*present);
    return count(&drop, wire_packets(skb, &bytes, &packet));
}
