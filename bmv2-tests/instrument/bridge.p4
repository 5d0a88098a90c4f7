// A program that parses nothing but Ethernet, and sends what comes on port 1 out of port 2.

#include <core.p4>
#include <v1model.p4>

header frame_t { bit<48> to; bit<48> from; bit<16> kind; }
struct hdr { frame_t frame; }
struct meta {}

parser P(packet_in b, out hdr h, inout meta m, inout standard_metadata_t s) {
    state start {
        b.extract(h.frame);
        transition accept;
    }
}

control I(inout hdr h, inout meta m, inout standard_metadata_t s) {
    apply { s.egress_spec = 2; }
}

control E(inout hdr h, inout meta m, inout standard_metadata_t s) { apply {} }
control C(inout hdr h, inout meta m) { apply {} }
control D(packet_out b, in hdr h) { apply { b.emit(h); } }

V1Switch(P(), C(), I(), E(), C(), D()) main;
