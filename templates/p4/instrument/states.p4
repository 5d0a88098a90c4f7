{%- let pkt = names[0] %}
{%- let hdr = names[1] %}
{%- let meta = names[2] %}
{%- let stops = self.stops() %}
{%- macro ether_types(tag) %}
{%- if self.counts(Family::Ipv4) %}
            0x0800 : ds_ipv4;
{%- endif %}
{%- if self.counts(Family::Ipv6) %}
            0x86dd : ds_ipv6;
{%- endif %}
{%- if tag < DEPTH %}
            0x8100 : ds_vlan{{ tag }};
            0x88a8 : ds_vlan{{ tag }};
            0x9100 : ds_vlan{{ tag }};
{%- endif %}
            default : accept;
{%- endmacro %}
{%- macro extensions(number) %}
{%- if number < DEPTH %}
            0 : ds_extension{{ number }};
            43 : ds_extension{{ number }};
            60 : ds_extension{{ number }};
            44 : ds_fragment{{ number }};
            51 : ds_authentication{{ number }};
{%- endif %}
            default : ds_word;
{%- endmacro %}
    // Added by dropsketch: these states go on from wherever the program stops, as far as the ports.
{%- if let Some(bytes) = facts.probe_front %}
    state start {
        transition select({{ names[3] }}.ingress_port, {{ names[3] }}.packet_length) {
            (DS_CPU_PORT, {{ *bytes as usize + 14 + 8 * probe::CELLS }}) : ds_like_probe;
            default : ds_program;
        }
    }

    state ds_like_probe {
        transition select({{ pkt }}.lookahead<bit<{{ 8 * bytes + 40 }}>>()) {
            {{ self.probe_mark() }} &&& 0xffff_ffffffff_ff : ds_probe;
            default : ds_program;
        }
    }

    state ds_probe {
        {{ pkt }}.extract({{ hdr }}.ds_front);
        {{ pkt }}.extract({{ hdr }}.ds_probe);
        transition accept;
    }
{% endif %}
    state ds_rest {
{%- if reads_parser_error %}
        {{ meta }}.ds_accepted = true;
{%- endif %}
        transition {% if let Some(first) = stops.first() %}{{ first.state }}{% else if packet.is_unparsed %}ds_ethernet{% else %}accept{% endif %};
    }
{%- for stop in stops %}

    state {{ stop.state }} {
{%- if let Role::Ip(_) = stop.header.role %}
        transition select({{ hdr }}.{{ stop.header.path }}.isValid()) {
{%- else %}
        transition select({{ self.is_last(stop.header) }}) {
{%- endif %}
            true : {{ stop.state }}_on;
            default : {{ stop.otherwise }};
        }
    }

    DS_IS_VALID
    state {{ stop.state }}_on {
{%- match stop.header.role %}
{%- when Role::Ip(Family::Ipv4) %}
{%- if self.gap(stop) == NO_BYTES %}
        transition ds_word;
{%- else %}
{%- let (key, at_ports, at_options) = self.gap_cases(stop.header, self.gap(stop).as_str()) %}
        transition select({{ key }}, {{ stop.header.read(hdr, 72..80) }}) {
            ({{ at_ports }}, _) : ds_word;
{%- for case in at_options %}
            ({{ case }}, _) : {{ stop.state }}_options;
{%- endfor %}
            (_, 1) : accept;
            (_, 6) : accept;
            (_, 17) : accept;
            default : ds_word;  // The program may take its own header from before the ports.
        }
    }

    DS_IS_VALID
    state {{ stop.state }}_options {
        {{ meta }}.ds_skip = 8 * (bit<32>) ({{ self.gap(stop) }});
        transition ds_options;
{%- endif %}
{%- when Role::Ip(Family::Ipv6) %}
{%- if self.gap(stop) == NO_BYTES %}
        transition select({{ stop.header.read(hdr, 48..56) }}) {
{%- call extensions(0) %}{% endcall %}
        }
{%- else %}
        transition select({{ self.gap(stop) }}, {{ stop.header.read(hdr, 48..56) }}) {
            (0, 0) : ds_extension0;
            (0, 43) : ds_extension0;
            (0, 60) : ds_extension0;
            (0, 44) : ds_fragment0;
            (0, 51) : ds_authentication0;
            (0, _) : ds_word;
            (_, 6) : accept;
            (_, 17) : accept;
            (_, 58) : accept;
            default : ds_word;
        }
{%- endif %}
{%- when Role::Link(bits) %}
        transition select({{ stop.header.read(hdr, bits.clone()) }}) {
{%- call ether_types(0) %}{% endcall %}
        }
{%- when _ %}
        transition ds_ethernet;
{%- endmatch %}
    }
{%- endfor %}
{%- if self.own("ds_ethernet").is_some() %}

    state ds_ethernet {
        {{ pkt }}.extract({{ hdr }}.ds_ethernet);
        transition select({{ hdr }}.ds_ethernet.ether_type) {
{%- call ether_types(0) %}{% endcall %}
        }
    }
{%- endif %}
{%- if self.own("ds_vlan0").is_some() %}
{%- for number in 0..DEPTH %}

    state ds_vlan{{ number }} {
        {{ pkt }}.extract({{ hdr }}.ds_vlan{{ number }});
        transition select({{ hdr }}.ds_vlan{{ number }}.ether_type) {
{%- call ether_types(number + 1) %}{% endcall %}
        }
    }
{%- endfor %}
{%- endif %}
{%- if let Some(ip) = self.own("ds_ipv4") %}

    state ds_ipv4 {
        {{ pkt }}.extract({{ hdr }}.ds_ipv4);
        transition select({{ hdr }}.ds_ipv4.ihl) {
            5 : ds_word;
            6 &&& 14 : ds_ipv4_options;
            8 &&& 8 : ds_ipv4_options;
            default : accept;
        }
    }

    state ds_ipv4_options {
        {{ meta }}.ds_skip = 8 * (bit<32>) ({{ self.options(ip, hdr) }});
        transition ds_options;
    }
{%- endif %}
{%- if self.counts(Family::Ipv4) %}

    state ds_options {
        {{ pkt }}.extract({{ hdr }}.ds_options, {{ meta }}.ds_skip);
        transition ds_word;
    }
{%- endif %}
{%- if self.own("ds_ipv6").is_some() %}

    state ds_ipv6 {
        {{ pkt }}.extract({{ hdr }}.ds_ipv6);
        transition select({{ hdr }}.ds_ipv6.next) {
{%- call extensions(0) %}{% endcall %}
        }
    }
{%- endif %}
{%- if self.counts(Family::Ipv6) %}
{%- for number in 0..DEPTH %}
{%- for (name, unit) in [("extension", 64), ("authentication", 32)] %}

    state ds_{{ name }}{{ number }} {
        {{ meta }}.ds_skip = {{ unit }} * (bit<32>) {{ pkt }}.lookahead<bit<16>>()[7:0] + 48;
        transition ds_skip{{ number }};
    }
{%- endfor %}

    state ds_fragment{{ number }} {
        {{ pkt }}.extract({{ hdr }}.ds_extension{{ number }}, 48);
        transition accept;
    }

    state ds_skip{{ number }} {
        {{ pkt }}.extract({{ hdr }}.ds_extension{{ number }}, {{ meta }}.ds_skip);
{%- if number + 1 < DEPTH %}
        transition select({{ hdr }}.ds_extension{{ number }}.next) {
{%- call extensions(number + 1) %}{% endcall %}
        }
{%- else %}
        transition ds_word;
{%- endif %}
    }
{%- endfor %}
{%- endif %}

    state ds_word {
        {{ pkt }}.extract({{ hdr }}.ds_word);
        transition accept;
    }
