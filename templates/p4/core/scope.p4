
    // The tap table's key is the port, unless a scope table replaces it: by one that no tap has,
    // for a packet out of scope, or by that of another tap on the same port.
    action {{ SCOPE_ACTION }}(bit<16> tap_key) {
        {% if !crc %}work.{% endif %}selected = tap_key;
    }

    action whole_port() {
        {% if !crc %}work.{% endif %}selected = (bit<16>) port;
    }
{%- for family in families %}

    table ds_{{ gress.direction }}_{{ family.name }}_scope {
        key = {
            port          : ternary @name("port");
            flow.{{ family.name }}_src : ternary @name("src");
            flow.{{ family.name }}_dst : ternary @name("dst");
            flow.proto    : ternary @name("proto");
            flow.ports    : ternary @name("ports");
            {{ "{:<13}"|format(family.class) }} : ternary @name("tos");
        }
        actions = { {{ SCOPE_ACTION }}; @defaultonly whole_port; }
        const default_action = whole_port();
        size = {{ max_rules }};
    }
{%- endfor %}
