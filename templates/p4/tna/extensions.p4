{% let words = (limits.extension_bytes - 8) / 4 -%}
{% for n in 0..=limits.ipv6_extensions -%}
{% if !loop.first %}

{% endif %}    state ipv6_next{{ n }} {
        transition select(hdr.{% if n == 0 %}ipv6{% else %}extension{{ n - 1 }}{% endif %}.next_header) {
            TCP  : ipv6_ports;
            UDP  : ipv6_ports;
            SCTP : ipv6_ports;
{%- if !loop.last %}
            0    : extension{{ n }};  // hop-by-hop options
            43   : extension{{ n }};  // routing
            60   : extension{{ n }};  // destination options
            51   : authentication{{ n }};
            44   : fragment{{ n }};
{%- endif %}
            default : ipv6_done;
        }
    }
{%- if !loop.last %}
{%- for (name, step) in [("extension", 2), ("authentication", 1)] %}

    state {{ name }}{{ n }} {
        transition select(packet.lookahead<bit<16>>()[7:0]) {
{%- for length in 0..=words / step %}
            {{ length }} : extension{{ n }}_of{{ 8 + 4 * step * length }};
{%- endfor %}
            default : ipv6_done;
        }
    }
{%- endfor %}
{%- for length in 0..=words %}

    state extension{{ n }}_of{{ 8 + 4 * length }} {
        packet.extract(hdr.extension{{ n }});
{%- for word in 0..length %}
        packet.extract(hdr.extension{{ n }}_rest[{{ word }}]);
{%- endfor %}
        transition ipv6_next{{ n + 1 }};
    }
{%- endfor %}

    state fragment{{ n }} {
        packet.extract(hdr.extension{{ n }});
        transition ipv6_done;
    }
{%- endif %}
{%- endfor %}
