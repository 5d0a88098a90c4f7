    state ipv6_next {
        transition select(skipped, flow.proto) {
            (_, TCP)  : ipv6_ports;
            (_, UDP)  : ipv6_ports;
            (_, SCTP) : ipv6_ports;
            ({{ limits.ipv6_extensions }}, _)    : ipv6_done;
            (_, 0)    : extension;  // hop-by-hop options
            (_, 43)   : extension;  // routing
            (_, 60)   : extension;  // destination options
            (_, 51)   : authentication;
            (_, 44)   : fragment;
            default   : ipv6_done;
        }
    }
{%- for (name, unit, extra) in [("extension", 8, 1), ("authentication", 4, 2)] %}

    state {{ name }} {
        bytes = {{ unit }} * ((bit<32>) packet.lookahead<bit<16>>()[7:0] + {{ extra }});
{%- if limits.extension_bytes < 2048 %}
        transition select((bit<1>) (bytes <= {{ limits.extension_bytes }})) { 1 : skip; default : ipv6_done; }
{%- else %}
        transition skip;
{%- endif %}
    }
{%- endfor %}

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
