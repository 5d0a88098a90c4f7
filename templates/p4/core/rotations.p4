// Multiplies by the coefficient numbered `choice`, which is 2^-s or its negative.
//
// Modulo 2^31 - 1, dividing by 2^s rotates 31 bits to the right, and negating complements them.
control DsMultiply(in ds_limbs_t limbs, in ds_limbs_t doubled, in {{ choice_type }} choice,
{%- if self.takes_turns() %}
                   out ds_slot_t slot, out bit<1> minus) {
{%- else %}
                   out ds_slot_t slot) {
    bit<1> minus;
{% endif %}
// Leaves each product in the low 31 bits of its x.
{%- if tofino %}
// The funnel shift declares its result as inout, though it does not read it.
{%- endif %}
#define DS_ROTATION(s) \
{%- if tofino %}
    @noWarn("uninitialized-use") \
{%- endif %}
    action rotate##s(bit<1> negative) { \
        minus = negative; \
        slot.count.x = 32w1 << ((31 - s) % 31); \
{%- for limb in 0..limbs %}
        DS_FUNNEL(slot.id{{ limb }}.x, limbs.id{{ limb }}, doubled.id{{ limb }}, s + 1); \
{%- endfor %}
    }
{% for row in self.rotation_rows("DS_ROTATION(", ")", 4) %}
    {{ row }}
{%- endfor %}

    table rotations {
        key = { choice : exact; }
        actions = {
{%- for row in self.rotation_rows("rotate", ";", 8) %}
            {{ row }}
{%- endfor %}
        }
        const default_action = rotate0(0);
{%- if tofino %}
        size = {{ params.l }};
{%- endif %}
        const entries = {
{%- for row in self.coefficient_rows() %}
            {{ row }}
{%- endfor %}
        }
    }

#define DS_PLUS(term)  term.gap = ~term.x & DS_P; term.x =  term.x & DS_P
#define DS_MINUS(term) term.gap =  term.x & DS_P; term.x = ~term.x & DS_P
{%- for (name, sign) in [("add", "DS_PLUS"), ("subtract", "DS_MINUS")] %}

    action {{ name }}() {
        {{ sign }}(slot.count);
{%- for limb in 0..limbs %}
        {{ sign }}(slot.id{{ limb }});
{%- endfor %}
    }
{%- endfor %}

    apply {
        rotations.apply();
        if (minus == 0) {
            add();
        } else {
            subtract();
        }
    }
}
