/* A Tofino program that follows the rules of docs/include.md for packets that take a detour.
 * The time to live picks a packet's way. With 0 it leaves by port 2, and with 1 it is resubmitted
 * first. With 2 it bypasses egress, towards a port without a tap. With 3 it is dropped in egress.
 */

#include <core.p4>
#include <tna.p4>

#include "dropsketch.p4"

header Ethernet {
    bit<112> all;
}

header Ipv4 {
    bit<8>  versionAndLength;
    bit<8>  tos;
    bit<48> middle;
    bit<8>  ttl;
    bit<8>  protocol;
    bit<16> checksum;
    bit<32> src;
    bit<32> dst;
}

header Ports {
    bit<32> both;
}

struct Headers {
    Ethernet ethernet;
    Ipv4     ipv4;
    Ports    ports;
}

struct Metadata {
    ds_flow_t flow;
    bit<8>    noIpv6;
}

parser PlainIpv4(packet_in packet, out Headers hdr, out Metadata meta) {
    state start {
        packet.extract(hdr.ethernet);
        packet.extract(hdr.ipv4);
        meta = { { 4, hdr.ipv4.protocol, 0, hdr.ipv4.src, hdr.ipv4.dst, 0, 0 }, 0 };
        transition select(hdr.ipv4.protocol) { 6 : ports; 17 : ports; 132 : ports; default : accept; }
    }

    state ports {
        packet.extract(hdr.ports);
        meta.flow.ports = hdr.ports.both;
        transition accept;
    }
}

parser ArrivingParser(packet_in packet, out Headers hdr, out Metadata meta,
        out ingress_intrinsic_metadata_t intrinsic) {
    state start {
        packet.extract(intrinsic);
        packet.advance(PORT_METADATA_SIZE);
        PlainIpv4.apply(packet, hdr, meta);
        transition accept;
    }
}

@noWarn("unused")
control Arriving(inout Headers hdr, inout Metadata meta,
        in ingress_intrinsic_metadata_t intrinsic,
        in ingress_intrinsic_metadata_from_parser_t parsed,
        inout ingress_intrinsic_metadata_for_deparser_t deparser,
        inout ingress_intrinsic_metadata_for_tm_t tm) {
    apply {
        if (hdr.ipv4.ttl == 1 && intrinsic.resubmit_flag == 0) {
            deparser.resubmit_type = 1;
            meta.flow.version = 0;
        } else if (hdr.ipv4.ttl == 2) {
            tm.bypass_egress = 1;
            tm.ucast_egress_port = 8;
        } else {
            tm.ucast_egress_port = 2;
        }
        DropsketchIngress.apply(intrinsic.ingress_port, meta.flow,
                                hdr.ipv4.tos, hdr.ipv4.checksum, meta.noIpv6);
    }
}

@noWarn("unused")
control ArrivingDeparser(packet_out packet, inout Headers hdr, in Metadata meta,
        in ingress_intrinsic_metadata_for_deparser_t deparser) {
    Resubmit() resubmit;

    apply {
        if (deparser.resubmit_type == 1) {
            resubmit.emit();
        }
        packet.emit(hdr);
    }
}

parser LeavingParser(packet_in packet, out Headers hdr, out Metadata meta,
        out egress_intrinsic_metadata_t intrinsic) {
    state start {
        packet.extract(intrinsic);
        PlainIpv4.apply(packet, hdr, meta);
        transition accept;
    }
}

@noWarn("unused")
control Leaving(inout Headers hdr, inout Metadata meta,
        in egress_intrinsic_metadata_t intrinsic,
        in egress_intrinsic_metadata_from_parser_t parsed,
        inout egress_intrinsic_metadata_for_deparser_t deparser,
        inout egress_intrinsic_metadata_for_output_port_t port) {
    apply {
        if (hdr.ipv4.ttl == 3) {
            deparser.drop_ctl = 1;
        }
        if (deparser.drop_ctl[0:0] == 1) {
            meta.flow.version = 0;
        }
        DropsketchEgress.apply(intrinsic.egress_port, meta.flow,
                               hdr.ipv4.tos, hdr.ipv4.checksum, meta.noIpv6);
    }
}

@noWarn("unused")
control LeavingDeparser(packet_out packet, inout Headers hdr, in Metadata meta,
        in egress_intrinsic_metadata_for_deparser_t deparser) {
    apply {
        packet.emit(hdr);
    }
}

Pipeline(ArrivingParser(), Arriving(), ArrivingDeparser(), LeavingParser(), Leaving(), LeavingDeparser()) pipe;

Switch(pipe) main;
