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
                                hdr.ipv4.tos, hdr.ipv4.checksum, hdr.ipv6.traffic_class{% if uses_flag %}, hdr.ipv4.flags_and_offset[15:15]{% endif %});
        ds_forward.apply();
    }
}

control SwitchEgress(inout headers_t hdr, inout metadata_t meta,
                     inout standard_metadata_t standard_metadata) {
    apply {
        DropsketchEgress.apply(standard_metadata.egress_port, meta.flow,
                               hdr.ipv4.tos, hdr.ipv4.checksum, hdr.ipv6.traffic_class{% if uses_flag %}, hdr.ipv4.flags_and_offset[15:15]{% endif %});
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
