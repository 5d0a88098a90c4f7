#define VLAN_TYPES(next) 0x8100 : next; 0x88a8 : next; 0x9100 : next
#define PAYLOAD_TYPES    0x8847 : mpls0; 0x8848 : mpls0;
{%- for family in families %} {{ family.ether_type }} : {{ family.name }};{% endfor %} default : accept

#define TCP  6
#define UDP  17
#define SCTP 132

// Finds a frame's flow, as `dropsketch encode` does. The version is set last, so a frame that is
// cut short, malformed or nested too deeply is not counted.
parser FlowParser(packet_in packet, out headers_t hdr, out ds_flow_t flow) {
{%- if !tofino && self.counts(6) %}
    bit<8>  skipped;  // IPv6 extension headers so far
    bit<32> bytes;    // the length of the next one
{% endif %}
    state start {
        flow = { 0, 0, 0, 0, 0, 0, 0 };
        packet.extract(hdr.ethernet);
        transition select(hdr.ethernet.ether_type) {
{%- if !tofino %}
            DS_PROBE_ETHER_TYPE : probe;
{%- endif %}
            VLAN_TYPES(vlan0);
            PAYLOAD_TYPES;
        }
    }
{%- if !tofino %}

    state probe {
        packet.extract(hdr.probe);
        transition accept;
    }
{%- endif %}
{%- for tag in 0..limits.vlan_tags %}

    state vlan{{ tag }} {
        packet.extract(hdr.vlan[{{ tag }}]);
        transition select(hdr.vlan[{{ tag }}].ether_type) { {% if !loop.last %}VLAN_TYPES(vlan{{ tag + 1 }}); {% endif %}PAYLOAD_TYPES; }
    }
{%- endfor %}
{%- for label in 0..limits.mpls_labels %}

    state mpls{{ label }} {
        packet.extract(hdr.mpls[{{ label }}]);
        transition select(hdr.mpls[{{ label }}].bottom) { 1 : mpls_payload; default : {% if loop.last %}accept{% else %}mpls{{ label + 1 }}{% endif %}; }
    }
{%- endfor %}

    // Nothing but its version tells what MPLS carries.
    state mpls_payload {
        transition select(packet.lookahead<bit<4>>()) {
{%- for family in families %} {{ family.version }} : {{ family.name }};{% endfor %} default : accept; }
    }
{%- if self.counts(4) %}

    state ipv4 {
        packet.extract(hdr.ipv4);
        flow.ipv4_src = hdr.ipv4.src;
        flow.ipv4_dst = hdr.ipv4.dst;
        flow.proto = hdr.ipv4.protocol;
        transition select(hdr.ipv4.version_and_length) {
            0x45 : ipv4_payload;
{%- if tofino %}
{%- for words in 1..11 %}
            {{ "{:#04x}"|format(69 + words) }} : option{{ 10 - words }};
{%- endfor %}
{%- else %}
            0x46 &&& 0xfe : options;
            0x48 &&& 0xf8 : options;
{%- endif %}
            default : accept;
        }
    }
{%- if tofino %}

    // Options of n words enter this chain n states before its end.
{%- for word in 0..10 %}
    state option{{ word }} { packet.extract(hdr.options[{{ word }}]); transition {% if loop.last %}ipv4_payload{% else %}option{{ word + 1 }}{% endif %}; }
{%- endfor %}
{%- else %}

    state options {
        packet.extract(hdr.options, 32 * (bit<32>) (hdr.ipv4.version_and_length - 0x45));
        transition ipv4_payload;
    }
{%- endif %}

    // No fragment has ports, not even the first, so that all fragments of a packet are one flow.
    state ipv4_payload {
        transition select(hdr.ipv4.flags_and_offset, hdr.ipv4.protocol) {
            (0 &&& 0x3fff, TCP)  : ipv4_ports;
            (0 &&& 0x3fff, UDP)  : ipv4_ports;
            (0 &&& 0x3fff, SCTP) : ipv4_ports;
            default : ipv4_done;
        }
    }
{%- endif %}
{%- if self.counts(6) %}

    state ipv6 {
        packet.extract(hdr.ipv6);
        flow.ipv6_src = hdr.ipv6.src;
        flow.ipv6_dst = hdr.ipv6.dst;
        flow.proto = hdr.ipv6.next_header;
{%- if !tofino %}
        skipped = 0;
{%- endif %}
        transition select(hdr.ipv6.version) { 6 : ipv6_next{% if tofino %}0{% endif %}; default : accept; }
    }

{% if tofino %}{% include "p4/tna/extensions.p4" %}{% else %}{% include "p4/v1model/extensions.p4" %}{% endif %}
{%- endif %}
{%- for family in families %}

    state {{ family.name }}_ports {
        packet.extract(hdr.ports);
        flow.ports = hdr.ports.value;
        transition {{ family.name }}_done;
    }

    state {{ family.name }}_done {
        flow.version = {{ family.version }};
        transition accept;
    }
{%- endfor %}
}
