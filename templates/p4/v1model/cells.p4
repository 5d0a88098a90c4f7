// Counts the packet. BMv2 locks a register for the length of an action, so that the ingress and
// egress threads never lose each other's updates.
control DsCells({% if self.splits_families() %}in bit<8> version, {% endif %}in ds_bank_t bank, in ds_place_t place,
                {% if has_unit_slot %}in ds_limbs_t limbs{% if !compact %}, {% endif %}{% endif %}{% if !compact %}in ds_terms_t terms{% endif %}) {
    bit<32> cell;
{%- for array in 0..params.d %}
    bit<32> index{{ array }};
{%- endfor %}

    action add_total() {
        bit<48> total;
        {{ TOTALS }}.read(total, bank.total);
        {{ TOTALS }}.write(bank.total, total + 1);
    }

// Adds to the cell at `index`, and moves on to the next.
#define DS_CELL(cells, index, x{% if !compact %}, gap{% endif %}) \
    cells.read(cell, index); \
    {% if compact %}cell = cell + x{% else %}DS_ADD(cell, x, gap){% endif %}; \
    cells.write(index, cell); \
    index = index + 1
{%- for family in families %}
{%- let fields = family.slot_cells.clone() %}

    action find_{{ family.name }}() {
{%- for array in 0..params.d %}
        index{{ array }} = {% if array == 0 %}place.bucket0{% else %}(place.bucket{{ array }} + {{ array * params.m }}){% endif %} * {{ params.k * fields }};
{%- endfor %}
    }

    action add_{{ family.name }}() {
{%- for array in 0..params.d %}
{%- if !loop.first %}
{% endif %}
{%- for cell in self.cells(*array, *fields) %}
        DS_CELL({{ family.register }}, index{{ array }}, {{ cell.x }}{% if !compact %}, {{ cell.gap }}{% endif %});
{%- endfor %}
{%- endfor %}
    }
{%- endfor %}

    apply {
        add_total();
        if (bank.left_out == 0) {
{%- if let [family] = families.as_slice() %}
            find_{{ family.name }}();
            add_{{ family.name }}();
{%- else %}
            if (version == 4) {
                find_ipv4();
                add_ipv4();
            } else {
                find_ipv6();
                add_ipv6();
            }
{%- endif %}
        }
    }
}
