// About the least that an IPv4 router does, so that the taps weigh as much as they ever will.

#include <core.p4>
#include <v1model.p4>

header Ethernet { bit<48> dst; bit<48> src; bit<16> kind; }

header Ipv4 {
    bit<4> version; bit<4> ihl; bit<8> tos; bit<16> length;
    bit<16> id; bit<3> flags; bit<13> offset;
    bit<8> ttl; bit<8> protocol; bit<16> checksum;
    bit<32> src; bit<32> dst;
}

struct Headers { Ethernet ethernet; Ipv4 ip; }
struct Metadata {}

parser Parse(packet_in packet, out Headers h, inout Metadata m, inout standard_metadata_t std) {
    state start {
        packet.extract(h.ethernet);
        transition select(h.ethernet.kind) { 0x0800 : ip; default : accept; }
    }

    state ip {
        packet.extract(h.ip);
        transition accept;
    }
}

control Route(inout Headers h, inout Metadata m, inout standard_metadata_t std) {
    action send(bit<48> neighbour, bit<9> port) {
        h.ethernet.src = h.ethernet.dst;
        h.ethernet.dst = neighbour;
        h.ip.ttl = h.ip.ttl - 1;
        std.egress_spec = port;
    }

    action discard() {
        mark_to_drop(std);
    }

    table routes {
        key = { h.ip.dst : lpm; }
        actions = { send; discard; }
        default_action = discard();
        const entries = {
            0x0a020000 &&& 0xffff0000 : send(0x020000000002, 2);
            0x0a040000 &&& 0xffff0000 : send(0x020000000004, 4);
        }
    }

    apply {
        if (h.ip.isValid()) {
            routes.apply();
        }
    }
}

control Leave(inout Headers h, inout Metadata m, inout standard_metadata_t std) { apply {} }
control Verify(inout Headers h, inout Metadata m) { apply {} }

control Sum(inout Headers h, inout Metadata m) {
    apply {
        update_checksum(h.ip.isValid(),
            { h.ip.version, h.ip.ihl, h.ip.tos, h.ip.length, h.ip.id, h.ip.flags, h.ip.offset,
              h.ip.ttl, h.ip.protocol, h.ip.src, h.ip.dst },
            h.ip.checksum, HashAlgorithm.csum16);
    }
}

control Emit(packet_out packet, in Headers h) {
    apply {
        packet.emit(h.ethernet);
        packet.emit(h.ip);
    }
}

V1Switch(Parse(), Verify(), Route(), Leave(), Sum(), Emit()) main;
