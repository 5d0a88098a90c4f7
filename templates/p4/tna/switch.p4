struct metadata_t {
    ds_flow_t flow;
}
{%- let finds_protocol = self.counts(6) && (key.has_ports() || self.has_scopes()) %}
{%- if finds_protocol %}

// The parser cannot write a field twice, so the protocol after any extension headers is set here.
control FindProtocol(in headers_t hdr, inout ds_flow_t flow) {
    apply {
        {% for n in (0..limits.ipv6_extensions).rev() -%}
        if (hdr.extension{{ n }}.isValid()) {
            flow.proto = hdr.extension{{ n }}.next_header;
        }{% if !loop.last %} else {% endif %}
        {%- endfor %}
    }
}
{%- endif %}
{%- for (direction, title) in [("ingress", "Ingress"), ("egress", "Egress")] %}
{%- let counted = self.has_gress(direction) %}
{%- let ingress = loop.first %}

@noWarn("unused"){% if !counted %} @noWarn("uninitialized-out-param"){% endif %}
parser Switch{{ title }}Parser(packet_in packet, out headers_t hdr, out metadata_t meta,
        out {{ direction }}_intrinsic_metadata_t intrinsic) {
    state start {
        packet.extract(intrinsic);
{%- if ingress %}
        packet.advance(PORT_METADATA_SIZE);
{%- endif %}
{%- if counted %}
        FlowParser.apply(packet, hdr, meta.flow);
{%- endif %}
        transition accept;
    }
}

@noWarn("unused")
control Switch{{ title }}(inout headers_t hdr, inout metadata_t meta,
        in {{ direction }}_intrinsic_metadata_t intrinsic,
        in {{ direction }}_intrinsic_metadata_from_parser_t from_parser,
        inout {{ direction }}_intrinsic_metadata_for_deparser_t for_deparser,
{%- if ingress %}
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
{% else %}
        inout egress_intrinsic_metadata_for_output_port_t for_port) {
{%- endif %}
    apply {
{%- if ingress %}
        ds_forward.apply();
{%- endif %}
{%- if counted %}
{%- if !self.counts(4) %}
        bit<8>  no_tos = 0;
        bit<16> no_checksum = 0;
{%- else if !self.counts(6) %}
        bit<8> no_class = 0;
{%- endif %}
{%- if finds_protocol %}
        FindProtocol.apply(hdr, meta.flow);
{%- endif %}
        if (from_parser.parser_err == PARSER_ERROR_OK) {
            Dropsketch{{ title }}.apply(intrinsic.{{ direction }}_port, meta.flow,
                {% if self.counts(4) %}hdr.ipv4.tos, hdr.ipv4.checksum{% else %}no_tos, no_checksum{% endif %}, {% if self.counts(6) %}hdr.ipv6.traffic_class{% else %}no_class{% endif %}{% if uses_flag %}, hdr.ipv4.flags_and_offset[15:15]{% endif %});
        }
{%- endif %}
    }
}

@noWarn("unused")
control Switch{{ title }}Deparser(packet_out packet, inout headers_t hdr, in metadata_t meta,
        in {{ direction }}_intrinsic_metadata_for_deparser_t for_deparser) {
    apply {
{%- if counted %}
        packet.emit(hdr);
{%- endif %}
    }
}
{%- endfor %}

Pipeline(SwitchIngressParser(), SwitchIngress(), SwitchIngressDeparser(),
         SwitchEgressParser(), SwitchEgress(), SwitchEgressDeparser()) pipe;

Switch(pipe) main;
