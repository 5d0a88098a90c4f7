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
{%- if !tofino || self.counts(4) %}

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
{%- endif %}
{%- if !tofino || self.counts(6) %}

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

// An IPv6 fragment header{% if tofino %}, or the first eight bytes of another extension header{% endif %}.
header {% if tofino %}extension_t{% else %}fragment_t{% endif %} {
    bit<8>  next_header;
    bit<56> rest;
}
{%- endif %}
{%- if !tofino %}

header extension_t {
    bit<8> next_header;
    varbit<{{ 8 * (limits.extension_bytes - 1) }}> rest;
}

header options_t {
    varbit<320> bytes;
}
{%- endif %}

header word_t {
    bit<32> value;
}

struct headers_t {
{%- for (kind, name) in self.headers() %}
    {{ "{:<14}"|format(kind) }} {{ name }};
{%- endfor %}
}
