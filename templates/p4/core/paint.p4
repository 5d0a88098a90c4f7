// Gives a packet the colour that its tap asks for. One that has that colour already is untouched.
//
// The IPv4 checksum is corrected by the difference (RFC 1624), so options need not be parsed.
{% if families.len() == 1 %}@noWarn("unused")
{% endif %}control DsPaint(in ds_tap_t tap, in bit<8> version, in bit<1> colour,
                inout {% if uses_flag %}bit<1> ipv4_reserved{% else %}bit<8> ipv4_tos{% endif %}, inout bit<16> ipv4_checksum, inout bit<8> ipv6_class) {
    bit<1> wanted;
{%- if self.counts(4) %}

    action paint_ipv4(bit<1> value, bit<16> correction) {
        {{ self.colour_of(4) }} = value;
        ipv4_checksum = ipv4_checksum + correction;
    }
{%- endif %}
{%- if self.counts(6) %}

    action paint_ipv6(bit<1> value) {
        ipv6_class[DS_COLOUR] = value;
    }
{%- endif %}

    table paints {
        key = {
            version       : ternary;
            colour        : ternary;
            wanted        : ternary;
{%- if self.counts(4) %}
            ipv4_checksum : ternary;
{%- endif %}
        }
        actions = { {% for family in families %}paint_{{ family.name }}; {% endfor %}NoAction; }
        const default_action = NoAction();
{%- if tofino %}
        size = 7;
{%- endif %}
        const entries = {
{%- if self.counts(4) %}
{%- let step = self.ipv4_colour_mask() %}
{%- let high = 65536 - step %}
            (4, 0, 1, 0x0000 &&& {{ "{:#06x}"|format(high) }}) : paint_ipv4(1, {{ "{:#06x}"|format(high - 1) }});  // with a borrow
            (4, 0, 1, _)                 : paint_ipv4(1, {{ "{:#06x}"|format(high) }});
            (4, 1, 0, {{ "{:#06x}"|format(high) }} &&& {{ "{:#06x}"|format(high) }}) : paint_ipv4(0, {{ "{:#06x}"|format(step + 1) }});  // with a carry
            (4, 1, 0, {{ "{:#06x}"|format(high - 1) }})            : paint_ipv4(0, {{ "{:#06x}"|format(step + 1) }});  // 0, not 0xffff
            (4, 1, 0, _)                 : paint_ipv4(0, {{ "{:#06x}"|format(step) }});
{%- endif %}
{%- if self.counts(6) %}
            (6, 0, 1{% if self.counts(4) %}, _)                {% else %}){% endif %} : paint_ipv6(1);
            (6, 1, 0{% if self.counts(4) %}, _)                {% else %}){% endif %} : paint_ipv6(0);
{%- endif %}
        }
    }

    apply {
        if (tap.clear != 0) {
            wanted = 0;
        } else if (tap.mode == DS_MARK) {
            wanted = tap.colour[0:0];
        } else {
            wanted = colour;
        }
        paints.apply();
    }
}
