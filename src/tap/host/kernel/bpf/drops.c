// SPDX-License-Identifier: Apache-2.0 OR MIT OR GPL-2.0-only
// Counts the packets that the kernel drops, by flow and reason, at the kfree_skb tracepoint.
//
// The tracepoint sees the whole machine. Only drops on the tapped interfaces of one network
// namespace are kept.
#include "frame.h"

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
    u32 tail, end;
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

// drops.rs works out from these where the packet was.
struct drop {
    struct flow flow;
    // The interface that it came by, the one that holds it, and the one that its route takes.
    u32 arrived_by, held_by, routed_to;
    u32 reason;
    // Whether it starts at a link header, and whether that has any bytes.
    u32 is_at_link, has_link;
};

MAP(interfaces, HASH, 0, u32, u32, 512);
MAP(drops, HASH, 0, struct drop, u64, 4096);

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

    struct drop drop = {.arrived_by = READ(skb->skb_iif), .reason = arguments[2]};
    if (of_device)
        drop.held_by = READ(device->ifindex);
    if (of_route == namespace)
        drop.routed_to = READ(next->ifindex);
    if (!map_lookup(&interfaces, &drop.arrived_by) && !map_lookup(&interfaces, &drop.held_by) &&
        !map_lookup(&interfaces, &drop.routed_to))
        return 0;

    // A packet that has not reached its device may have no type yet.
    u16 type = __builtin_bswap16(READ(skb->protocol)), mac = READ(skb->mac_header);
    u8 *head = READ(skb->head);
    struct bytes bytes = {head, READ(skb->tail)};
    struct packet packet = {.ip_at = READ(skb->network_header)};
    if ((type && type != IPV4 && type != IPV6) || !parse_ip(&bytes, &packet, type))
        return 0;
    drop.flow = packet.flow;
    drop.is_at_link = READ(skb->data) == head + mac;
    drop.has_link = mac < packet.ip_at;

    struct skb_shared_info *shared = (void *)(head + READ(skb->end));
    u64 packets = READ(shared->gso_size) ? READ(shared->gso_segs) ?: 1 : 1;
    enum { IF_NEW = 1 };
    u64 *count = map_lookup(&drops, &drop);
    if (!count && map_update(&drops, &drop, &packets, IF_NEW))
        count = map_lookup(&drops, &drop);
    if (count)
        __sync_fetch_and_add(count, packets);
    return 0;
}
