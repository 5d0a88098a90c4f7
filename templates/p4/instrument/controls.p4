{%- let ipv6 = self.counts(Family::Ipv6) -%}
{%- macro copy(header, family) %}
{%- if family.clone() == Family::Ipv4 %}
            DS_FLOW.ipv4_src = {{ header.read("ds_hdr", 96..128) }};
            DS_FLOW.ipv4_dst = {{ header.read("ds_hdr", 128..160) }};
            DS_FLOW.proto = {{ header.read("ds_hdr", 72..80) }};
            DS_IP.tos = {{ header.read("ds_hdr", 8..16) }};
            DS_IP.checksum = {{ header.read("ds_hdr", 80..96) }};
{%- if self.uses_flag() %}
            DS_IP.reserved = {{ header.read("ds_hdr", 48..49) }};
{%- endif %}
{%- else %}
            DS_FLOW.ipv6_src = {{ header.read("ds_hdr", 64..192) }};
            DS_FLOW.ipv6_dst = {{ header.read("ds_hdr", 192..320) }};
            DS_FLOW.proto = {{ header.read("ds_hdr", 48..56) }};
            DS_IP.traffic_class = {{ header.read("ds_hdr", 4..12) }};
{%- endif %}
{%- endmacro -%}
// Added by dropsketch, from here to `main`.

#define DS_IS_IP       ds_hdr.ds_notes.isValid()
#define DS_FLOW        ds_hdr.ds_notes.flow
#define DS_IP          ds_hdr.ds_notes.ip
#define DS_GAP         ds_hdr.ds_notes.gap
#define DS_WANTS_PORTS ds_hdr.ds_notes.wants_ports

// The version of a packet that is not counted.
#define DS_OTHER 255
#define DS_VERSION_IF(version, is_right) \
    DS_OTHER - (DS_OTHER - version) * (bit<8>) (bit<1>) (is_right)

// Finds the flow in the headers as they would now be sent: that of the outermost IP header.
control DsSearchFlow(inout {{ main.headers }} ds_hdr) {
    apply {
{%- for header in self.wire() %}
        if (ds_hdr.{{ header.path }}.isValid(){% if let Role::Ip(_) = header.role %}{% if !loop.first %} && !DS_IS_IP{% endif %}{% else %} && DS_IS_IP && DS_WANTS_PORTS{% endif %}) {
{%- match header.role %}
{%- when Role::Ip(family) %}
            ds_hdr.ds_notes.setValid();
{%- if !self.counts(family.clone()) %}
            DS_FLOW.version = DS_OTHER;
            DS_WANTS_PORTS = false;
{%- else if *family == Family::Ipv4 %}
            DS_FLOW.version = DS_VERSION_IF(4, {{ header.read("ds_hdr", 0..8) }} - 0x45 <= 10);
{%- call copy(header, family) %}{% endcall %}
            DS_FLOW.ports = 0;
            DS_GAP = {{ self.options(header, "ds_hdr") }};
            DS_WANTS_PORTS = DS_HAS_PORTS(DS_FLOW.proto) && {{ header.read("ds_hdr", 50..64) }} == 0;
{%- else %}
            DS_FLOW.version = DS_VERSION_IF(6, {{ header.read("ds_hdr", 0..4) }} == 6);
{%- call copy(header, family) %}{% endcall %}
            DS_FLOW.ports = 0;
            DS_GAP = 0;
            DS_WANTS_PORTS = true;
{%- endif %}
{%- when _ %}
{%- let steps = ipv6 && header.is_like_extension() %}
{%- if steps %}
            if (DS_GAP == 0 && DS_FLOW.version == 6 && DS_IS_EXTENSION(DS_FLOW.proto)) {
                DS_GAP = 8 * (bit<16>) {{ header.read("ds_hdr", 8..16) }} + 8;
                if (DS_FLOW.proto == 51) {
                    DS_GAP = (DS_GAP >> 1) + 4;
                }
                DS_WANTS_PORTS = DS_FLOW.proto != 44;  // No fragment has ports.
                DS_FLOW.proto = {{ header.read("ds_hdr", 0..8) }};
            }
{%- endif %}
{%- if let Some(last) = header.last_ports() %}
            if (DS_GAP {% if *last == 0 %}== 0{% else %}<= {{ last }}{% endif %}{% if ipv6 %} && DS_WANTS_PORTS && DS_HAS_PORTS(DS_FLOW.proto){% endif %}) {
                DS_FLOW.ports = {{ header.read("ds_hdr", 0..32) }};
                DS_WANTS_PORTS = false;
{%- if *last > 0 %}
                if (DS_GAP != 0) {
                    DS_FLOW.ports = (bit<32>) ({{ header.read("ds_hdr", 0..8 * last + 32) }}
                                               >> ({{ 8 * last }} - 8 * (bit<8>) DS_GAP));
                }
{%- endif %}
            }
{%- endif %}
{%- if header.ends_options() %}
            DS_GAP = 0;
{%- else if header.varbit.is_some() %}
            DS_GAP = 0x8000;  // Its length is not known.
{%- else if !loop.last %}
            DS_GAP = DS_GAP - {{ header.bytes() }};
{%- endif %}
{%- endmatch %}
        }
{%- endfor %}
        // A packet that lacks its ports is not counted.
        if (DS_IS_IP && DS_WANTS_PORTS{% if ipv6 %} && (DS_HAS_PORTS(DS_FLOW.proto) || DS_IS_EXTENSION(DS_FLOW.proto)){% endif %}) {
            DS_FLOW.version = DS_OTHER;
        }
    }
}

// Most packets have their ports straight after the IP header, and BMv2 is spared the search.
control DsFindFlow(inout {{ main.headers }} ds_hdr) {
    apply {
        {% for shortcut in self.shortcuts() -%}
        if ({{ shortcut.conditions().join("\n                && ") }}) {
            ds_hdr.ds_notes.setValid();
            DS_FLOW.version = {% if shortcut.family == Family::Ipv4 %}4{% else %}6{% endif %};
{%- call copy(shortcut.ip, shortcut.family) %}{% endcall %}
            DS_FLOW.ports = {{ shortcut.ports.read("ds_hdr", 0..32) }};
        } else {% endfor %}{
            DsSearchFlow.apply(ds_hdr);
        }
    }
}

// Gives the outermost IP header the colour that a tap has chosen, and puts the notes away.
control DsWriteColour(inout {{ main.headers }} ds_hdr) {
    apply {
        {% for (path, statements) in self.paints() -%}
        {% if !loop.first %} else {% endif %}if (ds_hdr.{{ path }}.isValid()) {
{%- for statement in statements %}
            {{ statement }}
{%- endfor %}
            ds_hdr.ds_notes.setInvalid();
        }
{%- endfor %}
    }
}
{%- for direction in Direction::ALL %}
{%- let stage = self.stage(direction) %}
{%- let is_ingress = *direction == Direction::Ingress %}
{%- let resubmits = !detours.resubmit_lists.is_empty() %}

control Ds{{ direction.name()|capitalize }}(inout {{ main.headers }} ds_hdr, inout {{ main.metadata }} ds_meta, inout standard_metadata_t ds_std) {
    // This name keeps the names of the program's tables, and so their ids.
    @name(".{{ self.prefix(stage) }}") {{ outline.tokens.text(stage.call.clone()) }} ds_program;

    action {{ GATE_ACTION }}() {}

    // The ports that have a tap. Packets of the others are not looked at.
    {% if facts.probe_front.is_none() %}@hidden {% endif %}table {{ self::gate_table(direction.clone()) }} {
        key = { ds_std.{{ direction }}_port : exact @name("port"); }
        actions = { {{ GATE_ACTION }}; }
        size = 512;
    }

    apply {
{%- if is_ingress %}
{%- if facts.probe_front.is_some() %}
        DropsketchProbe.apply(ds_hdr.ds_probe, ds_std);
{%- endif %}
{%- if reads_parser_error %}
        // A packet that is too short for the added states is none of the program's concern.
        if (ds_meta.ds_accepted) {
            ds_std.parser_error = error.NoError;
        }
{%- endif %}
        // A packet that was resubmitted or recirculated has been counted.
        if (ds_std.instance_type == 0) {
{%- else %}
{%- if facts.probe_front.is_some() %}
        if (ds_hdr.ds_probe.isValid()) {
            exit;
        }
{%- endif %}
{%- if detours.recirculates %}
        // A copy does not recirculate for what ingress asked of the original.
        if (ds_std.instance_type != 0) {
            ds_meta.ds_recirculates = false;
        }
{%- endif %}
{%- if detours.exits %}
        ds_meta.ds_exited = false;
{%- endif %}
        ds_program.apply(ds_hdr, ds_meta, ds_std);
        // Only a packet that leaves is counted. 511 is the port of those that are dropped.
        if (ds_std.egress_spec != 511{% if detours.recirculates %} && !ds_meta.ds_recirculates{% endif %}) {
{%- endif %}
            if ({{ self::gate_table(direction.clone()) }}.apply().hit) {
                DsFindFlow.apply(ds_hdr);
                if (DS_IS_IP{% if !ipv6 %} && DS_FLOW.version == 4{% else if !self.counts(Family::Ipv4) %} && DS_FLOW.version == 6{% else %} && (DS_FLOW.version == 4 || DS_FLOW.version == 6){% endif %}) {
                    Dropsketch{{ direction.name()|capitalize }}.apply(ds_std.{{ direction }}_port, DS_FLOW,
                        DS_IP.tos, DS_IP.checksum, DS_IP.traffic_class{% if self.uses_flag() %}, DS_IP.reserved{% endif %}{% if self.lends_work() %}, ds_hdr.ds_notes.work{% endif %});
{%- if is_ingress && resubmits %}
                    ds_meta.ds_painted = DS_IP;
                    ds_meta.ds_is_painted = true;
{%- endif %}
                    DsWriteColour.apply(ds_hdr);
                } else {
                    ds_hdr.ds_notes.setInvalid();
                }
            }
{%- if is_ingress && resubmits %}
        } else if (ds_std.instance_type == 6 && ds_meta.ds_is_painted) {
            // Resubmission starts again from the bytes that arrived, without the colour.
            ds_hdr.ds_notes.setValid();
            DS_IP = ds_meta.ds_painted;
            DsWriteColour.apply(ds_hdr);
            ds_hdr.ds_notes.setInvalid();
        } else {
            ds_meta.ds_is_painted = false;
{%- endif %}
        }
{%- if is_ingress %}
        ds_program.apply(ds_hdr, ds_meta, ds_std);
{%- endif %}
    }
}
{%- endfor %}
