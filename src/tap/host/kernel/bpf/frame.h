// SPDX-License-Identifier: Apache-2.0 OR MIT OR GPL-2.0-only
// A frame to its flow, by the rules of src/flow/frame/mod.rs.
#pragma once
#include "linux.h"

enum { IPV4 = 0x0800, IPV6 = 0x86dd, TCP = 6, UDP = 17, SCTP = 132 };

// Where each field starts in `flow.rest`, above the two ports.
enum { PROTO = 32, TOS = 40, RESERVED_FLAG = 48, IS_IPV6 = 49, IS_EGRESS = 50 };

// All that scopes and sketches need of a packet. An address is its high half, then its low half.
struct flow {
    u64 src[2], dst[2], rest;
};

struct packet {
    struct flow flow;
    u32 ip_at, payload_at;
};

struct limits {
    u32 vlan_tags, mpls_labels, ipv6_extensions, extension_bytes;
};
const volatile struct limits limits = {};

// Copies bytes of the frame, or returns an error if it ends before they do.
INLINE long load(void *frame, u32 at, void *to, u32 size);

INLINE int has_ports(u8 proto) {
    return proto == TCP || proto == UDP || proto == SCTP;
}

// Reads all but the ports, and tells whether the packet has any.
INLINE int read_ipv4(struct flow *flow, const u8 *header) {
    flow->src[0] = flow->dst[0] = 0;
    flow->src[1] = be32(header + 12);
    flow->dst[1] = be32(header + 16);
    flow->rest = (u64)header[9] << PROTO | (u64)header[1] << TOS | (u64)(header[6] >> 7) << RESERVED_FLAG;
    return has_ports(header[9]) && !(be16(header + 6) & 0x3fff);
}

// Reads all but the protocol and the ports.
INLINE void read_ipv6(struct flow *flow, const u8 *header) {
    flow->src[0] = be64(header + 8);
    flow->src[1] = be64(header + 16);
    flow->dst[0] = be64(header + 24);
    flow->dst[1] = be64(header + 32);
    flow->rest = (u64)(u8)(be16(header) >> 4) << TOS | 1ull << IS_IPV6;
}

// Parses the IP packet at `packet->ip_at`. Its version must be that of `type`, unless that is 0.
INLINE int parse_ip(void *frame, struct packet *packet, u16 type) {
    u8 header[40] __attribute__((aligned(8)));
    u32 at = packet->ip_at;
    int with_ports;
    if (load(frame, at, header, 20))
        return 0;
    if (type != IPV6 && header[0] >= 0x45 && header[0] <= 0x4f) {
        with_ports = read_ipv4(&packet->flow, header);
        at += 4 * (header[0] & 0xf);
    } else if (type != IPV4 && header[0] >> 4 == 6 && !load(frame, at, header, 40)) {
        read_ipv6(&packet->flow, header);
        u8 proto = header[6], fragment = 0;
        at += 40;
#pragma nounroll
        for (u32 skipped = 0; skipped < limits.ipv6_extensions && !fragment; skipped++) {
            if (proto != 0 && proto != 43 && proto != 44 && proto != 51 && proto != 60)
                break;
            if (load(frame, at, header, 2))
                return 0;
            u32 size = proto == 44 ? 8 : proto == 51 ? 4 * (header[1] + 2) : 8 * (header[1] + 1);
            if (size > limits.extension_bytes)
                break;
            fragment = proto == 44;
            proto = header[0];
            at += size;
        }
        packet->flow.rest |= (u64)proto << PROTO;
        with_ports = has_ports(proto) && !fragment;
    } else {
        return 0;
    }
    packet->payload_at = at;
    if (!with_ports)
        return !load(frame, at - 1, header, 1);
    if (load(frame, at, header, 4))
        return 0;
    packet->flow.rest |= be32(header);
    return 1;
}

// Parses an Ethernet frame from which the kernel has taken `tags` VLAN tags.
INLINE int parse_ethernet(void *frame, struct packet *packet, u32 tags) {
    u8 word[4] __attribute__((aligned(4)));
    u32 at = 14;
    if (load(frame, 10, word, 4))
        return 0;
    u16 type = be16(word + 2);
#pragma nounroll
    for (; type == 0x8100 || type == 0x88a8 || type == 0x9100; tags++, at += 4) {
        if (tags >= limits.vlan_tags || load(frame, at, word, 4))
            return 0;
        type = be16(word + 2);
    }
    if (type == 0x8847 || type == 0x8848) {
#pragma nounroll
        for (u32 labels = 0; type; labels++, at += 4) {
            if (labels >= limits.mpls_labels || load(frame, at, word, 4))
                return 0;
            if (word[2] & 1)
                type = 0;
        }
    } else if (type != IPV4 && type != IPV6) {
        return 0;
    }
    packet->ip_at = at;
    return parse_ip(frame, packet, type);
}
