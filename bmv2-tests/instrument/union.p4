// A bridge that parses IP and its options into a union, and sends what comes on port 1 out of port 2.

#include <core.p4>
#include <v1model.p4>

header frame_t { bit<48> to; bit<48> from; bit<16> kind; }

header four_t {
    bit<8> version_and_length; bit<8> tos; bit<16> length; bit<32> fragment;
    bit<8> ttl; bit<8> protocol; bit<16> checksum; bit<32> from; bit<32> to;
    varbit<320> options;
}

header six_t { bit<32> first; bit<16> length; bit<8> next; bit<8> hops; bit<128> from; bit<128> to; }
header_union ip_t { four_t four; six_t six; }
struct hdr { frame_t frame; ip_t ip; }
struct meta {}

parser P(packet_in b, out hdr h, inout meta m, inout standard_metadata_t s) {
    state start {
        b.extract(h.frame);
        transition select(h.frame.kind) { 0x0800 : four; 0x86dd : six; default : accept; }
    }

    state four {
        b.extract(h.ip.four, 32 * (bit<32>) b.lookahead<bit<8>>()[3:0] - 160);
        transition accept;
    }

    state six { b.extract(h.ip.six); transition accept; }
}

control I(inout hdr h, inout meta m, inout standard_metadata_t s) {
    apply { s.egress_spec = 2; }
}

control E(inout hdr h, inout meta m, inout standard_metadata_t s) { apply {} }
control C(inout hdr h, inout meta m) { apply {} }
control D(packet_out b, in hdr h) { apply { b.emit(h); } }

V1Switch(P(), C(), I(), E(), C(), D()) main;
