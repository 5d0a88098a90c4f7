// Multiplies by the coefficient numbered `choice`. Each slot has {{ params.l }} primes of its own.
control DsMultiply(in ds_limbs_t limbs, in {{ choice_type }} choice, out ds_slot_t slot) {
// P4 has no % at run time, but `hash` reduces its result modulo its last argument.
#define DS_TIMES(term, limb) \
    hash(term.x, HashAlgorithm.identity, 32w0, { (bit<64>) prime * (bit<64>) limb }, DS_P); \
    term.gap = DS_P - term.x

    action times(bit<32> prime) {
        slot.count = { prime, DS_P - prime };
{%- for limb in 0..limbs %}
        DS_TIMES(slot.id{{ limb }}, limbs.id{{ limb }});
{%- endfor %}
    }

    table primes {
        key = { choice : exact; }
        actions = { times; }
        const default_action = times(0);
        const entries = {
{%- for row in self.coefficient_rows() %}
            {{ row }}
{%- endfor %}
        }
    }

    apply {
        primes.apply();
    }
}
