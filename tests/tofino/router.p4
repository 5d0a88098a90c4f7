/* An IPv4 router for Tofino and Tofino 2 that shares nothing with the generated switch.p4.
 * Its three steps to add the sketch are numbered as in docs/include.md.
 * With TAPS_EGRESS defined, it counts in egress too.
 */

#include <core.p4>
#if __TARGET_TOFINO__ == 2
#include <t2na.p4>
#else
#include <tna.p4>
#endif

#include "dropsketch.p4"  // Step 1

header Ethernet {
    bit<48> dstAddr;
    bit<48> srcAddr;
    bit<16> etherType;
}

header Ipv4 {
    bit<4>  version;
    bit<4>  ihl;
    bit<8>  diffserv;
    bit<16> totalLen;
    bit<16> identification;
    bit<2>  flags;
    bit<14> fragment;  // the more-fragments flag and the offset
    bit<8>  ttl;
    bit<8>  protocol;
    bit<16> hdrChecksum;
    bit<32> srcAddr;
    bit<32> dstAddr;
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

// Step 2. This router drops packets with IPv4 options, and does not count them.
parser Ipv4Parser(packet_in packet, out Headers hdr, out Metadata meta) {
    state start {
        meta = { { 0, 0, 0, 0, 0, 0, 0 }, 0 };
        packet.extract(hdr.ethernet);
        transition select(hdr.ethernet.etherType) { 0x0800 : ipv4; default : accept; }
    }

    state ipv4 {
        packet.extract(hdr.ipv4);
        meta.flow.ipv4_src = hdr.ipv4.srcAddr;
        meta.flow.ipv4_dst = hdr.ipv4.dstAddr;
        meta.flow.proto = hdr.ipv4.protocol;
        transition select(hdr.ipv4.ihl, hdr.ipv4.fragment, hdr.ipv4.protocol) {
            (5, 0, 6)   : ports;
            (5, 0, 17)  : ports;
            (5, 0, 132) : ports;
            (5, _, _)   : keyed;
            default     : accept;
        }
    }

    state ports {
        packet.extract(hdr.ports);
        meta.flow.ports = hdr.ports.both;
        transition keyed;
    }

    state keyed {
        meta.flow.version = 4;
        transition accept;
    }
}

parser RouterParser(packet_in packet, out Headers hdr, out Metadata meta,
        out ingress_intrinsic_metadata_t intrinsic) {
    state start {
        packet.extract(intrinsic);
        packet.advance(PORT_METADATA_SIZE);
        Ipv4Parser.apply(packet, hdr, meta);
        transition accept;
    }
}

@noWarn("unused")
control Router(inout Headers hdr, inout Metadata meta,
        in ingress_intrinsic_metadata_t intrinsic,
        in ingress_intrinsic_metadata_from_parser_t parsed,
        inout ingress_intrinsic_metadata_for_deparser_t deparser,
        inout ingress_intrinsic_metadata_for_tm_t tm) {
    bit<16> hop = 0;

    action drop() { deparser.drop_ctl = 1; }

    action via(bit<16> id) { hop = id; }

    action send(PortId_t port, bit<48> from, bit<48> to) {
        tm.ucast_egress_port = port;
        hdr.ethernet.srcAddr = from;
        hdr.ethernet.dstAddr = to;
        hdr.ipv4.ttl = hdr.ipv4.ttl - 1;
    }

    table routes {
        key = { hdr.ipv4.dstAddr : lpm; }
        actions = { via; drop; }
        default_action = drop();
        size = 8192;
    }

    table hops {
        key = { hop : exact; }
        actions = { send; drop; }
        default_action = drop();
        size = 4096;
    }

    table filters {
        key = {
            hdr.ipv4.srcAddr  : ternary;
            hdr.ipv4.protocol : ternary;
            hdr.ipv4.ttl      : ternary;
        }
        actions = { drop; NoAction; }
        default_action = NoAction();
        size = 1024;
    }

    apply {
        // Step 3
        DropsketchIngress.apply(intrinsic.ingress_port, meta.flow,
                                hdr.ipv4.diffserv, hdr.ipv4.hdrChecksum, meta.noIpv6);
        if (meta.flow.version == 4) {
            filters.apply();
            routes.apply();
            hops.apply();
        } else {
            drop();
        }
    }
}

@noWarn("unused")
control RouterDeparser(packet_out packet, inout Headers hdr, in Metadata meta,
        in ingress_intrinsic_metadata_for_deparser_t deparser) {
    Checksum() checksum;

    apply {
        hdr.ipv4.hdrChecksum = checksum.update({
            hdr.ipv4.version, hdr.ipv4.ihl, hdr.ipv4.diffserv, hdr.ipv4.totalLen,
            hdr.ipv4.identification, hdr.ipv4.flags, hdr.ipv4.fragment, hdr.ipv4.ttl,
            hdr.ipv4.protocol, hdr.ipv4.srcAddr, hdr.ipv4.dstAddr
        });
        packet.emit(hdr);
    }
}

@noWarn("unused") @noWarn("uninitialized-out-param")
parser LeavingParser(packet_in packet, out Headers hdr, out Metadata meta,
        out egress_intrinsic_metadata_t intrinsic) {
    state start {
        packet.extract(intrinsic);
#ifdef TAPS_EGRESS
        Ipv4Parser.apply(packet, hdr, meta);
#endif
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
#ifdef TAPS_EGRESS
        DropsketchEgress.apply(intrinsic.egress_port, meta.flow,
                               hdr.ipv4.diffserv, hdr.ipv4.hdrChecksum, meta.noIpv6);
#endif
    }
}

@noWarn("unused")
control LeavingDeparser(packet_out packet, inout Headers hdr, in Metadata meta,
        in egress_intrinsic_metadata_for_deparser_t deparser) {
    apply {
#ifdef TAPS_EGRESS
        packet.emit(hdr);
#endif
    }
}

Pipeline(RouterParser(), Router(), RouterDeparser(), LeavingParser(), Leaving(), LeavingDeparser()) pipe;

Switch(pipe) main;
