// One stateful ALU updates both cells of a pair. They wrap at 2^32.
struct ds_pair_t {
    bit<32> lo;
    bit<32> hi;
}

// A packet can update one pair of a register, so each array and pair of cells has its own. It holds
// {{ params.m }} buckets for each of {{ max_taps }} taps, {% if banks_apart %}one bank{% else %}two banks{% endif %} and {% if families.len() == 1 %}one family{% else %}two families{% endif %}.
// p4c checks a register action before the point where it runs, and so warns of its inputs.
#define DS_PAIRS(name, size, x, y) \
    Register<ds_pair_t, ds_index_t>(size, { 0, 0 }) name; \
    RegisterAction<ds_pair_t, ds_index_t, void>(name) name##_add = { \
        @noWarn("uninitialized-use") \
        void apply(inout ds_pair_t pair) { pair.lo = pair.lo + x; pair.hi = pair.hi + y; } \
    };
{%- for gress in gresses %}

// Counts the packet. Each register takes a stateful ALU.
control Ds{{ gress.title }}Cells(in ds_bank_t bank, in ds_place_t place, in ds_limbs_t limbs,
        in bit<32> premarked) {
    // Beside each total are those of its packets that came to be marked with the bit already set.
    DS_PAIRS({{ gress.totals }}, {{ 4 * max_taps }}, 1, premarked)
{% for pair in self.pairs(gress) %}
    DS_PAIRS({{ pair.register }}, {{ register_cells }}, {{ pair.terms }})
{%- endfor %}

    apply {
        if (bank.exists) { {{ gress.totals }}_add.execute(bank.total); }
        // Each has a condition of its own. A packet without a bank is left out too.
{%- if banks_apart %}
        // Bit 1 of the index of a total is its bank.
{%- endif %}
{%- for pair in self.pairs(gress) %}
        if (bank.left_out == 0{% if banks_apart %} && bank.total[1:1] == {{ pair.bank }}{% endif %}) { {{ pair.register }}_add.execute(place.bucket{{ pair.array }}); }
{%- endfor %}
    }
}
{%- endfor %}
