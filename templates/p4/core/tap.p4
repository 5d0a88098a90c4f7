// Counts a packet that {{ gress.verb }} `port`, if that port has an {{ gress.direction }} tap, and sets its colour.
// The last three parameters are header fields; those of the other IP version are left alone.
@noWarn("unused")
control Dropsketch{{ gress.title }}(in {{ port_type }} port, in ds_flow_t flow, inout bit<8> ipv4_tos,
        inout bit<16> ipv4_checksum, inout bit<8> ipv6_class) {
    ds_tap_t   tap;
    bit<1>     seen;
    ds_key_t   hashed;
    ds_bank_t  bank;
    ds_place_t place;
{%- if !tofino %}
    ds_terms_t terms;
{%- endif %}

    // `run` and `deployment` are only read back: the control plane tells restarts by them.
    @noWarn("unused")
    action {{ TAP_ACTION }}({{ self.tap_parameters() }}) {
        tap = { index, mode, colour, clear, sample0, sample1 };
    }

    // The control plane compares this name with its config, and refuses a program that differs.
    @name("{{ signature }}")
    action not_tapped() {
        tap = { 0, 0, 0, 0, 0, 0 };
    }

    table {{ gress.table }} {
        key = { port : exact @name("port"); }
        actions = { {{ TAP_ACTION }}; @defaultonly not_tapped; }
        const default_action = not_tapped();
        size = {{ max_taps }};
    }

    apply {
        if ({% for family in families %}flow.version == {{ family.version }}{% if !loop.last %} || {% endif %}{% endfor %}) {
            if ({{ gress.table }}.apply().hit) {
{%- if let [family] = families.as_slice() %}
                seen = {{ family.class }}[DS_COLOUR];
                Ds{{ family.camel }}Key.apply(flow, hashed);
{%- else %}
                if (flow.version == 4) {
                    seen = ipv4_tos[DS_COLOUR];
                    DsIpv4Key.apply(flow, hashed);
                } else {
                    seen = ipv6_class[DS_COLOUR];
                    DsIpv6Key.apply(flow, hashed);
                }
{%- endif %}
                DsBank.apply(tap, flow.version, seen, hashed.sample, bank);
                Ds{% if crc %}{{ gress.title }}{% endif %}Place.apply(hashed, bank.base, place);
{%- if !tofino %}
                DsTerms.apply(hashed.limbs, {% if !products.is_empty() %}place, {% endif %}terms);
{%- endif %}
                if (bank.exists) {
{%- if tofino %}
                    Ds{{ gress.title }}Cells.apply(bank, place, hashed.limbs);
{%- else %}
                    DsCells.apply({% if self.splits_families() %}flow.version, {% endif %}bank, place, {% if has_unit_slot %}hashed.limbs, {% endif %}terms);
{%- endif %}
                }
                DsPaint.apply(tap, flow.version, seen, ipv4_tos, ipv4_checksum, ipv6_class);
            }
        }
    }
}
