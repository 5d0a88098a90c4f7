/* A small complete switch around dropsketch.p4. It sends all that arrives on one port out of
 * another, and changes nothing in a packet but its colour.
 *
 * Made by `dropsketch generate`. To change it, edit the config and generate it again.
 *   target: tofino
 *   families: [ipv4]
 *   key: five_tuple
 *   sketch: {layout: compact, d: 3, m: 79, k: 1, seed: 1}
 */

#include <core.p4>
#include <tna.p4>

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

header word_t {
    bit<32> value;
}

struct headers_t {
    ethernet_t     ethernet;
    vlan_t[2]      vlan;
    mpls_t[4]      mpls;
    ipv4_t         ipv4;
    word_t[10]     options;
    word_t         ports;
}

#define VLAN_TYPES(next) 0x8100 : next; 0x88a8 : next; 0x9100 : next
#define PAYLOAD_TYPES    0x8847 : mpls0; 0x8848 : mpls0; 0x0800 : ipv4; default : accept

#define TCP  6
#define UDP  17
#define SCTP 132

// Finds a frame's flow, as `dropsketch encode` does. The version is set last, so a frame that is
// cut short, malformed or nested too deeply is not counted.
parser FlowParser(packet_in packet, out headers_t hdr, out ds_flow_t flow) {
    state start {
        flow = { 0, 0, 0, 0, 0, 0, 0 };
        packet.extract(hdr.ethernet);
        transition select(hdr.ethernet.ether_type) {
            VLAN_TYPES(vlan0);
            PAYLOAD_TYPES;
        }
    }

    state vlan0 {
        packet.extract(hdr.vlan[0]);
        transition select(hdr.vlan[0].ether_type) { VLAN_TYPES(vlan1); PAYLOAD_TYPES; }
    }

    state vlan1 {
        packet.extract(hdr.vlan[1]);
        transition select(hdr.vlan[1].ether_type) { PAYLOAD_TYPES; }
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
        transition select(hdr.mpls[3].bottom) { 1 : mpls_payload; default : accept; }
    }

    // Nothing but its version tells what MPLS carries.
    state mpls_payload {
        transition select(packet.lookahead<bit<4>>()) { 4 : ipv4; default : accept; }
    }

    state ipv4 {
        packet.extract(hdr.ipv4);
        flow.ipv4_src = hdr.ipv4.src;
        flow.ipv4_dst = hdr.ipv4.dst;
        flow.proto = hdr.ipv4.protocol;
        transition select(hdr.ipv4.version_and_length) {
            0x45 : ipv4_payload;
            0x46 : option9;
            0x47 : option8;
            0x48 : option7;
            0x49 : option6;
            0x4a : option5;
            0x4b : option4;
            0x4c : option3;
            0x4d : option2;
            0x4e : option1;
            0x4f : option0;
            default : accept;
        }
    }

    // Options of n words enter this chain n states before its end.
    state option0 { packet.extract(hdr.options[0]); transition option1; }
    state option1 { packet.extract(hdr.options[1]); transition option2; }
    state option2 { packet.extract(hdr.options[2]); transition option3; }
    state option3 { packet.extract(hdr.options[3]); transition option4; }
    state option4 { packet.extract(hdr.options[4]); transition option5; }
    state option5 { packet.extract(hdr.options[5]); transition option6; }
    state option6 { packet.extract(hdr.options[6]); transition option7; }
    state option7 { packet.extract(hdr.options[7]); transition option8; }
    state option8 { packet.extract(hdr.options[8]); transition option9; }
    state option9 { packet.extract(hdr.options[9]); transition ipv4_payload; }

    // No fragment has ports, not even the first, so that all fragments of a packet are one flow.
    state ipv4_payload {
        transition select(hdr.ipv4.flags_and_offset, hdr.ipv4.protocol) {
            (0 &&& 0x3fff, TCP)  : ipv4_ports;
            (0 &&& 0x3fff, UDP)  : ipv4_ports;
            (0 &&& 0x3fff, SCTP) : ipv4_ports;
            default : ipv4_done;
        }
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
}

struct metadata_t {
    ds_flow_t flow;
}

@noWarn("unused")
parser SwitchIngressParser(packet_in packet, out headers_t hdr, out metadata_t meta,
        out ingress_intrinsic_metadata_t intrinsic) {
    state start {
        packet.extract(intrinsic);
        packet.advance(PORT_METADATA_SIZE);
        FlowParser.apply(packet, hdr, meta.flow);
        transition accept;
    }
}

@noWarn("unused")
control SwitchIngress(inout headers_t hdr, inout metadata_t meta,
        in ingress_intrinsic_metadata_t intrinsic,
        in ingress_intrinsic_metadata_from_parser_t from_parser,
        inout ingress_intrinsic_metadata_for_deparser_t for_deparser,
        inout ingress_intrinsic_metadata_for_tm_t for_tm) {
    action ds_send(PortId_t port) {
        for_tm.ucast_egress_port = port;
    }

    action drop() {
        for_deparser.drop_ctl = 1;
    }

    table ds_forward {
        key = { intrinsic.ingress_port : exact @name("port"); }
        actions = { ds_send; @defaultonly drop; }
        const default_action = drop();
        size = 512;
    }

    apply {
        ds_forward.apply();
        bit<8> no_class = 0;
        if (from_parser.parser_err == PARSER_ERROR_OK) {
            DropsketchIngress.apply(intrinsic.ingress_port, meta.flow,
                hdr.ipv4.tos, hdr.ipv4.checksum, no_class);
        }
    }
}

@noWarn("unused")
control SwitchIngressDeparser(packet_out packet, inout headers_t hdr, in metadata_t meta,
        in ingress_intrinsic_metadata_for_deparser_t for_deparser) {
    apply {
        packet.emit(hdr);
    }
}

@noWarn("unused") @noWarn("uninitialized-out-param")
parser SwitchEgressParser(packet_in packet, out headers_t hdr, out metadata_t meta,
        out egress_intrinsic_metadata_t intrinsic) {
    state start {
        packet.extract(intrinsic);
        transition accept;
    }
}

@noWarn("unused")
control SwitchEgress(inout headers_t hdr, inout metadata_t meta,
        in egress_intrinsic_metadata_t intrinsic,
        in egress_intrinsic_metadata_from_parser_t from_parser,
        inout egress_intrinsic_metadata_for_deparser_t for_deparser,
        inout egress_intrinsic_metadata_for_output_port_t for_port) {
    apply {
    }
}

@noWarn("unused")
control SwitchEgressDeparser(packet_out packet, inout headers_t hdr, in metadata_t meta,
        in egress_intrinsic_metadata_for_deparser_t for_deparser) {
    apply {
    }
}

Pipeline(SwitchIngressParser(), SwitchIngress(), SwitchIngressDeparser(),
         SwitchEgressParser(), SwitchEgress(), SwitchEgressDeparser()) pipe;

Switch(pipe) main;
