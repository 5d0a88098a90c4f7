// Picks the bank, and finds it in the registers that all taps share.
control DsBank(in ds_tap_t tap, in bit<8> version, in bit<1> colour, in bit<16> sample,
               out ds_bank_t bank{% if self.places_first() %}, inout ds_place_t place{% endif %}) {
{%- for bank in 0..2 %}
    action bank{{ bank }}(ds_index_t total, ds_index_t base) {
        bank = { true, total, base, sample & tap.sample{{ bank }} };
{%- if self.places_first() %}
{%- for array in 0..params.d %}
        place.bucket{{ array }} = place.bucket{{ array }} + base;
{%- endfor %}
{%- endif %}
    }
{% endfor %}
    action no_bank() {
        bank = { false, 0, 0, {% if self.is_flat() %}1{% else %}0{% endif %} };
    }

    table banks {
        key = {
            tap.index  : ternary;
            version    : ternary;
            tap.mode   : ternary;
            tap.colour : ternary;
            colour     : ternary;
        }
        actions = { bank0; bank1; no_bank; }
        const default_action = no_bank();
{%- if tofino %}
        size = {{ 3 * blocks.len() }};
{%- endif %}
        const entries = {
{%- for block in blocks %}
            ({{ block.tap }}, {{ block.version }}, DS_MARK,   1, _) : bank1({{ block.totals[1] }}, {{ block.bases[1] }});
            ({{ block.tap }}, {{ block.version }}, DS_FOLLOW, _, 1) : bank1({{ block.totals[1] }}, {{ block.bases[1] }});
            ({{ block.tap }}, {{ block.version }}, _,         _, _) : bank0({{ block.totals[0] }}, {{ block.bases[0] }});
{%- endfor %}
        }
    }

    apply {
        banks.apply();
    }
}
