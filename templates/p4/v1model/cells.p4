// Counts the packet. BMv2 locks a register for the length of an action, so that the ingress and
// egress threads never lose each other's updates.
control DsCells({% if self.splits_families() %}in bit<8> version, {% endif %}in ds_bank_t bank, in ds_place_t place,
                {% if has_unit_slot %}in ds_limbs_t limbs, {% endif %}in ds_terms_t terms) {
    action add_total() {
        bit<48> total;
        {{ TOTALS }}.read(total, bank.total);
        {{ TOTALS }}.write(bank.total, total + 1);
    }

#define DS_CELL(cells, offset, x, gap) \
    cells.read(cell, start + offset); \
    cells.write(start + offset, DS_ADD(cell, x, gap))
{%- for family in families %}
{%- let fields = 1 + family.limbs.len() %}

    action add_{{ family.name }}() {
        bit<32> start;
        bit<32> cell;
{%- for array in 0..params.d %}

        start = {% if array == 0 %}place.bucket0{% else %}(place.bucket{{ array }} + {{ array * params.m }}){% endif %} * {{ params.k * fields }};
{%- for cell in self.cells(*array, *fields) %}
        DS_CELL({{ family.register }}, {{ loop.index0 }}, {{ cell.x }}, {{ cell.gap }});
{%- endfor %}
{%- endfor %}
    }
{%- endfor %}

    apply {
        add_total();
        if (bank.left_out == 0) {
{%- if let [family] = families.as_slice() %}
            add_{{ family.name }}();
{%- else %}
            if (version == 4) {
                add_ipv4();
            } else {
                add_ipv6();
            }
{%- endif %}
        }
    }
}
