/* An IPv4 router with headers, a parser and checksum handling of its own. The lines that add the
 * sketch to it are marked "dropsketch". It drops packets with options. */

#include <core.p4>
#include <v1model.p4>
#include "dropsketch.p4"  // dropsketch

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
    bit<1>  moreFragments;
    bit<13> fragOffset;
    bit<8>  ttl;
    bit<8>  protocol;
    bit<16> hdrChecksum;
    bit<32> srcAddr;
    bit<32> dstAddr;
}

header Ports {
    bit<16> srcPort;
    bit<16> dstPort;
}

struct Headers {
    Ethernet   ethernet;
    ds_probe_t probe;  // dropsketch
    Ipv4       ipv4;
    Ports      ports;
}

struct Metadata {
    ds_flow_t flow;    // dropsketch
    bit<8>    noIpv6;  // dropsketch
}

@noWarn("unused")
parser RouterParser(packet_in packet, out Headers hdr, inout Metadata meta,
                    inout standard_metadata_t std) {
    state start {
        packet.extract(hdr.ethernet);
        transition select(hdr.ethernet.etherType) {
            DS_PROBE_ETHER_TYPE : probe;  // dropsketch
            0x0800 : ipv4;
            default : accept;
        }
    }

    state probe {  // dropsketch
        packet.extract(hdr.probe);
        transition accept;
    }

    state ipv4 {
        packet.extract(hdr.ipv4);
        transition select(hdr.ipv4.ihl, hdr.ipv4.moreFragments, hdr.ipv4.fragOffset,
                          hdr.ipv4.protocol) {
            (5, 0, 0, 6)   : ports;
            (5, 0, 0, 17)  : ports;
            (5, 0, 0, 132) : ports;
            default : accept;
        }
    }

    state ports {
        packet.extract(hdr.ports);
        transition accept;
    }
}

@noWarn("unused")
control RouterVerify(inout Headers hdr, inout Metadata meta) {
    apply {}
}

control RouterIngress(inout Headers hdr, inout Metadata meta, inout standard_metadata_t std) {
    action route(bit<9> port, bit<48> nextHop) {
        std.egress_spec = port;
        hdr.ethernet.dstAddr = nextHop;
        hdr.ipv4.ttl = hdr.ipv4.ttl - 1;
    }

    action discard() {
        mark_to_drop(std);
    }

    // There is no route to 192.0.0.0/2.
    table routes {
        key = { hdr.ipv4.dstAddr : lpm; }
        actions = { route; discard; }
        const default_action = discard();
        const entries = {
            0x00000000 &&& 0x80000000 : route(2, 0x020000000022);
            0x80000000 &&& 0xc0000000 : route(3, 0x020000000033);
        }
    }

    apply {
        DropsketchProbe.apply(hdr.probe, std);  // dropsketch
        if (hdr.ipv4.isValid() && hdr.ipv4.ihl == 5) {
            // dropsketch: from here to the routes
            meta.flow.version = 4;
            meta.flow.ipv4_src = hdr.ipv4.srcAddr;
            meta.flow.ipv4_dst = hdr.ipv4.dstAddr;
            meta.flow.proto = hdr.ipv4.protocol;
            if (hdr.ports.isValid()) {
                meta.flow.ports = hdr.ports.srcPort ++ hdr.ports.dstPort;
            }
            DropsketchIngress.apply(std.ingress_port, meta.flow,
                                    hdr.ipv4.diffserv, hdr.ipv4.hdrChecksum, meta.noIpv6);
            routes.apply();
        } else {
            discard();
        }
    }
}

control RouterEgress(inout Headers hdr, inout Metadata meta, inout standard_metadata_t std) {
    apply {
        DropsketchEgress.apply(std.egress_port, meta.flow,  // dropsketch
                               hdr.ipv4.diffserv, hdr.ipv4.hdrChecksum, meta.noIpv6);
    }
}

@noWarn("unused")
control RouterUpdate(inout Headers hdr, inout Metadata meta) {
    apply {
        update_checksum(hdr.ipv4.isValid(),
            { hdr.ipv4.version, hdr.ipv4.ihl, hdr.ipv4.diffserv, hdr.ipv4.totalLen,
              hdr.ipv4.identification, hdr.ipv4.flags, hdr.ipv4.moreFragments, hdr.ipv4.fragOffset,
              hdr.ipv4.ttl, hdr.ipv4.protocol, hdr.ipv4.srcAddr, hdr.ipv4.dstAddr },
            hdr.ipv4.hdrChecksum, HashAlgorithm.csum16);
    }
}

control RouterDeparser(packet_out packet, in Headers hdr) {
    apply {
        packet.emit(hdr);
    }
}

V1Switch(RouterParser(), RouterVerify(), RouterIngress(), RouterEgress(), RouterUpdate(),
         RouterDeparser()) main;
