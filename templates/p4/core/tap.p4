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
{%- if self.is_flat() %}
        tap = { 0xffff, 0, 0, 0, 0, 0 };  // This index has no bank, and this mode keeps the colour.
{%- else %}
        tap = { 0, 0, 0, 0, 0, 0 };
{%- endif %}
    }

    table {{ gress.table }} {
        key = { port : exact @name("port"); }
        actions = { {{ TAP_ACTION }}; @defaultonly not_tapped; }
        const default_action = not_tapped();
        size = {{ max_taps }};
    }
{% if self.is_flat() %}
    // No branch spans the tables, so that Tofino can place those of your program between them.
{%- endif %}
    apply {
{%- let indent = self.tap_indent() %}
{%- if self.is_flat() %}
        {{ gress.table }}.apply();
{%- else %}
        if ({% for family in families %}flow.version == {{ family.version }}{% if !loop.last %} || {% endif %}{% endfor %}) {
            if ({{ gress.table }}.apply().hit) {
{%- endif %}
{%- if let [family] = families.as_slice() %}
{{ indent }}seen = {{ family.class }}[DS_COLOUR];
{{ indent }}Ds{{ family.camel }}Key.apply(flow, hashed);
{%- else %}
{{ indent }}if (flow.version == 4) {
{{ indent }}    seen = ipv4_tos[DS_COLOUR];
{{ indent }}    DsIpv4Key.apply(flow, hashed);
{{ indent }}} else {
{{ indent }}    seen = ipv6_class[DS_COLOUR];
{{ indent }}    DsIpv6Key.apply(flow, hashed);
{{ indent }}}
{%- endif %}
{{ indent }}DsBank.apply(tap, flow.version, seen, hashed.sample, bank);
{{ indent }}Ds{% if crc %}{{ gress.title }}{% endif %}Place.apply(hashed, bank.base, place);
{%- if !tofino %}
{{ indent }}DsTerms.apply(hashed.limbs, {% if !products.is_empty() %}place, {% endif %}terms);
{%- endif %}
{%- if tofino && self.is_flat() %}
{{ indent }}Ds{{ gress.title }}Cells.apply(bank, place, hashed.limbs);
{%- else %}
{{ indent }}if (bank.exists) {
{%- if tofino %}
{{ indent }}    Ds{{ gress.title }}Cells.apply(bank, place, hashed.limbs);
{%- else %}
{{ indent }}    DsCells.apply({% if self.splits_families() %}flow.version, {% endif %}bank, place, {% if has_unit_slot %}hashed.limbs, {% endif %}terms);
{%- endif %}
{{ indent }}}
{%- endif %}
{{ indent }}DsPaint.apply(tap, flow.version, seen, ipv4_tos, ipv4_checksum, ipv6_class);
{%- if !self.is_flat() %}
            }
        }
{%- endif %}
    }
}
