{% let width = family.matrix_width() %}    bit<{{ width }}> crcs;

    // This is an action of its own so that p4c cannot fold the rows into one enormous expression.
    action start_hashes() {
        crcs = 0;
    }

    // A v1model program cannot choose a CRC polynomial, so the CRCs are written out side by side
    // as the matrix that Tofino's hash unit holds: each key bit that is set adds its row.
    action finish_hashes() {
{%- for rows in family.matrix %}
        crcs = crcs
{%- for (bit, row) in rows %}
            ^ (bit<{{ width }}>) {{ bit }} * {{ row }}{% if loop.last %};{% endif %}
{%- endfor %}
{%- endfor %}
{%- for (lane, slice) in family.matrix_slices() %}
        {{ lane.destination() }} = {{ lane.cast() }}crcs{{ slice }};  // polynomial {{ "{:#010x}"|format(lane.seed) }}
{%- endfor %}
    }
