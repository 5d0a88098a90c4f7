{% include "p4/core/tap_heading.p4" %}
    ds_tap_t   tap;
    bit<1>     seen;
    ds_key_t   hashed;
    ds_bank_t  bank;
    ds_place_t place;
{%- if !tofino && !compact %}
    ds_terms_t terms;
{%- else if self.pairs_totals() %}
    bit<32>    premarked;
{%- endif %}
{%- if self.has_scopes() %}
    bit<16>    selected;
{% include "p4/core/scope.p4" %}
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

{% include "p4/core/tap_table.p4" %}
{%- if self.has_scopes() && !self.pairs_totals() %}

    // Counts the packets that come to be marked with the bit already set.
{%- if tofino %}
    Register<bit<32>, bit<16>>({{ max_taps }}, 0) {{ gress.premarked }};
    RegisterAction<bit<32>, bit<16>, void>({{ gress.premarked }}) add_premarked = {
        void apply(inout bit<32> total) { total = total + 1; }
    };
{%- else %}
    action add_premarked() {
        bit<48> total;
        {{ TOTALS }}.read(total, DS_PREMARKED + (bit<32>) tap.index);
        {{ TOTALS }}.write(DS_PREMARKED + (bit<32>) tap.index, total + 1);
    }
{%- endif %}
{%- endif %}
{% if self.is_flat() %}
    // No branch spans the tables, so that Tofino can place those of your program between them.
{%- endif %}
    apply {
{%- let indent = self.tap_indent() %}
{%- if !self.is_flat() %}
        if ({% for family in families %}flow.version == {{ family.version }}{% if !loop.last %} || {% endif %}{% endfor %}) {
{%- endif %}
{%- if self.has_scopes() %}
{%- let outer = self.scope_indent() %}
{%- if let [family] = families.as_slice() %}
{{ outer }}ds_{{ gress.direction }}_{{ family.name }}_scope.apply();
{%- else %}
{{ outer }}if (flow.version == 4) {
{{ outer }}    ds_{{ gress.direction }}_ipv4_scope.apply();
{{ outer }}} else {
{{ outer }}    ds_{{ gress.direction }}_ipv6_scope.apply();
{{ outer }}}
{%- endif %}
{%- endif %}
{%- if self.is_flat() %}
        {{ gress.table }}.apply();
{%- else %}
            if ({{ gress.table }}.apply().hit) {
{%- endif %}
{%- if let [family] = families.as_slice() %}
{{ indent }}seen = {{ self.colour_of(family.version.clone()) }};
{{ indent }}Ds{{ family.camel }}Key.apply(flow, hashed);
{%- else if self.merges_keys() %}
{{ indent }}if (flow.version == 4) {
{{ indent }}    seen = {{ self.colour_of(4) }};
{{ indent }}} else {
{{ indent }}    seen = {{ self.colour_of(6) }};
{{ indent }}}
{{ indent }}DsKey.apply(flow, hashed);
{%- else %}
{{ indent }}if (flow.version == 4) {
{{ indent }}    seen = {{ self.colour_of(4) }};
{{ indent }}    DsIpv4Key.apply(flow, hashed);
{{ indent }}} else {
{{ indent }}    seen = {{ self.colour_of(6) }};
{{ indent }}    DsIpv6Key.apply(flow, hashed);
{{ indent }}}
{%- endif %}
{%- if self.places_first() %}
{{ indent }}Ds{{ gress.title }}Place.apply(hashed, place);
{{ indent }}DsBank.apply(tap, flow.version, seen, hashed.sample, bank, place);
{%- else %}
{{ indent }}DsBank.apply(tap, flow.version, seen, hashed.sample, bank);
{{ indent }}Ds{{ gress.title }}Place.apply(hashed, bank.base, place);
{%- endif %}
{%- if !tofino && !compact %}
{{ indent }}DsTerms.apply(hashed.limbs, {% if !products.is_empty() %}place, {% endif %}terms);
{%- endif %}
{%- if self.pairs_totals() %}
{{ indent }}if (tap.mode == DS_MARK && seen == 1) {
{{ indent }}    premarked = 1;
{{ indent }}} else {
{{ indent }}    premarked = 0;
{{ indent }}}
{{ indent }}Ds{{ gress.title }}Cells.apply(bank, place, hashed.limbs, premarked);
{%- else if tofino && self.is_flat() %}
{{ indent }}Ds{{ gress.title }}Cells.apply(bank, place, hashed.limbs);
{%- else %}
{{ indent }}if (bank.exists) {
{%- if tofino %}
{{ indent }}    Ds{{ gress.title }}Cells.apply(bank, place, hashed.limbs);
{%- else %}
{{ indent }}    DsCells.apply({% if self.splits_families() %}flow.version, {% endif %}bank, place, {% if compact %}hashed.limbs{% else %}{% if has_unit_slot %}hashed.limbs, {% endif %}terms{% endif %});
{%- endif %}
{{ indent }}}
{%- endif %}
{%- if self.has_scopes() && !self.pairs_totals() %}
{{ indent }}if (tap.mode == DS_MARK && seen == 1 && bank.exists) {
{{ indent }}    {% if tofino %}add_premarked.execute(tap.index){% else %}add_premarked(){% endif %};
{{ indent }}}
{%- endif %}
{{ indent }}DsPaint.apply(tap, flow.version, seen, {% if uses_flag %}ipv4_reserved{% else %}ipv4_tos{% endif %}, ipv4_checksum, ipv6_class);
{%- if !self.is_flat() %}
            }
        }
{%- endif %}
    }
}
