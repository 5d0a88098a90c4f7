// A program with its own packet_out and packet_in headers, as one with a controller has.
// It counts every packet as a flow whose ports are the packet's length, and forwards nothing.

#include <core.p4>
#include <v1model.p4>

#include "dropsketch.p4"

@controller_header("packet_out")
header packet_out_t {
    bit<9> port;
    bit<7> padding;
}

// Longer than the Ethernet addresses, so that cutting it off a bare reply takes part of the probe.
@controller_header("packet_in")
header packet_in_t {
    bit<9>   port;
    bit<135> note;
}

header ethernet_t {
    bit<96> addresses;
    bit<16> type;
}

struct headers_t {
    packet_out_t packet_out;
    packet_in_t  packet_in;
    ethernet_t   ethernet;
    ds_probe_t   probe;
}

struct metadata_t {}

parser Parse(packet_in packet, out headers_t hdr, inout metadata_t meta,
             inout standard_metadata_t standard) {
    state start {
        transition select(standard.ingress_port) {
            DS_CPU_PORT: from_controller;
            default: ethernet;
        }
    }

    state from_controller {
        packet.extract(hdr.packet_out);
        transition ethernet;
    }

    state ethernet {
        packet.extract(hdr.ethernet);
        transition select(hdr.ethernet.type) {
            DS_PROBE_ETHER_TYPE: probe;
            default: accept;
        }
    }

    state probe {
        packet.extract(hdr.probe);
        transition accept;
    }
}

control Count(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t standard) {
    apply {
        DropsketchProbe.apply(hdr.probe, standard);
        if (hdr.ethernet.type == 0x0800) {
            ds_flow_t flow = { 4, 17, standard.packet_length, 0, 0, 0, 0 };
            bit<8>    tos = 0;
            bit<16>   checksum = 0;
            bit<8>    class = 0;
            DropsketchIngress.apply(standard.ingress_port, flow, tos, checksum, class);
        }
        // Everything else goes to the controller, among the replies.
        standard.egress_spec = DS_CPU_PORT;
    }
}

control Label(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t standard) {
    apply {
        // Half of the replies get the header, and half go bare.
        if (!hdr.probe.isValid() || hdr.probe.first[5:5] == 1) {
            hdr.packet_in = { standard.ingress_port, 0xabcdef };
        }
    }
}

control NoChecksum(inout headers_t hdr, inout metadata_t meta) {
    apply {}
}

control Deparse(packet_out packet, in headers_t hdr) {
    apply {
        packet.emit(hdr.packet_in);
        packet.emit(hdr.ethernet);
        packet.emit(hdr.probe);
    }
}

V1Switch(Parse(), NoChecksum(), Count(), Label(), NoChecksum(), Deparse()) main;
