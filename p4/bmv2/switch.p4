/* A small complete switch around dropsketch.p4. It sends all that arrives on one port out of
 * another, and changes nothing in a packet but its colour.
 *
 * Made by `dropsketch generate`. To change it, edit the config and generate it again.
 *   target: bmv2
 *   families: [ipv4, ipv6]
 *   key: five_tuple
 *   sketch: {d: 3, m: 26, k: 2, L: 10, p: 2147483647, seed: 1, check_bits: 16,
 *            hash: murmur3, coefficients: primes, columns: per_flow}
 */

#include <core.p4>
#include <v1model.p4>

#include "dropsketch.p4"

header ethernet_t {
    bit<48> dst;
    bit<48> src;
    bit<16> ether_type;
}

header vlan_t {
    bit<16> control_information;
    bit<16> ether_type;
}

header mpls_t {
    bit<23> label_and_class;
    bit<1>  bottom;
    bit<8>  ttl;
}

header ipv4_t {
    bit<8>  version_and_length;
    bit<8>  tos;
    bit<16> total_length;
    bit<16> identification;
    bit<16> flags_and_offset;
    bit<8>  ttl;
    bit<8>  protocol;
    bit<16> checksum;
    bit<32> src;
    bit<32> dst;
}

header ipv6_t {
    bit<4>   version;
    bit<8>   traffic_class;
    bit<20>  flow_label;
    bit<16>  payload_length;
    bit<8>   next_header;
    bit<8>   hop_limit;
    bit<128> src;
    bit<128> dst;
}

// An IPv6 fragment header.
header fragment_t {
    bit<8>  next_header;
    bit<56> rest;
}

header extension_t {
    bit<8> next_header;
    varbit<16376> rest;
}

header options_t {
    varbit<320> bytes;
}

header word_t {
    bit<32> value;
}

struct headers_t {
    ethernet_t     ethernet;
    ds_probe_t     probe;
    vlan_t[4]      vlan;
    mpls_t[8]      mpls;
    ipv4_t         ipv4;
    options_t      options;
    ipv6_t         ipv6;
    extension_t[8] extensions;
    fragment_t     fragment;
    word_t         ports;
}

#define VLAN_TYPES(next) 0x8100 : next; 0x88a8 : next; 0x9100 : next
#define PAYLOAD_TYPES    0x8847 : mpls0; 0x8848 : mpls0; 0x0800 : ipv4; 0x86dd : ipv6; default : accept

#define TCP  6
#define UDP  17
#define SCTP 132

// Finds a frame's flow, as `dropsketch encode` does. The version is set last, so a frame that is
// cut short, malformed or nested too deeply is not counted.
parser FlowParser(packet_in packet, out headers_t hdr, out ds_flow_t flow) {
    bit<8>  skipped;  // IPv6 extension headers so far
    bit<32> bytes;    // the length of the next one

    state start {
        flow = { 0, 0, 0, 0, 0, 0, 0 };
        packet.extract(hdr.ethernet);
        transition select(hdr.ethernet.ether_type) {
            DS_PROBE_ETHER_TYPE : probe;
            VLAN_TYPES(vlan0);
            PAYLOAD_TYPES;
        }
    }

    state probe {
        packet.extract(hdr.probe);
        transition accept;
    }

    state vlan0 {
        packet.extract(hdr.vlan[0]);
        transition select(hdr.vlan[0].ether_type) { VLAN_TYPES(vlan1); PAYLOAD_TYPES; }
    }

    state vlan1 {
        packet.extract(hdr.vlan[1]);
        transition select(hdr.vlan[1].ether_type) { VLAN_TYPES(vlan2); PAYLOAD_TYPES; }
    }

    state vlan2 {
        packet.extract(hdr.vlan[2]);
        transition select(hdr.vlan[2].ether_type) { VLAN_TYPES(vlan3); PAYLOAD_TYPES; }
    }

    state vlan3 {
        packet.extract(hdr.vlan[3]);
        transition select(hdr.vlan[3].ether_type) { PAYLOAD_TYPES; }
    }

    state mpls0 {
        packet.extract(hdr.mpls[0]);
        transition select(hdr.mpls[0].bottom) { 1 : mpls_payload; default : mpls1; }
    }

    state mpls1 {
        packet.extract(hdr.mpls[1]);
        transition select(hdr.mpls[1].bottom) { 1 : mpls_payload; default : mpls2; }
    }

    state mpls2 {
        packet.extract(hdr.mpls[2]);
        transition select(hdr.mpls[2].bottom) { 1 : mpls_payload; default : mpls3; }
    }

    state mpls3 {
        packet.extract(hdr.mpls[3]);
        transition select(hdr.mpls[3].bottom) { 1 : mpls_payload; default : mpls4; }
    }

    state mpls4 {
        packet.extract(hdr.mpls[4]);
        transition select(hdr.mpls[4].bottom) { 1 : mpls_payload; default : mpls5; }
    }

    state mpls5 {
        packet.extract(hdr.mpls[5]);
        transition select(hdr.mpls[5].bottom) { 1 : mpls_payload; default : mpls6; }
    }

    state mpls6 {
        packet.extract(hdr.mpls[6]);
        transition select(hdr.mpls[6].bottom) { 1 : mpls_payload; default : mpls7; }
    }

    state mpls7 {
        packet.extract(hdr.mpls[7]);
        transition select(hdr.mpls[7].bottom) { 1 : mpls_payload; default : accept; }
    }

    // Nothing but its version tells what MPLS carries.
    state mpls_payload {
        transition select(packet.lookahead<bit<4>>()) { 4 : ipv4; 6 : ipv6; default : accept; }
    }

    state ipv4 {
        packet.extract(hdr.ipv4);
        flow.ipv4_src = hdr.ipv4.src;
        flow.ipv4_dst = hdr.ipv4.dst;
        flow.proto = hdr.ipv4.protocol;
        transition select(hdr.ipv4.version_and_length) {
            0x45 : ipv4_payload;
            0x46 &&& 0xfe : options;
            0x48 &&& 0xf8 : options;
            default : accept;
        }
    }

    state options {
        packet.extract(hdr.options, 32 * (bit<32>) (hdr.ipv4.version_and_length - 0x45));
        transition ipv4_payload;
    }

    // No fragment has ports, not even the first, so that all fragments of a packet are one flow.
    state ipv4_payload {
        transition select(hdr.ipv4.flags_and_offset, hdr.ipv4.protocol) {
            (0 &&& 0x3fff, TCP)  : ipv4_ports;
            (0 &&& 0x3fff, UDP)  : ipv4_ports;
            (0 &&& 0x3fff, SCTP) : ipv4_ports;
            default : ipv4_done;
        }
    }

    state ipv6 {
        packet.extract(hdr.ipv6);
        flow.ipv6_src = hdr.ipv6.src;
        flow.ipv6_dst = hdr.ipv6.dst;
        flow.proto = hdr.ipv6.next_header;
        skipped = 0;
        transition select(hdr.ipv6.version) { 6 : ipv6_next; default : accept; }
    }

    state ipv6_next {
        transition select(skipped, flow.proto) {
            (_, TCP)  : ipv6_ports;
            (_, UDP)  : ipv6_ports;
            (_, SCTP) : ipv6_ports;
            (8, _)    : ipv6_done;
            (_, 0)    : extension;  // hop-by-hop options
            (_, 43)   : extension;  // routing
            (_, 60)   : extension;  // destination options
            (_, 51)   : authentication;
            (_, 44)   : fragment;
            default   : ipv6_done;
        }
    }

    state extension {
        bytes = 8 * ((bit<32>) packet.lookahead<bit<16>>()[7:0] + 1);
        transition skip;
    }

    state authentication {
        bytes = 4 * ((bit<32>) packet.lookahead<bit<16>>()[7:0] + 2);
        transition skip;
    }

    state skip {
        packet.extract(hdr.extensions.next, 8 * (bytes - 1));
        flow.proto = hdr.extensions.last.next_header;
        skipped = skipped + 1;
        transition ipv6_next;
    }

    state fragment {
        packet.extract(hdr.fragment);
        flow.proto = hdr.fragment.next_header;
        transition ipv6_done;
    }

    state ipv4_ports {
        packet.extract(hdr.ports);
        flow.ports = hdr.ports.value;
        transition ipv4_done;
    }

    state ipv4_done {
        flow.version = 4;
        transition accept;
    }

    state ipv6_ports {
        packet.extract(hdr.ports);
        flow.ports = hdr.ports.value;
        transition ipv6_done;
    }

    state ipv6_done {
        flow.version = 6;
        transition accept;
    }
}

struct metadata_t {
    ds_flow_t flow;
}

@noWarn("unused")
parser SwitchParser(packet_in packet, out headers_t hdr, inout metadata_t meta,
                    inout standard_metadata_t standard_metadata) {
    state start {
        FlowParser.apply(packet, hdr, meta.flow);
        transition accept;
    }
}

control SwitchIngress(inout headers_t hdr, inout metadata_t meta,
                      inout standard_metadata_t standard_metadata) {
    action ds_send(bit<9> port) {
        standard_metadata.egress_spec = port;
    }

    action drop() {
        mark_to_drop(standard_metadata);
    }

    table ds_forward {
        key = { standard_metadata.ingress_port : exact @name("port"); }
        actions = { ds_send; @defaultonly drop; }
        const default_action = drop();
        size = 512;
    }

    apply {
        DropsketchProbe.apply(hdr.probe, standard_metadata);
        DropsketchIngress.apply(standard_metadata.ingress_port, meta.flow,
                                hdr.ipv4.tos, hdr.ipv4.checksum, hdr.ipv6.traffic_class);
        ds_forward.apply();
    }
}

control SwitchEgress(inout headers_t hdr, inout metadata_t meta,
                     inout standard_metadata_t standard_metadata) {
    apply {
        DropsketchEgress.apply(standard_metadata.egress_port, meta.flow,
                               hdr.ipv4.tos, hdr.ipv4.checksum, hdr.ipv6.traffic_class);
    }
}

// The sketch corrects the IPv4 checksum itself when it changes a colour.
@noWarn("unused")
control NoChecksum(inout headers_t hdr, inout metadata_t meta) {
    apply {}
}

control SwitchDeparser(packet_out packet, in headers_t hdr) {
    apply {
        packet.emit(hdr);
    }
}

V1Switch(SwitchParser(), NoChecksum(), SwitchIngress(), SwitchEgress(), NoChecksum(),
         SwitchDeparser()) main;
