// A packet can update one cell of a register, so each array, slot and field has its own. It holds
// {{ params.m }} buckets for each of {{ max_taps }} taps, two banks and {% if families.len() == 1 %}one family{% else %}two families{% endif %}.
// p4c checks a register action before the point where it runs, and so warns of its inputs.
#define DS_CELLS(name, x, gap) \
    Register<bit<32>, ds_index_t>({{ 2 * max_taps * families.len() * params.m }}, 0) name; \
    RegisterAction<bit<32>, ds_index_t, void>(name) name##_add = { \
        @noWarn("uninitialized-use") \
        void apply(inout bit<32> cell) { DS_ADD(cell, x, gap); } \
    };
{%- for gress in gresses %}

// Counts the packet. Each register takes a stateful ALU.
control Ds{{ gress.title }}Cells(in ds_bank_t bank, in ds_place_t place, in ds_limbs_t limbs) {
    ds_terms_t terms;

    Register<bit<32>, ds_index_t>({{ 4 * max_taps }}, 0) {{ gress.totals }};
    RegisterAction<bit<32>, ds_index_t, void>({{ gress.totals }}) add_total = {
        void apply(inout bit<32> total) { total = total + 1; }
    };
{%- for array in 0..params.d %}
{% for cell in self.cells(*array, limbs + 1) %}
    DS_CELLS({{ gress.register(cell) }}, {{ cell.x }}, {{ cell.gap }})
{%- endfor %}
{%- endfor %}

    apply {
{%- if self.is_flat() %}
        if (bank.exists) { add_total.execute(bank.total); }
        DsTerms.apply(limbs, {% if !products.is_empty() %}place, {% endif %}terms);
        // Each has a condition of its own. A packet without a bank is left out too.
{%- for cell in self.cells_by_slot() %}
        if (bank.left_out == 0) { {{ gress.register(cell) }}_add.execute(place.bucket{{ cell.array }}); }
{%- endfor %}
{%- else %}
        add_total.execute(bank.total);
        if (bank.left_out == 0) {
            // In one block with the cells, so that it can share stages with those of slot 0.
            DsTerms.apply(limbs, {% if !products.is_empty() %}place, {% endif %}terms);
{%- for cell in self.cells_by_slot() %}
            {{ gress.register(cell) }}_add.execute(place.bucket{{ cell.array }});
{%- endfor %}
        }
{%- endif %}
    }
}
{%- endfor %}
